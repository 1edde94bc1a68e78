"""Measure throughput under `measured`, with thousands of promises to watch and to guard."""

import itertools
import statistics
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import bench, release
from benchmarks.bench import NETWORK, Server
from benchmarks.speed import Row
from benchmarks.worlds import PricedWorld, SteadyWorld
from slicewise.client import Client, SlicewiseError
from slicewise.schemas import SliceRequest
from slicewise_sim.worlds.paper import PaperWorld

_PROMISES = 2000


class Scene(NamedTuple):
    """A network on which faster blocks cost more, and the promises that are asked of it."""

    name: str
    world: PaperWorld
    probes_per_block: int
    loads_mbps: tuple[float, float]
    targets_ms: tuple[float, float]
    reliabilities: tuple[float, ...]
    goals: Mapping[str, float]

    def requests(self, seed: int) -> Iterator[dict[str, Any]]:
        rng = np.random.default_rng(seed)
        while True:
            yield {
                "load_mbps": round(rng.uniform(*self.loads_mbps), 3),
                "latency_ms": round(rng.uniform(*self.targets_ms), 2),
                "reliability": float(rng.choice(self.reliabilities)),
            }

    def snapshot(self, server: Server) -> bytes:
        """Teach the network and make its promises, so that every run can start from there."""
        bench.teach(server, "measured", self.world, self.probes_per_block)
        with Client(server.url) as client:
            requests, placed = self.requests(0), 0
            while placed < _PROMISES:
                with suppress(SlicewiseError):
                    placed += bool(client.place("bench", SliceRequest(**next(requests))))
            return client.export("bench")

    def cases(self) -> dict[str, tuple[list[str], int]]:
        """Return each row's requests, and its number of connections."""
        reports, bodies = bench.reports(self.world, 1), itertools.islice(self.requests(1), 2000)
        slices = [bench.post(f"{NETWORK}/slices", body) for body in bodies]
        mixed = [
            line for n, one in enumerate(slices) for line in (one, *reports[3 * n : 3 * n + 3])
        ]
        return {
            "single reports": (reports, 32),
            "single reports, one connection": (reports, 1),
            "slices": (slices, 32),
            "one slice to three reports": (mixed, 32),
            "batches of 100 reports": (bench.reports(self.world, 100), 32),
        }


LOOSE = Scene(
    "among 2,000 promises",
    PricedWorld(1, 3, 10),
    1000,
    (0.1, 1),
    (40, 120),
    (0.9, 0.95, 0.98, 0.99),
    {
        "single reports": 0.4,
        "single reports, one connection": 0.1,
        "slices": 0.2,
        "one slice to three reports": 0.2,
    },
)
TIGHT = Scene(
    "tight promises",
    SteadyWorld(1),
    2000,
    (0.001, 0.001),
    (14, 40),
    (0.9, 0.95, 0.99),
    {
        "single reports": 0.5,
        "single reports, one connection": 0.14,
        "slices": 0.2,
        "one slice to three reports": 0.25,
    },
)
"""Latencies vary little here, so the cheapest chain for each promise only just holds."""


def among_promises(
    scene: Scene, duration_s: int, rounds: int, only: str, other: Mapping[str, str] | None = None
) -> Iterator[Row]:
    """Measure each row beside the echo; or, given the variables of a release, beside that.

    The echo always has 32 connections. A refusal counts as an answer, but most must succeed.
    """
    baseline_server = bench.orchestrator(**other) if other else bench.echo_server()
    with baseline_server as baseline, bench.orchestrator() as server:
        snapshot = scene.snapshot(baseline if other else server)

        def rate_per_s(on: Server, lines: list[str], connections: int) -> float:
            with Client(on.url) as client:
                client.restore("bench", snapshot)
                client.blocks("bench", load_mbps=0)  # so that the first fits are not timed
            return on.rate_per_s(lines, duration_s, connections, failing_share=0.05)

        for name, case in scene.cases().items():
            rates, ratios = [], []
            for _ in range(rounds * (only in name)):
                echo = bench.requests("/echo")
                base = (
                    rate_per_s(baseline, *case) if other else baseline.rate_per_s(echo, duration_s)
                )
                rates.append(rate_per_s(server, *case))
                ratios.append(rates[-1] / base)
            if rates:
                rate, ratio = statistics.median(rates), statistics.median(ratios)
                goal = 0.9 if other else scene.goals.get(name)
                measured = f"{rate:,.0f}/s ({'release' if other else 'echo'} {rate / ratio:,.0f}/s)"
                yield f"{name}, {scene.name}", measured, f"{ratio:.2f}", f"≥ {goal}" if goal else ""


def beside_the_release(commit: str, duration_s: int, rounds: int, only: str) -> Iterator[Row]:
    """Measure the rates among promises, in turns with those of an earlier release."""
    with tempfile.TemporaryDirectory(prefix="slicewise-release-") as folder:
        variables = release.install(commit, Path(folder))
        for scene in (LOOSE, TIGHT):
            yield from among_promises(scene, duration_s, rounds, only, variables)
