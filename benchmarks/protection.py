"""What a second chain and pre-emption cost, beside plain requests in the same run."""

import statistics
import time
from collections.abc import Iterator

import numpy as np

from benchmarks import bench
from benchmarks.bench import NETWORK, Server
from benchmarks.speed import Row
from benchmarks.worlds import PricedWorld, SteadyWorld
from slicewise.client import Client
from slicewise.schemas import SliceRequest

_VICTIMS, _PREEMPTIONS = (100, 2000), 30


def protected_promises(duration_s: int, rounds: int) -> Iterator[Row]:
    """Time whole decisions on 3 × 10 blocks, over one connection, in turns with plain ones."""
    scenes = [
        (kind, "", PricedWorld(1, 3, 10), (21, 39)) for kind in ("rpts", "adaptive", "measured")
    ]
    with bench.orchestrator() as server:
        for kind, note, world, targets_ms in [
            *scenes,
            ("measured", ", tight", SteadyWorld(1), (14, 40)),
        ]:
            bench.teach(server, kind, world)
            times_ms = np.median(
                [
                    [
                        _decision_ms(server, targets_ms, duration_s, p)
                        for p in (None, "always", "on_demand")
                    ]
                    for _ in range(rounds)
                ],
                axis=0,
            )
            for name, ms in zip(("always", "on_demand"), times_ms[1:], strict=True):
                what = f"a promise with {name} ÷ a plain one, {kind}{note}"
                yield what, f"{times_ms[0]:.1f} → {ms:.1f} ms", f"{ms / times_ms[0]:.1f}", "≤ 5"


def _decision_ms(
    server: Server, targets_ms: tuple[float, float], duration_s: int, protection: str | None
) -> float:
    terms = {"reliability": 0.95, "ttl_s": 0.001, "protection": protection}
    lines = bench.requests(f"{NETWORK}/slices", targets_ms, **terms)
    return 1000 / server.rate_per_s(lines, duration_s, 1, failing_share=0.2)


def preemptions() -> Iterator[Row]:
    """Time a request that displaces one of many slices, beside the requests that placed those."""
    with bench.orchestrator() as server, Client(server.url) as client:

        def place_ms(priority: int, count: int) -> float:
            request = SliceRequest(
                load_mbps=1, latency_ms=99, priority=priority, preemptible=priority > 1
            )
            times_s = []
            for _ in range(count):
                started_s = time.perf_counter()
                client.place("bench", request)
                times_s.append(time.perf_counter() - started_s)
            return 1000 * statistics.median(times_s)

        for count in _VICTIMS:
            blocks = [{"name": name, "capacity_mbps": count / 2} for name in "ab"]
            domains = [{"name": name, "blocks": blocks} for name in ("ran", "wan", "core")]
            client.apply("bench", {"max_load_mbps": 10, "latency_scale_ms": 10, "domains": domains})
            plain_ms, ms = place_ms(12, count), place_ms(1, _PREEMPTIONS)
            client.delete("bench")
            what = f"a pre-emption among {count:,} preemptible slices ÷ a request that fits"
            yield what, f"{plain_ms:.1f} → {ms:.1f} ms", f"{ms / plain_ms:.1f}", ""
