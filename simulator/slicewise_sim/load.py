"""`slicewise-sim load`: a load-test client for any deployment.

It creates a scratch network, so that no real network learns from its made-up reports.
"""

import asyncio
import itertools
import random
import secrets
import time
from array import array
from collections import Counter, defaultdict, deque
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import typer
from pydantic_core import to_json

from slicewise.client import Client, SlicewiseError
from slicewise.schemas import LearnerSettings, Report
from slicewise.toolkit import (
    DEFAULT_URL,
    AsJson,
    Token,
    Url,
    UsageError,
    console,
    format_ms,
    new_table,
    print_json,
    say,
    split_block_key,
)
from slicewise_sim.options import Learner, Seed
from slicewise_sim.worlds.paper import PaperWorld

_KINDS = ("place", "report", "release")
_PERCENTILES = {"p50": 50, "p90": 90, "p99": 99, "p99.9": 99.9, "max": 100}
_TIMEOUT_S = 10
_SLICE_TTL_S = 60


@dataclass(frozen=True)
class Plan:
    duration_s: float
    connections: int
    rate_per_s: float | None
    mix: dict[str, float]
    batch: int
    reliability: float | None


def load(
    url: Url = DEFAULT_URL,
    token: Token = None,
    duration_s: Annotated[
        float, typer.Option(help="Run for this many seconds.", min=0.1, max=86_400)
    ] = 10,
    connections: Annotated[
        int, typer.Option(help="The number of connections.", min=1, max=10_000)
    ] = 32,
    rate: Annotated[
        float | None,
        typer.Option(help="Requests a second. By default, as many as are answered.", min=0.1),
    ] = None,
    mix: Annotated[
        str, typer.Option(help="The relative shares of the three kinds of request.")
    ] = "place=1,report=3,release=1",
    batch: Annotated[
        int, typer.Option(help="The number of reports in each batch.", min=1, max=5000)
    ] = 1,
    reliability: Annotated[
        float | None, typer.Option(help="Ask for promises of this reliability.", min=0.01, max=0.99)
    ] = None,
    learner: Learner = None,
    seed: Seed = 1,
    as_json: AsJson = False,
) -> None:
    """Send a mix of requests and reports to a scratch network, and show how fast it is."""
    plan = Plan(duration_s, connections, rate, _parse_mix(mix), batch, reliability)
    world, network = PaperWorld(seed), f"load-test-{secrets.token_hex(4)}"
    with Client(url, token) as client:
        client.apply(network, world.network(LearnerSettings(kind=learner or "rpts")))
        try:
            _warm_up(client, network, world)
            base_url = (
                f"{(url if '://' in url else f'http://{url}').rstrip('/')}/v1/networks/{network}"
            )
            result = asyncio.run(_Run(plan, world, seed).measure(base_url, token))
        finally:
            with suppress(SlicewiseError):
                client.delete(network)
    print_json(result) if as_json else _show(result)


def _parse_mix(text: str) -> dict[str, float]:
    with suppress(ValueError):
        mix = {
            kind.strip(): float(share) for kind, share in (p.split("=") for p in text.split(","))
        }
        if mix.keys() <= set(_KINDS) and min(mix.values()) >= 0 and 0 < sum(mix.values()) < np.inf:
            return mix
    raise UsageError(f"--mix: {text!r} is not like place=1,report=3,release=1.")


def _warm_up(client: Client, network: str, world: PaperWorld) -> None:
    rng = np.random.default_rng(0)
    for number, key in enumerate(world.keys):
        domain, _, block = key.partition("/")
        latencies_ms = world.draws(number, 0, 500, rng).tolist()
        reports = [Report(domain=domain, block=block, latency_ms=ms) for ms in latencies_ms]
        client.report(network, reports).raise_if_cut_short()


