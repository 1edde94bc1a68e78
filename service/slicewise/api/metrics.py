"""Prometheus metrics of requests and reports.

No label holds text that a user sent, so the number of series is bounded.
"""

import os
from functools import cache
from pathlib import Path

from prometheus_client import REGISTRY, CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

from slicewise.api.metrics_folder import MetricsFolder, make_own_folder

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_SHARED_PATH = os.environ.get("PROMETHEUS_MULTIPROC_DIR")  # from `serve`, for all its workers
SHARED_FOLDER = Path(_SHARED_PATH) if _SHARED_PATH else None
if SHARED_FOLDER:
    make_own_folder(SHARED_FOLDER)

_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"}
_REQUESTS = Counter(
    "slicewise_requests",
    "Requests answered. `code` is the error's, and empty on success.",
    ["method", "route", "status", "code"],
)
_DURATIONS = Histogram(
    "slicewise_request_duration_seconds",
    "The time from a request's head to the end of its reply.",
    ["method", "route"],
    buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5, 10, 60),
)
_REPORTS = Counter("slicewise_reports", "Reports, by what became of them.", ["outcome"])
_REPORT_OUTCOMES = [_REPORTS.labels(name) for name in ("accepted", "duplicate", "rejected")]
_DURATIONS.labels("GET", "/metrics")  # so that this worker's files all exist by now
_FOLDER = MetricsFolder(SHARED_FOLDER) if SHARED_FOLDER else None


@cache
def _series(method: str, route: str, status: int, code: str) -> tuple[Counter, Histogram]:
    return _REQUESTS.labels(method, route, status, code), _DURATIONS.labels(method, route)


def count_request(method: str, route: str, status: int, code: str, duration_s: float) -> None:
    counter, durations = _series(method if method in _METHODS else "other", route, status, code)
    counter.inc()
    durations.observe(duration_s)


def count_reports(accepted: int, duplicates: int, rejected: int) -> None:
    for counter, count in zip(_REPORT_OUTCOMES, (accepted, duplicates, rejected), strict=True):
        if count:
            counter.inc(count)


def exposition() -> bytes:
    """Return the request metrics in Prometheus' text format, summed over all workers."""
    if _FOLDER is None:
        return generate_latest(REGISTRY)
    _FOLDER.restore()
    registry = CollectorRegistry()
    MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return generate_latest(registry)
