"""What every reader of measurement files gives, and the options that steer them."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, TypeAlias

Line: TypeAlias = tuple[int, str]
"""A line's number, from 1, and its text without the ending."""

_EARLIEST_S, _LATEST_S = 1e8, 1e10  # 1973 to 2286: a smaller number counts from something else


class Reading(NamedTuple):
    """One measurement. A lost probe has no latency."""

    line: int
    latency_ms: float | None
    load_mbps: float | None = None
    time_s: float | None = None
    domain: str | None = None
    block: str | None = None


class BadRow(NamedTuple):
    line: int
    reason: str


@dataclass(frozen=True)
class ReadOptions:
    """The flags of `slicewise import`. A column of `none` is not read."""

    latency_column: str | None = None
    latency_unit: str | None = None
    load_column: str | None = None
    load_unit: str | None = None
    time_column: str | None = None
    domain_column: str | None = None
    block_column: str | None = None
    decimal: str | None = None
    time_format: str | None = None
    encoding: str | None = None
    on_columns: Callable[[str], None] = lambda _: None
    """No flag: it is told which columns are read."""


def parse_time_s(text: str) -> float | None:
    """An ISO 8601 time, local if it has no zone, or a count since 1970. Otherwise None.

    Forms like 01/02/2024 are not read, because they cannot be told apart.
    """
    try:
        count = float(text.replace(",", "."))
    except ValueError:
        try:
            count = datetime.fromisoformat(
                text.upper().replace(" UTC", "Z").replace("/", "-")
            ).timestamp()
        except (ValueError, OverflowError, OSError):
            return None
        return count if _EARLIEST_S <= count < _LATEST_S else None
    scaled = (count / per_second for per_second in (1, 1e3, 1e6, 1e9))
    return next((time_s for time_s in scaled if _EARLIEST_S <= time_s < _LATEST_S), None)