class _Run:
    def __init__(self, plan: Plan, world: PaperWorld, seed: int) -> None:
        self._plan, self._random = plan, random.Random(seed)
        means_ms = [world.mean_ms(block, 0) for block in range(len(world.keys))]
        self._blocks = list(zip(map(split_block_key, world.keys), means_ms, strict=True))
        self._slots, self._slice_numbers = itertools.count(), itertools.count()
        self._active: deque[str] = deque(maxlen=100_000)
        self._latencies_ms: defaultdict[str, array[float]] = defaultdict(lambda: array("f"))
        self._outcomes: defaultdict[str, Counter[str]] = defaultdict(Counter)

    async def measure(self, base_url: str, token: str | None) -> dict[str, Any]:
        import aiohttp  # several times quicker than httpx, which would be the bottleneck here

        plan, headers = self._plan, {"Content-Type": "application/json"}
        headers |= {"Authorization": f"Bearer {token.strip()}"} if token else {}
        connector, timeout = aiohttp.TCPConnector(limit=0), aiohttp.ClientTimeout(_TIMEOUT_S)
        started_s = time.monotonic()

        async def keep_sending(http: aiohttp.ClientSession) -> None:
            while (due_s := await self._next_due_s(started_s)) is not None:
                kind, method, path, body = self._next_request()
                try:
                    async with http.request(
                        method, base_url + path, data=body and to_json(body)
                    ) as reply:
                        await reply.read()
                    outcome = str(reply.status)
                except (aiohttp.ClientError, TimeoutError):
                    outcome = "no reply"
                self._latencies_ms[kind].append(1000 * (time.monotonic() - due_s))
                self._outcomes[kind][outcome] += 1
                if outcome == "201":
                    self._active.append(body["id"])

        async with aiohttp.ClientSession(
            connector=connector, headers=headers, timeout=timeout
        ) as http:
            await asyncio.gather(*(keep_sending(http) for _ in range(plan.connections)))
        return self._result(max(time.monotonic() - started_s, plan.duration_s))

    async def _next_due_s(self, started_s: float) -> float | None:
        """Wait until the next request is due, and return that time, or None once the test is over.

        Latency counts from the due time, so that it includes queueing at a fixed rate.
        """
        plan, now_s = self._plan, time.monotonic()
        due_s = started_s + next(self._slots) / plan.rate_per_s if plan.rate_per_s else now_s
        if max(due_s, now_s) >= started_s + plan.duration_s:
            return None
        if due_s > now_s:
            await asyncio.sleep(due_s - now_s)
        return due_s

    def _next_request(self) -> tuple[str, str, str, Any]:
        """Draw the next request from the mix, and return its kind, method, path and body.

        If a release is drawn while there is no slice to release, a new slice is requested instead.
        """
        plan, rng = self._plan, self._random
        [kind] = rng.choices(list(plan.mix), list(plan.mix.values()))
        if kind == "release" and self._active:
            return kind, "DELETE", f"/slices/{self._active.popleft()}", None
        if kind == "report":
            reports = [
                {
                    "domain": domain,
                    "block": block,
                    "latency_ms": rng.expovariate(1 / mean_ms),
                }
                for (domain, block), mean_ms in rng.choices(self._blocks, k=plan.batch)
            ]
            return kind, "POST", "/reports", {"reports": reports}
        request = {
            "id": f"s{next(self._slice_numbers)}",
            "load_mbps": 0.1,
            "latency_ms": rng.uniform(20, 80),
            "reliability": plan.reliability,
            "ttl_s": _SLICE_TTL_S,
        }
        return "place", "POST", "/slices", request

    def _result(self, elapsed_s: float) -> dict[str, Any]:
        plan, sent = self._plan, sum(map(len, self._latencies_ms.values()))
        return {
            "duration_s": elapsed_s,
            "requests": sent,
            "requests_per_s": sent / elapsed_s,
            "not_sent": max(int((plan.rate_per_s or 0) * plan.duration_s) - sent, 0),
            "kinds": {
                kind: {
                    "requests_per_s": len(latencies_ms) / elapsed_s,
                    "outcomes": dict(self._outcomes[kind]),
                    "latency_ms": {
                        k: float(np.percentile(latencies_ms, p)) for k, p in _PERCENTILES.items()
                    },
                }
                for kind, latencies_ms in sorted(self._latencies_ms.items())
            },
        }


def _show(result: dict[str, Any]) -> None:
    say(f"{result['requests']:,} requests, {result['requests_per_s']:,.0f} a second.")
    table = new_table("kind", "outcomes", "a second", *_PERCENTILES, left=2)
    for kind, figures in result["kinds"].items():
        outcomes = "\n".join(f"{name}: {count:,}" for name, count in figures["outcomes"].items())
        latencies = map(format_ms, figures["latency_ms"].values())
        table.add_row(kind, outcomes, f"{figures['requests_per_s']:,.0f}", *latencies)
    console.print(table)
    if result["not_sent"]:
        say(f"{result['not_sent']:,} requests were never sent: the rate was not met.")
