"""What the benchmarks share: servers on loopback, taught networks, and wrk."""

import json
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from slicewise.client import Client
from slicewise.errors import UsageError
from slicewise.ports import available_port, local_url
from slicewise.schemas import LearnerSettings
from slicewise_sim.processes import service
from slicewise_sim.worlds.paper import PaperWorld

NETWORK = "/v1/networks/bench"
_HOST = "127.0.0.1"


@dataclass(frozen=True)
class Server:
    url: str
    pid: int
    folder: Path
    token: str = ""

    def rate_per_s(
        self, lines: Sequence[str], duration_s: int, connections: int = 32, failing_share: float = 0
    ) -> float:
        """The rate at which wrk gets these requests answered. A failure spoils the run."""
        (path := self.folder / f"requests{self.token}").write_text("\n".join(lines))
        command = ["wrk", "-t1", f"-c{connections}", f"-d{duration_s}s", "--timeout", "20s"]
        command += ["-H", f"Authorization: Bearer {self.token}"] * bool(self.token)
        command += ["-s", str(Path(__file__).with_name("cycle.lua")), self.url]
        run = subprocess.run([*command, "--", path], capture_output=True, check=True)
        answered, failed, elapsed_s = map(float, run.stdout.splitlines()[-1].split())
        if failed > failing_share * answered:
            raise UsageError(
                f"{failed:.0f} of {answered:.0f} requests like {lines[0][:90]} failed."
            )
        return answered / elapsed_s


@contextmanager
def _running(ready_path: str, *command: object, **variables: str) -> Iterator[Server]:
    with tempfile.TemporaryDirectory(prefix="slicewise-bench-") as name:
        folder, port = Path(name), available_port(_HOST, 0)
        words = [str(word).replace("@FOLDER", name) for word in command]
        url = local_url(_HOST, port)
        log_path = folder / "server.log"
        with service([*words, "--port", port], url + ready_path, log_path, **variables) as running:
            yield Server(url, running.process.pid, folder)


@contextmanager
def echo_server() -> Iterator[Server]:
    flags = ["--no-access-log", "--no-server-header", "--no-proxy-headers"]
    with _running("/docs", "uvicorn", "benchmarks.echo:app", *flags) as server:
        yield server


@contextmanager
def orchestrator(**variables: str) -> Iterator[Server]:
    """Run one worker on the embedded store, which syncs every write. The access log is on."""
    with _running("/readyz", "slicewise", "serve", "--data-dir", "@FOLDER", **variables) as server:
        yield server


def teach(server: Server, kind: str, world: PaperWorld, reports_per_block: int = 1000) -> None:
    """Start the network afresh, with reports at the loads that the benchmark will reach."""
    rng = np.random.default_rng(0)
    with Client(server.url, server.token) as client:
        if "bench" in client.networks():
            client.delete("bench")
        client.apply("bench", world.network(LearnerSettings.model_validate({"kind": kind})))
        for block in range(len(world.keys)):
            client.report("bench", [probe(world, block, rng) for _ in range(reports_per_block)])


def probe(world: PaperWorld, block: int, rng: np.random.Generator) -> dict[str, Any]:
    domain, _, name = world.keys[block].partition("/")
    load_mbps = round(rng.uniform(0, world.max_load_mbps))
    latency_ms = round(world.measure(block, load_mbps, rng), 4)
    return {"domain": domain, "block": name, "load_mbps": load_mbps, "latency_ms": latency_ms}


def post(path: str, body: object) -> str:
    return f"POST {path} {json.dumps(body)}"


def requests(path: str, targets_ms: tuple[float, float] = (1, 20), **fields: object) -> list[str]:
    """Return requests for slices, whose loads and targets vary so that no answer can be reused."""
    rng = np.random.default_rng(1)
    pairs = zip(
        rng.uniform(0.1, 1, 500).round(3), rng.uniform(*targets_ms, 500).round(2), strict=True
    )
    return [post(path, {"load_mbps": load, "latency_ms": ms, **fields}) for load, ms in pairs]


def reports(world: PaperWorld, batch: int, with_ids: bool = False) -> list[str]:
    rng, lines = np.random.default_rng(2), []
    for line in range(20_000 // batch):
        items = [probe(world, int(b), rng) for b in rng.integers(len(world.keys), size=batch)]
        if with_ids:
            items = [item | {"id": f"@NEW.{line}.{n}"} for n, item in enumerate(items)]
        lines.append(post(f"{NETWORK}/reports", {"reports": items}))
    return lines
