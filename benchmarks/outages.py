"""A block with many movable slices goes down: the CPU until all have left, and reads meanwhile."""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import bench, release
from benchmarks.bench import Server
from benchmarks.speed import Row
from slicewise.client import Client
from slicewise.errors import UsageError
from slicewise.orchestration import snapshot_file
from slicewise.schemas import SliceRequest

_FEW, _MANY = 2000, 20_000
_LONGEST_S, _PAUSE_S = 300, 0.05
_PROBE = {"domain": "wan", "block": "fibre", "load_mbps": 10}
_DOCUMENT = {
    "max_load_mbps": 100,
    "learner": {"kind": "measured"},
    "domains": [
        {"name": "ran", "blocks": [{"name": "cell"}]},
        {"name": "wan", "blocks": [{"name": "fibre"}, {"name": "lte", "cost": 5}]},
        {"name": "core", "blocks": [{"name": "edge"}]},
    ],
}


class Evacuation(NamedTuple):
    cpu_s: float
    """Of the worker and its store together."""
    slowest_read_s: float


def _cpu_s(pid: int) -> float:
    """Return the CPU time of a process and its descendants."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    children = subprocess.run(["pgrep", "-P", str(pid)], capture_output=True).stdout.split()
    own_s = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return own_s + sum(_cpu_s(int(child)) for child in children)


def _fill(client: Client, count: int) -> None:
    """Put promises with all sorts of targets on the fibre. Copies in a snapshot save time."""
    rng = np.random.default_rng(0)
    if "bench" in client.networks():
        client.delete("bench")
    client.apply("bench", _DOCUMENT)
    for block in client.blocks("bench").blocks:
        probe = _PROBE | {"domain": block.domain, "block": block.block}
        client.report("bench", [probe | {"latency_ms": ms} for ms in rng.gamma(9, 0.3, 2000)])
    terms = SliceRequest(load_mbps=0.0001, latency_ms=20, reliability=0.95, movable=True)
    client.place("bench", terms)
    fields = json.loads(client.export("bench"))
    del fields["sha256"]
    [saved] = fields["slices"]
    targets_ms = enumerate(rng.uniform(20, 40, count).tolist())
    fields["slices"] = [saved | {"id": f"s{n}", "latency_ms": ms} for n, ms in targets_ms]
    client.restore("bench", b"".join(snapshot_file.write(fields)))
    client.blocks("bench", load_mbps=0)


def _evacuate(server: Server, count: int) -> Evacuation:
    with Client(server.url, timeout_s=_LONGEST_S) as client, ThreadPoolExecutor(1) as pool:
        _fill(client, count)
        before_s, deadline_s, waits_s = _cpu_s(server.pid), time.monotonic() + _LONGEST_S, []
        pool.submit(client.report, "bench", [_PROBE | {"lost": True}] * 100)
        while (started_s := time.monotonic()) < deadline_s:
            fibre = client.blocks("bench", load_mbps=0).blocks[1]
            waits_s.append(time.monotonic() - started_s)
            if not fibre.active_slices:
                return Evacuation(_cpu_s(server.pid) - before_s, max(waits_s))
            time.sleep(_PAUSE_S)
    raise UsageError(f"{fibre.active_slices} slices were still there after {_LONGEST_S} s.")


def evacuations(commit: str, rounds: int) -> Iterator[Row]:
    """Measure the CPU that it takes to move all slices off a block that is down."""
    with (
        tempfile.TemporaryDirectory(prefix="slicewise-release-") as folder,
        bench.orchestrator(**release.install(commit, Path(folder))) as old,
        bench.orchestrator() as new,
    ):
        runs = [[_evacuate(server, _FEW) for server in (old, new)] for _ in range(rounds)]
        before, few = (Evacuation(*each) for each in np.median(runs, axis=0))
        many = _evacuate(new, _MANY)
    yield (
        f"CPU until {_FEW:,} slices have left a block that is down ÷ {commit}",
        f"{few.cpu_s:.2f} s (release {before.cpu_s:.2f} s)",
        f"{few.cpu_s / before.cpu_s:.2f}",
        "≤ 0.42",
    )
    name = f"the same for {_MANY:,} slices ÷ {_FEW:,}"
    yield name, f"{many.cpu_s:.1f} s", f"{many.cpu_s / few.cpu_s:.1f}", "≤ 10"
    yield (
        f"the slowest read while {_MANY:,} slices leave ÷ the CPU for that",
        f"{many.slowest_read_s:.2f} s (release, with {_FEW:,}: {before.slowest_read_s:.2f} s)",
        f"{many.slowest_read_s / many.cpu_s:.2f}",
        "≪ 1",
    )
