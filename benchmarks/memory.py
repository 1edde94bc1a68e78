"""The memory that slices take, and that a long run of reports leaves."""

import subprocess
from collections.abc import Iterator

from redis import Redis

from benchmarks import bench
from benchmarks.bench import NETWORK, Server
from benchmarks.speed import Row
from slicewise.client import Client
from slicewise_sim.worlds.paper import PaperWorld

_WINDOW_FILLING_REPORTS = 300_000
_REPORTS = 1_000_000


def store_bytes(server: Server) -> int:
    with Redis(unix_socket_path=str(server.folder / "store" / "valkey.sock")) as store:
        return int(store.info("memory")["used_memory"])


def _worker_bytes(server: Server) -> int:
    return 1024 * int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(server.pid)]))


def per_slice(duration_s: int) -> Iterator[Row]:
    """Measure the store's memory for each slice.

    Each slice's event is counted too, though the feed keeps only the latest events.
    """
    for name, fields in (
        ("plain", {}),
        ("with a promise and a ttl", {"reliability": 0.9, "ttl_s": 9999}),
    ):
        with bench.orchestrator() as server:
            bench.teach(server, "rpts", PaperWorld(1))
            before = store_bytes(server)
            server.rate_per_s(bench.requests(f"{NETWORK}/slices", (110, 200), **fields), duration_s)
            count = Client(server.url).blocks("bench").slices_active
            size = (store_bytes(server) - before) / count
            yield (
                f"Redis for an active slice, {name}",
                f"{size:.0f} bytes",
                f"{size / 1024:.2f}",
                "≤ 1",
            )


def over_reports() -> Iterator[Row]:
    """Measure how the store's and the worker's memory grow over a long run of reports."""
    world = PaperWorld(1)
    lines = bench.reports(world, 100, with_ids=True)
    for kind in ("rpts", "measured"):
        with bench.orchestrator() as server, Client(server.url) as client:
            bench.teach(server, kind, world)
            sizes, runs = [], 0
            for goal in (_WINDOW_FILLING_REPORTS, _WINDOW_FILLING_REPORTS + _REPORTS):
                while sum(block.reports for block in client.blocks("bench").blocks) < goal:
                    runs += 1
                    server.rate_per_s([line.replace("@NEW", f"{runs}.@NEW") for line in lines], 2)
                sizes.append((store_bytes(server), _worker_bytes(server)))
            for name, before, after in zip(("Redis", "the worker"), *sizes, strict=True):
                change = f"{before / 2**20:.1f} → {after / 2**20:.1f} MiB"
                yield (
                    f"{name} over a million reports, {kind}",
                    change,
                    f"{after / before:.2f}",
                    "flat",
                )
