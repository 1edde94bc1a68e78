"""Prometheus metrics for the state of networks and blocks.

limits.py bounds how many networks and blocks are shown.
"""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from slicewise.engine import Engine
from slicewise.errors import SlicewiseError
from slicewise.orchestration import state
from slicewise.orchestration.presenting import Json
from slicewise.orchestration.state import NetworkState

# A metric's name, its field of `Meta`, and its help.
_NETWORK_GAUGES = (
    ("blocks_down", "blocks_down", "Blocks that are in an outage."),
    ("slices_active", "active", "Slices that hold capacity."),
    ("slices_booked", "booked", "Slices that are still to start."),
    (
        "slices_at_risk",
        "at_risk",
        "Slices whose promise does not hold now, or whose set-up failed.",
    ),
)
_NETWORK_COUNTERS = (
    ("slices_placed", "placed", "Slices placed."),
    ("slices_refused", "refused", "Requests refused for lack of room or of a promise."),
    ("slice_samples", "samples", "End-to-end samples of slices."),
    ("slice_misses", "misses", "Samples that were lost, or over their slice's target."),
    ("slice_moves", "moves", "Moves of a slice to another chain, asked for or not."),
)


def _reserved_ratio(block: Json) -> float | None:
    return block["reserved_mbps"] / block["capacity_mbps"] if block["capacity_mbps"] else None


def _latency_s(field: str) -> Callable[[Json], float | None]:
    """Return a function that reads one of a block's latency estimates, in seconds, or None."""

    def of(block: Json) -> float | None:
        latency_ms = (
            block["estimates"][0][field] if block["reports"] and block["estimates"] else None
        )
        return latency_ms and latency_ms / 1000

    return of


_BLOCK_GAUGES: tuple[tuple[str, Callable[[Json], float | None], str], ...] = (
    ("down", itemgetter("down"), "1 while it is in an outage."),
    ("loss_ratio", itemgetter("recent_loss"), "The share of its last 100 samples that were lost."),
    ("reserved_ratio", _reserved_ratio, "The share of its capacity that is reserved."),
    ("latency_mean_seconds", _latency_s("mean_ms"), "Its learned mean, at its reserved load."),
    ("latency_p95_seconds", _latency_s("p95_ms"), "Its learned 95th percentile, at that load."),
)
_FLAGS = ("disabled", "maintenance", "misfit", "silent", "stale", "changed")


async def exposition(engine: Engine) -> bytes:
    """Return the metrics of networks and blocks in Prometheus' text format.

    If the store is unavailable, report `slicewise_store_up` as 0 and do not fail, because that is
    when the request metrics matter most.
    """
    registry = CollectorRegistry(auto_describe=False)
    try:
        registry.register(_State(*await state.of_networks(engine), is_store_up=True))
    except SlicewiseError:
        registry.register(_State([], False, is_store_up=False))
    return await asyncio.to_thread(generate_latest, registry)


class _State(Collector):
    def __init__(self, networks: Sequence[NetworkState], has_more: bool, is_store_up: bool) -> None:
        self._networks, self._is_store_up = networks, is_store_up
        self._is_cut = has_more or any(network.blocks_left_out for network in networks)

    def collect(self) -> Iterator[Metric]:
        yield from self._of_blocks()
        yield GaugeMetricFamily("slicewise_store_up", "The store answered.", self._is_store_up)
        cut = "Some networks or blocks are left out, to bound the number of series."
        yield GaugeMetricFamily("slicewise_state_truncated", cut, self._is_cut)
        for kind, rows in (
            (GaugeMetricFamily, _NETWORK_GAUGES),
            (CounterMetricFamily, _NETWORK_COUNTERS),
        ):
            for name, field, text in rows:
                family = kind(f"slicewise_{name}", text, labels=["network"])
                for network in self._networks:
                    counts: dict[str, Any] = dict(network.meta)
                    family.add_metric([network.name], counts.get(field, 0))
                yield family

    def _of_blocks(self) -> Iterator[Metric]:
        labels = ["network", "domain", "block"]
        blocks = [([n.name, b["domain"], b["block"]], b) for n in self._networks for b in n.blocks]
        for name, value_of, text in _BLOCK_GAUGES:
            family = GaugeMetricFamily(f"slicewise_block_{name}", text, labels=labels)
            for names, block in blocks:
                if (value := value_of(block)) is not None:
                    family.add_metric(names, value)
            yield family
        flags = GaugeMetricFamily(
            "slicewise_block_flag", "1 while it is set.", labels=[*labels, "flag"]
        )
        for names, block in blocks:
            shown = block | {
                "disabled": not block["enabled"],
                "maintenance": block["in_maintenance"],
            }
            for flag in _FLAGS:
                flags.add_metric([*names, flag], shown[flag])
        yield flags
