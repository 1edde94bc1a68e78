"""Measure whether stored data slows requests down, and whether large work stalls other callers."""

import json
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from benchmarks import bench
from benchmarks.bench import NETWORK, Server
from benchmarks.speed import Row
from slicewise.client import Client
from slicewise.orchestration import snapshot_file
from slicewise.schemas import LearnerSettings, SliceRequest
from slicewise_sim.worlds.paper import PaperWorld

_SLICES = 100_000
_NETWORKS = 2000
_REQUEST = SliceRequest(load_mbps=1, latency_ms=20)


def _time_ms(call: Callable[[], object]) -> float:
    started_s = time.perf_counter()
    call()
    return 1000 * (time.perf_counter() - started_s)


def _round_ms(client: Client) -> float:
    """Return the median time to place, read, list and release."""

    def one_round() -> None:
        placed = client.place("bench", _REQUEST)
        client.slice("bench", placed.id)
        next(client.slices("bench", state="active"))
        next(client.networks())
        client.release("bench", placed.id)

    return statistics.median(_time_ms(one_round) for _ in range(100))


def _grow(server: Server, client: Client, slices: int, networks: int) -> None:
    while client.blocks("bench").slices_active < slices:
        server.rate_per_s(bench.requests(f"{NETWORK}/slices"), 1)
    document = PaperWorld(1).network(LearnerSettings())
    for number in range(networks):
        client.apply(f"other-{number}", document)


def stored_and_large() -> Iterator[Row]:
    """Time requests with many slices and networks stored, and during large reads and writes."""
    with bench.orchestrator() as server, Client(server.url) as client, ThreadPoolExecutor() as pool:
        bench.teach(server, "rpts", PaperWorld(1))
        _grow(server, client, 1000, 100)  # enough to fill a page of each listing
        few_ms = _round_ms(client)
        _grow(server, client, _SLICES, _NETWORKS)
        many_ms = _round_ms(client)
        name = f"five calls with {_SLICES:,} slices and {_NETWORKS:,} networks stored"
        yield name, f"{few_ms:.0f} → {many_ms:.0f} ms", f"{many_ms / few_ms:.2f}", "flat"

        snapshot = client.export("bench")
        client.apply("large", PaperWorld(1, 6, 100).network(LearnerSettings(kind="adaptive")))
        large_work: dict[str, Callable[[], object]] = {
            f"an export of {len(snapshot) >> 20} MiB": lambda: client.export("bench"),
            "its restore": lambda: client.restore("copy", snapshot),
            "50 searches of 6×100 blocks": lambda: [
                client.place("large", _REQUEST) for _ in range(50)
            ],
        }
        for name, work in large_work.items():
            running, waits_ms = pool.submit(_time_ms, work), [0.0]
            while not running.done():
                waits_ms.append(_time_ms(lambda: client.place("other-0", _REQUEST)))
            measured = f"{max(waits_ms):.0f} ms of {running.result():,.0f} ms"
            yield (
                f"the slowest other request during {name}",
                measured,
                f"{max(waits_ms) / running.result():.2f}",
                "≪ 1",
            )


def turns_by_size(duration_s: int) -> Iterator[Row]:
    """Time a report on a large network, beside one on a small network.

    There is one connection, so the rate is the inverse of one turn's time.
    """
    with bench.orchestrator() as server:
        for kind in ("rpts", "measured"):
            times_ms = []
            for world in (PaperWorld(1), PaperWorld(1, 4, 256)):
                bench.teach(server, kind, world, reports_per_block=50)
                times_ms.append(1000 / server.rate_per_s(bench.reports(world, 1), duration_s, 1))
            few_ms, many_ms = times_ms
            name = f"a report on 1,024 blocks ÷ on 9, {kind}"
            yield name, f"{few_ms:.1f} → {many_ms:.1f} ms", f"{many_ms / few_ms:.2f}", "flat"


def under_strain() -> Iterator[Row]:
    """Measure the slowest request while the worker does heavy work for other callers."""
    with bench.orchestrator() as server, Client(server.url, timeout_s=120) as client:
        yield _beside_slow_reads(server, client)
        yield _through_mass_expiry(server, client)


def _beside_slow_reads(server: Server, client: Client) -> Row:
    world, promise = PaperWorld(1), SliceRequest(load_mbps=1, latency_ms=200, reliability=0.9)
    bench.teach(server, "measured", world)
    client.restore("small", client.export("bench"))
    bench.teach(server, "measured", PaperWorld(1, 32, 32), reports_per_block=50)
    with ThreadPoolExecutor(8) as pool:
        reads = [pool.submit(_time_ms, lambda: client.blocks("bench")) for _ in range(8)]
        waits_ms = [0.0]
        while not all(read.done() for read in reads):
            waits_ms.append(_time_ms(lambda: client.place("small", promise)))
    slowest_ms, read_ms = max(waits_ms), max(read.result() for read in reads)
    name = "the slowest promise during eight reads of 1,024 blocks"
    return name, f"{slowest_ms:.0f} ms of {read_ms:,.0f} ms", f"{slowest_ms / read_ms:.2f}", "≪ 1"


def _through_mass_expiry(server: Server, client: Client) -> Row:
    """Measure requests while many slices expire at once.

    The slices' ends are moved to one instant in a snapshot, which is then restored.
    """
    bench.teach(server, "rpts", PaperWorld(1))
    _grow(server, client, _SLICES, 0)
    fields = json.loads(client.export("bench"))
    del fields["sha256"]
    for saved in fields["slices"]:
        saved["expires_ms"] = saved["created_ms"] + 1
    snapshot = b"".join(snapshot_file.write(fields))
    client.restore("bench", snapshot)
    started_s, waits_ms = time.perf_counter(), [0.0]
    while client.blocks("bench").slices_active > len(waits_ms):
        waits_ms.append(_time_ms(lambda: client.slice("bench", client.place("bench", _REQUEST).id)))
    slowest_ms, all_ms = max(waits_ms), 1000 * (time.perf_counter() - started_s)
    name = f"the slowest request and read while {_SLICES:,} slices expire"
    return name, f"{slowest_ms:.0f} ms of {all_ms:,.0f} ms", f"{slowest_ms / all_ms:.2f}", "≪ 1"
