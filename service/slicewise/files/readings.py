"""What every reader of measurement files gives, and the options that steer them."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, TypeAlias

Line: TypeAlias = tuple[int, str]
"""A line's number, from 1, and its text without the ending."""

_MOST_LOSSES_IN_A_ROW = 100
_DOTTED = re.compile(r"^(\d{4})\.(\d\d)\.(\d\d)[_ ](\d\d)[.:](\d\d)[.:](\d\d)")
_EARLIEST_S, _LATEST_S = 1e8, 1e10  # 1973 to 2286: a smaller number counts from something else


class Reading(NamedTuple):
    """One measurement. A lost probe has no latency."""

    line: int
    latency_ms: float | None
    load_mbps: float | None = None
    time_s: float | None = None
    domain: str | None = None
    block: str | None = None
    series: str = ""
    """What tells it from the file's other measurements, such as the host that was probed."""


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
    lost_value: Sequence[float] | None = None
    series: str | None = None
    sheet: str | None = None
    on_columns: Callable[[str], None] = lambda _: None
    """No flag: it is told which columns are read."""
    on_note: Callable[[str], None] = lambda _: None
    """No flag: it is told what the user should know of the file."""


Rows: TypeAlias = Iterator[Reading | BadRow]

AVERAGES = (
    "These are averages, not single samples. Their tail is too thin for a promise to rest on."
)


class LossShares:
    """Turns rows that each give a latency and a share of losses into as many lost probes."""

    def __init__(self) -> None:
        self._owed: dict[tuple[object, ...], float] = {}

    def readings(self, reading: Reading, share: float) -> Iterator[Reading]:
        lost = reading._replace(latency_ms=None)
        if share >= 1 or reading.latency_ms is None:
            yield lost
            return
        yield reading
        key = (reading.domain, reading.block, reading.series)
        owed = self._owed.get(key, 0) + min(share / (1 - share), _MOST_LOSSES_IN_A_ROW)
        self._owed[key] = owed - round(owed)
        yield from [lost] * round(owed)


def parse_time_s(text: str) -> float | None:
    """An ISO 8601 time, local if it has no zone, or a count since 1970. Otherwise None.

    Forms like 01/02/2024 are not read, because they cannot be told apart.
    """
    try:
        count = float(text.replace(",", "."))
    except ValueError:
        text = _DOTTED.sub(r"\1-\2-\3 \4:\5:\6", text)
        text = re.sub(r" (\d:\d\d)", r" 0\1", text)
        try:
            count = datetime.fromisoformat(
                text.upper().replace(" UTC", "Z").replace("/", "-")
            ).timestamp()
        except (ValueError, OverflowError, OSError):
            return None
        return count if _EARLIEST_S <= count < _LATEST_S else None
    scaled = (count / per_second for per_second in (1, 1e3, 1e6, 1e9))
    return next((time_s for time_s in scaled if _EARLIEST_S <= time_s < _LATEST_S), None)
