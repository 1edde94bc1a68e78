"""The rows that every reader of measurement files yields, and the options that it takes."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, TypeAlias

Line: TypeAlias = tuple[int, str]
"""A line's number, from 1, and its text without the ending."""

_MOST_LOSSES_IN_A_ROW = 100
_DOTTED = re.compile(r"^(\d{4})\.(\d\d)\.(\d\d)[_ ](\d\d)[.:](\d\d)[.:](\d\d)")
_COMPACT = re.compile(
    r"^(20\d\d[01]\d[0-3]\d)(\d{4}|\d{6})$"
)  # as a count, it would be far from now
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
    """A name that tells its series from others in the file, such as the host that was probed."""


class BadRow(NamedTuple):
    """A row that is skipped, with the reason to show the user."""

    line: int
    reason: str


@dataclass(frozen=True)
class ReadOptions:
    """The flags of `slicewise import`. A column that is given as `none` is not read."""

    latency_column: str | None = None
    latency_unit: str | None = None
    load_column: str | None = None
    load_unit: str | None = None
    time_column: str | None = None
    loss_column: str | None = None
    domain_column: str | None = None
    block_column: str | None = None
    decimal: str | None = None
    time_format: str | None = None
    encoding: str | None = None
    lost_value: Sequence[float] | None = None
    series: str | None = None
    sheet: str | None = None
    on_columns: Callable[[str], None] = lambda _: None
    """A callback, not a flag. It is given a description of the columns that are read."""
    on_note: Callable[[str], None] = lambda _: None
    """A callback, not a flag. It is given each warning about the file."""


Rows: TypeAlias = Iterator[Reading | BadRow]

AVERAGES = (
    "These are averages, not single samples. Their tail is too thin for a promise to rest on."
)


class LossShares:
    """A converter that turns each row's share of losses, such as 20%, into single lost probes.

    A row's latency is kept unless its share is 100%. Lost probes are added between the rows, so
    that the share of a series' readings that are lost approaches the mean of its rows' shares.
    """

    def __init__(self) -> None:
        self._totals: dict[tuple[object, ...], tuple[int, float, float]] = {}

    def readings(self, reading: Reading, share: float) -> Iterator[Reading]:
        """Yield one row's reading, and then the lost probes that are now due."""
        lost, key = (
            reading._replace(latency_ms=None),
            (reading.domain, reading.block, reading.series),
        )
        share = 1 if reading.latency_ms is None else min(share, 1)
        rows, shares, owed = self._totals.get(key, (0, 0, 0))
        rows, shares = rows + 1, shares + share
        if 0 < share < 1:
            owed += min(share / max(1 - shares / rows, 1e-9), _MOST_LOSSES_IN_A_ROW)
        self._totals[key] = rows, shares, owed - round(owed)
        yield lost if share == 1 else reading
        yield from [lost] * round(owed)


def local_time_s(moment: datetime, near_s: float | None) -> float:
    """Convert a time to seconds since 1970. A time with no zone is taken as local.

    When the clocks go back, a local time occurs twice. The one nearer to `near_s` is then chosen.
    """
    both_s = moment.timestamp(), moment.replace(fold=1).timestamp()
    return both_s[0] if near_s is None else min(both_s, key=lambda time_s: abs(time_s - near_s))


def parse_time_s(text: str, near_s: float | None = None) -> float | None:
    """Parse a time into seconds since 1970, or return None if it cannot be read.

    The text is ISO 8601, local if it has no zone, or a count of s, ms, µs or ns since 1970. Forms
    like 01/02/2024 are not read, because the day cannot be told from the month.
    """
    text = _COMPACT.sub(r"\1T\2", text)
    try:
        count = float(text.replace(",", "."))
    except ValueError:
        text = _DOTTED.sub(r"\1-\2-\3 \4:\5:\6", text)
        text = re.sub(r" (\d:\d\d)", r" 0\1", text)
        try:
            moment = datetime.fromisoformat(text.upper().replace(" UTC", "Z").replace("/", "-"))
            count = local_time_s(moment, near_s)
        except (ValueError, OverflowError, OSError):
            return None
        return count if _EARLIEST_S <= count < _LATEST_S else None
    scaled = (count / per_second for per_second in (1, 1e3, 1e6, 1e9))
    return next((time_s for time_s in scaled if _EARLIEST_S <= time_s < _LATEST_S), None)
