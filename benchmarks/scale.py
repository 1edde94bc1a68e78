"""Do stored slices and networks slow requests down, and does large work stall the others?"""

import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from benchmarks import bench
from benchmarks.bench import NETWORK, Server
from benchmarks.speed import Row
from slicewise.client import Client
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
    """The median time to place, read, list and release."""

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
