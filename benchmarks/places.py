"""Time requests on a network of an operator's size, and among many bookings."""

import itertools
import json
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

import numpy as np

from benchmarks import bench
from benchmarks.bench import NETWORK, Server
from benchmarks.speed import Row
from benchmarks.worlds import SITES, OperatorWorld
from slicewise.client import Client
from slicewise.orchestration import snapshot_file
from slicewise.schemas import SliceRequest
from slicewise.schemas.times import to_ms
from slicewise_sim.worlds.paper import PaperWorld

_SLICES = f"{NETWORK}/slices"
_TARGETS_MS = (110, 200)
_YEAR_S, _DAY_S = 365 * 86_400, 86_400


def _with(lines: list[str], fields: Iterator[dict[str, object]]) -> list[str]:
    return [
        f"{line[:-1]}, {json.dumps(more)[1:]}" for line, more in zip(lines, fields, strict=False)
    ]


def _row(name: str, few_ms: float, many_ms: float, target: str) -> Row:
    return name, f"{few_ms:.1f} → {many_ms:.1f} ms", f"{many_ms / few_ms:.2f}", target


def operators_shape(duration_s: int) -> Iterator[Row]:
    """Time requests and reports on a network of thousands of blocks, beside a small network.

    Every site is asked for once before the timing, so that its blocks have been fitted.
    """
    with bench.orchestrator() as server, Client(server.url, timeout_s=120) as client:
        for kind in ("rpts", "measured"):
            times_ms = []
            for world in (PaperWorld(1), OperatorWorld(1)):
                bench.teach(server, kind, world, reports_per_block=150)
                report_ms = _time_ms(server, bench.reports(world, 1), duration_s)
                lines = [
                    bench.requests(_SLICES, ttl_s=0.1),
                    bench.requests(_SLICES, _TARGETS_MS, reliability=0.9, ttl_s=0.1),
                ]
                if isinstance(world, OperatorWorld):
                    sites: list[dict[str, object]] = [
                        {"where": {"site": f"s{n + 1}"}} for n in range(SITES)
                    ]
                    lines = [_with(each, iter(sites)) for each in lines]
                    for site in sites:
                        client.place(
                            "bench",
                            SliceRequest.model_validate(
                                {"load_mbps": 1, "latency_ms": 50, "ttl_s": 0.1} | site
                            ),
                        )
                times_ms.append(
                    [report_ms, *(_time_ms(server, each, duration_s) for each in lines)]
                )
            names = (
                ("a report", "≤ 2"),
                ("a request for a site", "≤ 3"),
                ("a promise for a site", "≤ 3"),
            )
            for (name, target), few_ms, many_ms in zip(names, *times_ms, strict=True):
                yield _row(f"{name} on 2,210 blocks ÷ on 9, {kind}", few_ms, many_ms, target)


def with_promises(duration_s: int) -> Iterator[Row]:
    """Time requests and reports on the large network, with and without many promises.

    Each core then carries many chains' promises, which a decision guards and a report checks.
    """
    world, tomorrow = OperatorWorld(1), next(_periods(0))
    with bench.orchestrator() as server, Client(server.url, timeout_s=120) as client:
        for kind, (state, period) in itertools.product(
            ("rpts", "measured"), (("active", {}), ("booked", tomorrow))
        ):
            bench.teach(server, kind, world, reports_per_block=150)
            sites: list[dict[str, object]] = [
                {"where": {"site": f"s{n + 1}"}, **period} for n in range(SITES)
            ]
            promises = _with(
                bench.requests(f"{_SLICES}?dry_run=true", _TARGETS_MS, reliability=0.9), iter(sites)
            )
            times_ms = []
            for _ in range(2):
                lines = (promises, bench.reports(world, 1))
                times_ms.append([_time_ms(server, each, duration_s) for each in lines])
                for site in sites if len(times_ms) == 1 else ():
                    terms = {"load_mbps": 1, "latency_ms": 150, "reliability": 0.9}
                    client.place("bench", SliceRequest.model_validate(terms | site))
            for name, few_ms, many_ms in zip(("a promise", "a report"), *times_ms, strict=True):
                yield _row(
                    f"{name} there beside {SITES} {state} promises ÷ none, {kind}",
                    few_ms,
                    many_ms,
                    "",
                )


def _time_ms(server: Server, lines: list[str], duration_s: int) -> float:
    return 1000 / server.rate_per_s(lines, duration_s, 1)


def many_bookings(duration_s: int) -> Iterator[Row]:
    """Time a booking among many others.

    The bookings are promises of up to a day, spread over a year. Together they are many times any
    block's capacity.
    """
    with bench.orchestrator() as server, Client(server.url, timeout_s=120) as client:
        for kind in ("rpts", "measured"):
            times_ms = []
            for count in (10_000, 100_000):
                bench.teach(server, kind, PaperWorld(1))
                started_s = _book(client, count)
                loading_s = time.perf_counter() - started_s
                lines = bench.requests(_SLICES, _TARGETS_MS, reliability=0.95)
                times_ms.append(_time_ms(server, _with(lines, _periods(1)), duration_s))
            yield _row(
                f"a booking among 100,000 ÷ among 10,000, {kind}", times_ms[0], times_ms[1], "≤ 2"
            )
        yield "reading 100,000 bookings after a change of the network", f"{loading_s:.1f} s", "", ""


def _periods(seed: int) -> Iterator[dict[str, object]]:
    rng, tomorrow = np.random.default_rng(seed), datetime.now(UTC) + timedelta(days=1)
    while True:
        start = tomorrow + timedelta(seconds=int(rng.integers(_YEAR_S)))
        yield {"starts_at": start.isoformat(), "ttl_s": int(rng.integers(600, _DAY_S))}


def _book(client: Client, count: int) -> float:
    """Restore a snapshot with many copies of one booking.

    Return the time at which the network's last change began.
    """
    first = {"load_mbps": 20, "latency_ms": 200, "reliability": 0.95} | next(_periods(0))
    client.place("bench", SliceRequest.model_validate(first))
    fields = json.loads(client.export("bench"))
    del fields["sha256"]
    [model], rng = fields["slices"], np.random.default_rng(0)
    keys = [f"{d['name']}/{b['name']}" for d in fields["network"]["domains"] for b in d["blocks"]]
    fields["slices"] = []
    for number, period in zip(range(count), _periods(0), strict=False):
        start_ms = to_ms(datetime.fromisoformat(str(period["starts_at"])))
        times = {"starts_ms": start_ms, "expires_ms": start_ms + 1000 * int(str(period["ttl_s"]))}
        chain = [keys[3 * domain + rng.integers(3)] for domain in range(3)]
        fields["slices"].append(model | period | times | {"id": str(number), "blocks": chain})
    client.restore("bench", b"".join(snapshot_file.write(fields)))
    for domain in fields["network"]["domains"]:
        for block in domain["blocks"]:
            block["capacity_mbps"] = 20_000
    started_s = time.perf_counter()
    client.apply("bench", fields["network"])
    return started_s
