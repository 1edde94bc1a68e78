"""Measure how much a tenant's refused requests slow other callers down."""

import statistics
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from benchmarks import bench
from benchmarks.bench import Server
from benchmarks.speed import Row
from slicewise.client import Client
from slicewise.schemas import SliceRequest
from slicewise.tokens import Grant, digest, new_token, write_grants
from slicewise_sim.worlds.paper import PaperWorld

_SLICES = f"{bench.NETWORK}/slices"
_BOOKINGS = 2000
_TENANTS: dict[str, dict[str, Any]] = {
    "rate": {"rate_per_s": 10},
    "quota": {"quota_mbps": 0},
    "quota, with 2,000 bookings": {"quota_mbps": 1},
}


@contextmanager
def _callers() -> Iterator[dict[str, Server]]:
    tokens = {name: new_token() for name in ("operator", *_TENANTS)}
    scopes = {name: {"role": "tenant", "network": "bench", **_TENANTS[name]} for name in _TENANTS}
    scopes["operator"] = {"role": "operator"}
    grants = [Grant(name=n, sha256=digest(tokens[n].encode()), **scopes[n]) for n in tokens]
    with tempfile.TemporaryDirectory(prefix="slicewise-tokens-") as folder:
        write_grants(path := Path(folder) / "tokens.json", grants)
        with bench.orchestrator(SLICEWISE_TOKENS=str(path)) as server:
            yield {name: replace(server, token=token) for name, token in tokens.items()}


def _book_ahead(tenant: Server) -> None:
    """Give the tenant many bookings. Only the last is in the way of a request with no end."""
    start = datetime.now(UTC)
    with Client(tenant.url, tenant.token) as client, ThreadPoolExecutor(8) as pool:
        requests = [
            SliceRequest(
                load_mbps=1 if hour == _BOOKINGS else 0.001,
                latency_ms=20,
                starts_at=start + timedelta(hours=hour),
                ttl_s=60,
            )
            for hour in range(1, _BOOKINGS + 1)
        ]
        list(pool.map(lambda request: client.place("bench", request), requests))


def floods(duration_s: int, rounds: int) -> Iterator[Row]:
    """Measure an operator's rate while a tenant floods past its limits."""
    lines = bench.requests(_SLICES, ttl_s=1)
    flood = bench.requests(_SLICES)
    with _callers() as callers, ThreadPoolExecutor(1) as pool:
        operator = callers.pop("operator")
        for name, tenant in callers.items():
            bench.teach(operator, "rpts", PaperWorld(1))
            if "bookings" in name:
                _book_ahead(tenant)
            ratios, refusals = [], []
            for _ in range(rounds):
                alone = operator.rate_per_s(lines, duration_s)
                flooding = pool.submit(tenant.rate_per_s, flood, duration_s, 32, 1)
                ratios.append(operator.rate_per_s(lines, duration_s) / alone)
                refusals.append(flooding.result())
            yield (
                f"slices beside a tenant that floods past its {name} ÷ alone",
                f"{statistics.median(refusals):,.0f} refusals/s",
                f"{statistics.median(ratios):.2f}",
                "about 1",
            )
