"""A month of SLA history on many slices: its memory, its report, and what-if on the same slices."""

import json
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np

from benchmarks import bench
from benchmarks.memory import store_bytes
from benchmarks.speed import Row
from benchmarks.stalls import beside
from slicewise.client import Client
from slicewise.orchestration import snapshot_file
from slicewise.schemas import SliceRequest
from slicewise.schemas.times import DAY_MS

_SLICES, _DAYS = 10_000, 30
_SAMPLES_A_DAY, _PATIENCE_S = 1440, 600
_DOCUMENT = {
    "max_load_mbps": 100,
    "learner": "measured",
    "domains": [{"name": "wan", "blocks": [{"name": "fibre"}, {"name": "lte", "cost": 5}]}],
}


def _snapshots(client: Client) -> Iterator[bytes]:
    """Yield the same slices with no days of history, and then with a month of them."""
    rng = np.random.default_rng(0)
    client.apply("bench", _DOCUMENT)
    for block in ("fibre", "lte"):
        probe = {"domain": "wan", "block": block, "load_mbps": 10}
        client.report("bench", [probe | {"latency_ms": ms} for ms in rng.gamma(9, 1, 2000)])
    terms = SliceRequest(load_mbps=0.001, latency_ms=40, reliability=0.95, movable=True, id="s")
    client.place("bench", terms)
    samples_ms = rng.gamma(9, 1, _SAMPLES_A_DAY)
    client.report("bench", [{"slice_id": "s", "latency_ms": ms} for ms in samples_ms])
    fields = json.loads(client.export("bench"))
    del fields["sha256"]
    saved, row, day = fields["slices"][0], fields["sla_rows"][0], fields["sla_days"][0]
    numbers, row["from_ms"] = range(1, _SLICES + 1), row["from_ms"] - _DAYS * DAY_MS
    fields["slices"] = [saved | {"id": f"s{n}", "sla_row": n} for n in numbers]
    fields["sla_rows"] = [row | {"slice_id": f"s{n}", "number": n} for n in numbers]
    for days in (0, _DAYS):
        dates = range(day["day"] - days, day["day"])
        fields["sla_days"] = [day | {"row": n, "day": date} for n in numbers for date in dates]
        yield b"".join(snapshot_file.write(fields))


def reports_and_rehearsals() -> Iterator[Row]:
    """Measure a month's history in the store, and time its SLA report and a what-if."""
    with bench.orchestrator() as server, Client(server.url, timeout_s=_PATIENCE_S) as client:
        sizes = []
        for snapshot in _snapshots(client):
            client.restore("bench", snapshot)
            time.sleep(3)  # the store frees the replaced keys in the background
            sizes.append(store_bytes(server))
        day_bytes = (sizes[1] - sizes[0]) / (_SLICES * _DAYS)
        name = f"Redis for a slice and a day of {_SAMPLES_A_DAY:,} samples ÷ 1 KiB"
        yield name, f"{day_bytes:.0f} bytes", f"{day_bytes / 1024:.2f}", ""

        read = partial(client.slice, "bench", "s1")
        today = datetime.now(UTC).date()
        listing_s, _ = beside(read, lambda: list(client.slices("bench")))
        jobs: dict[str, Callable[[], object]] = {
            f"a report of {_DAYS} days": lambda: client.sla(
                "bench", today - timedelta(_DAYS), today
            ),
            "what-if": lambda: client.what_if("bench", {"down": ["wan/fibre"]}),
        }
        for name, job in jobs.items():
            took_s, wait_s = beside(read, job)
            measured = f"{took_s:.1f} s (slowest read meanwhile: {wait_s:.2f} s)"
            yield (
                f"{name} on {_SLICES:,} slices ÷ listing them",
                measured,
                f"{took_s / listing_s:.1f}",
                "",
            )
