"""Throughput beside the echo route's, and beside the release's."""

import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import httpx
import numpy as np

from benchmarks import bench, release
from benchmarks.bench import NETWORK, Server
from slicewise.client import Client
from slicewise.schemas import SliceRequest
from slicewise_sim.worlds.paper import PaperWorld

Row = tuple[str, str, str, str]
"""What, the measurement, its ratio to the baseline, and the target."""

_SLICES = f"{NETWORK}/slices"
_PROMISE_TARGETS_MS = (110, 200)


class Case(NamedTuple):
    name: str
    kind: str
    lines: list[str]
    per_request: int
    target: str

    def rate_per_s(self, server: Server, duration_s: int, connections: int = 32) -> float:
        bench.teach(server, self.kind, PaperWorld(1))
        if any("@OLD" in line for line in self.lines):
            with Client(server.url) as client:
                for number in range(900, 1002):
                    old = SliceRequest(id=str(number), load_mbps=200, latency_ms=20)
                    client.place("bench", old)
        return self.per_request * server.rate_per_s(self.lines, duration_s, connections)


def _cases(only: str) -> list[Case]:
    world = PaperWorld(1)
    placing, promising = (
        bench.requests(_SLICES),
        bench.requests(_SLICES, _PROMISE_TARGETS_MS, reliability=0.95),
    )
    report = {"slice_id": "@OLD", "domain": "ran", "latency_ms": 4.2}
    mixed = [
        bench.post(_SLICES, {"id": "@NEW", "load_mbps": 200, "latency_ms": 20}),
        bench.post(f"{NETWORK}/reports", {"reports": [report]}),
        f"DELETE {_SLICES}/@OLD",
    ]
    cases = [
        ("slices, rpts", "rpts", placing, 1, "0.7"),
        ("slices, adaptive", "adaptive", placing, 1, "0.2"),
        ("slices, measured with reliability", "measured", promising, 1, "0.4"),
        ("single reports", "rpts", bench.reports(world, 1), 1, "0.4"),
        ("reports in batches of 100", "rpts", bench.reports(world, 100), 100, "3"),
        ("place, report and release", "rpts", mixed, 1, "0.3"),
        ("the same, measured", "measured", mixed, 1, ""),
    ]
    return [Case(*case) for case in cases if only in case[0]]


def throughput(duration_s: int, rounds: int, only: str) -> Iterator[Row]:
    """Measure the rate of each kind of request, beside that of the echo route."""
    with bench.echo_server() as echo, bench.orchestrator() as server:
        for case in _cases(only):
            rates, ratios = [], []
            for _ in range(rounds):  # in turns, so that a busy moment hits both alike
                baseline = echo.rate_per_s(bench.requests("/echo"), duration_s)
                rates.append(case.rate_per_s(server, duration_s))
                ratios.append(rates[-1] / baseline)
            rate, ratio = statistics.median(rates), statistics.median(ratios)
            measured = f"{rate:,.0f}/s (echo {rate / ratio:,.0f}/s)"
            yield case.name, measured, f"{ratio:.2f}", case.target and f"≥ {case.target}"


def beside_the_release(commit: str, duration_s: int, rounds: int, only: str) -> Iterator[Row]:
    """Measure each rate beside an earlier release's.

    Each round runs the release, today's code twice, and the release again.
    """
    runs = [(case, 32) for case in _cases(only)]
    runs += [(case, 1) for case in _cases(only) if case.name in ("slices, rpts", "single reports")]
    with (
        tempfile.TemporaryDirectory(prefix="slicewise-release-") as folder,
        bench.orchestrator(**release.install(commit, Path(folder))) as old,
        bench.orchestrator() as new,
    ):
        for case, connections in runs:
            rates = np.array(
                [
                    [case.rate_per_s(s, duration_s, connections) for s in (old, new, new, old)]
                    for _ in range(rounds)
                ]
            )
            old_rates, new_rates = rates[:, [0, 3]].mean(axis=1), rates[:, [1, 2]].mean(axis=1)
            ratios = new_rates / old_rates
            yield (
                f"{case.name}{', one connection' * (connections == 1)} ÷ {commit}",
                f"{np.median(new_rates):,.0f}/s (release {np.median(old_rates):,.0f}/s)",
                f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})",
                "≥ 0.9",
            )


def reading_blocks(commit: str) -> Iterator[Row]:
    """Time a read of many blocks: first with every estimate to work out, and then with ten."""
    world, rng = PaperWorld(1, 4, 256), np.random.default_rng(0)

    def times_s(server: Server, kind: str) -> list[float]:
        bench.teach(server, kind, world, reports_per_block=50)
        found = []
        with Client(server.url) as client, httpx.Client(trust_env=False, timeout=120) as http:
            for _ in range(2):
                found.append(
                    http.get(f"{server.url}{NETWORK}/blocks")
                    .raise_for_status()
                    .elapsed.total_seconds()
                )
                client.report("bench", [bench.probe(world, block, rng) for block in range(10)])
        return found

    with (
        tempfile.TemporaryDirectory(prefix="slicewise-release-") as folder,
        bench.orchestrator(**release.install(commit, Path(folder))) as old,
        bench.orchestrator() as new,
    ):
        for kind in ("rpts", "measured"):
            for when, old_s, new_s in zip(
                ("first", "again"), times_s(old, kind), times_s(new, kind), strict=True
            ):
                name = f"GET /blocks on 1,024 blocks, {kind}, {when} ÷ {commit}"
                yield (
                    name,
                    f"{new_s:.2f} s (release {old_s:.2f} s)",
                    f"{new_s / old_s:.2f}",
                    "≤ 1.1",
                )
