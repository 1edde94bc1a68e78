"""The case that operators have: `measured`, with thousands of promises to watch and to guard."""

import itertools
import json
import statistics
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from benchmarks import bench
from benchmarks.bench import NETWORK, Server
from benchmarks.speed import Row
from benchmarks.worlds import PricedWorld
from slicewise.client import Client, SlicewiseError
from slicewise.schemas import SliceRequest

_PROMISES = 2000
_WORLD = PricedWorld(1, 3, 10)
_TARGETS_MS, _RELIABILITIES = (40, 120), (0.9, 0.95, 0.98, 0.99)


def _requests(seed: int) -> Iterator[dict[str, Any]]:
    """Faster blocks cost more, so these spread over many chains, and some only just hold."""
    rng = np.random.default_rng(seed)
    while True:
        yield {
            "load_mbps": round(rng.uniform(0.1, 1), 3),
            "latency_ms": round(rng.uniform(*_TARGETS_MS), 2),
            "reliability": float(rng.choice(_RELIABILITIES)),
        }


def promised_network(server: Server) -> bytes:
    """As a snapshot, so that every run can start from it."""
    bench.teach(server, "measured", _WORLD)
    with Client(server.url) as client:
        requests, placed = _requests(0), 0
        while placed < _PROMISES:
            with suppress(SlicewiseError):
                placed += bool(client.place("bench", SliceRequest(**next(requests))))
        return client.export("bench")


def cases() -> dict[str, tuple[list[str], int, float | None]]:
    """Requests, connections, and any target."""
    reports = bench.reports(_WORLD, 1)
    slices = [
        f"POST {NETWORK}/slices {json.dumps(body)}" for body in itertools.islice(_requests(1), 2000)
    ]
    mixed = [line for n, one in enumerate(slices) for line in (one, *reports[3 * n : 3 * n + 3])]
    return {
        "single reports": (reports, 32, 0.4),
        "single reports, one connection": (reports, 1, 0.1),
        "slices": (slices, 32, 0.2),
        "one slice to three reports": (mixed, 32, 0.2),
        "batches of 100 reports": (bench.reports(_WORLD, 100), 32, None),
    }


def among_promises(duration_s: int, rounds: int, only: str) -> Iterator[Row]:
    """The echo always has 32 connections. A refusal counts as an answer, but most must succeed."""
    with bench.echo_server() as echo, bench.orchestrator() as server, Client(server.url) as client:
        snapshot = promised_network(server)
        for name, (lines, connections, target) in cases().items():
            rates, ratios = [], []
            for _ in range(rounds * (only in name)):
                client.restore("bench", snapshot)
                client.blocks("bench", load_mbps=0)  # so that the first fits are not timed
                baseline = echo.rate_per_s(bench.requests("/echo"), duration_s)
                rates.append(server.rate_per_s(lines, duration_s, connections, failing_share=0.05))
                ratios.append(rates[-1] / baseline)
            if rates:
                rate, ratio = statistics.median(rates), statistics.median(ratios)
                measured = f"{rate:,.0f}/s (echo {rate / ratio:,.0f}/s)"
                yield (
                    f"{name}, among 2,000 promises",
                    measured,
                    f"{ratio:.2f}",
                    f"≥ {target}" if target else "",
                )
