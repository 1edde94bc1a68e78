"""Turn one row's cells into a reading."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime

from slicewise import limits
from slicewise.errors import UsageError
from slicewise.files.columns import LATENCY_UNITS, Columns, Quantity, unit_factor, words_of
from slicewise.files.readings import (
    AVERAGES,
    BadRow,
    LossShares,
    Reading,
    ReadOptions,
    parse_time_s,
)

_CELL = re.compile(
    r"([-+]?[0-9.,]*[0-9](?:[ '’\xa0\u202f][0-9]{3}[0-9.,]*)*\.?(?:[eE][-+]?[0-9]+)?)\s*(\S*)"
)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}([{other} '’\xa0\u202f][0-9]{{3}})+(\{mark}[0-9]*)?")
    for mark, other in (".,", ",.")
}
_LOST = {"lost", "timeout", "timed out", "*"}
_BLANKS = {"", "-", "nan", "na", "n/a", "null"}
_FAILED = re.compile(r"time[d ]*out|^lost$|unreachable|^fail|^false$|^no$")
_SUMMARIES = {"total", "sum", "average", "mean", "median"}
_SMALL = re.compile(r"([0-9]{1,9}(?:[.,][0-9]+)?) ?%?")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+|[A-Za-z]{3}.*\d{4}|\d-[A-Za-z]{3}|^[34]\d{4}([.,]\d| \d)")


def decimal_mark(numbers: Iterable[str]) -> str | None:
    """The mark that most of these numbers can only be read with. `1,234` proves nothing."""
    votes = 0
    for text in numbers:
        if match := _CELL.fullmatch(text):
            votes += (_value(match[1], ".") is not None) - (_value(match[1], ",") is not None)
    return None if votes == 0 else "." if votes > 0 else ","


def could_be_grouped(number: str, by: str) -> bool:
    return by in number and _GROUPED["," if by == "." else "."].fullmatch(number) is not None


def doubt_about(number: str) -> UsageError:
    return UsageError(
        f"{number} could hold a decimal mark or a thousands mark. "
        "Pass --decimal comma or --decimal point."
    )


def _value(number: str, mark: str) -> float | None:
    if _GROUPED[mark].fullmatch(number):
        number = re.sub(rf"[^-0-9\{mark}]", "", number)
    elif ("," if mark == "." else ".") in number:
        return None
    try:
        return float(number.replace(",", "."))
    except ValueError:
        return None


def _plain(text: str) -> float | None:
    """A small number that is not negative, with either decimal mark."""
    found = _SMALL.fullmatch(text)
    return float(found[1].replace(",", ".")) if found else None


class RowReader:
    def __init__(
        self,
        columns: Columns,
        options: ReadOptions,
        mark: str | None = None,
        sample: Sequence[Sequence[str]] = (),
    ) -> None:
        """With no `mark`, a point is decimal, and so is a comma where it can be nothing else."""
        self._columns, self._time_format = columns, options.time_format
        self._mark = {"point": ".", "comma": ","}.get(options.decimal or "", mark)
        self._lost_values, self._losses = options.lost_value or (), LossShares()
        self._last_time_s: float | None = None
        self._in_percent = (index := columns.loss_share) is not None and bool(
            re.search("%|percent|pct|^pingloss", columns.header[index], re.I)
            or any((_plain(row[index]) or 0) > 1 for row in sample)
        )
        if columns.latency:
            options.on_columns(columns.describe())
        if columns.holds_averages:
            options.on_note(AVERAGES)

    def read(self, line: int, cells: Sequence[str]) -> Iterable[Reading | BadRow]:
        columns = self._columns
        if cells[0].lower().rstrip(":") in _SUMMARIES and 0 not in (columns.domain, columns.block):
            return [BadRow(line, "it sums up other rows")]
        loss_share = self._loss_share(cells)
        is_blank = columns.latency and cells[columns.latency.index] == "-"
        if is_blank and columns.loss_share is not None and not loss_share:
            return []  # nothing was probed then
        try:
            latency_ms = None if loss_share >= 1 else self._latency_ms(cells)
            load_mbps = None
            if columns.load and cells[columns.load.index].lower() not in _BLANKS:
                load_mbps = self._number(columns.load, cells, limits.LOAD_MBPS)
        except ValueError as error:
            return [BadRow(line, str(error))]
        if columns.time is not None:  # a row with no readable time keeps its place in the file
            text = cells[columns.time]
            if columns.date is not None and (_TIME_OF_DAY.match(text) or not text):
                text = f"{cells[columns.date].removesuffix('T00:00:00')} {text}".strip()
            self._last_time_s = self._time_s(line, text) or self._last_time_s
        domain, block = (
            None if i is None else cells[i] or None for i in (columns.domain, columns.block)
        )
        series = " ".join([cells[i] for i in columns.series]).strip()
        reading = Reading(line, latency_ms, load_mbps, self._last_time_s, domain, block, series)
        return self._losses.readings(reading, loss_share) if loss_share else [reading]

    def _loss_share(self, cells: Sequence[str]) -> float:
        """Of the probes that the row sums up."""
        columns = self._columns
        if columns.loss_share is not None and (value := _plain(text := cells[columns.loss_share])):
            return value / 100 if self._in_percent or "%" in text or value > 1 else value
        if columns.lost is not None and columns.sent is not None:
            lost, sent = _plain(cells[columns.lost]), _plain(cells[columns.sent])
            return lost / sent if lost and sent else 0
        return 0

    def _time_s(self, line: int, text: str) -> float | None:
        """A date that cannot be read is refused: old history would be taken for the present."""
        if self._time_format:
            with suppress(ValueError, OverflowError, OSError, re.error):
                return max(datetime.strptime(text, self._time_format).timestamp(), 1)
        time_s = parse_time_s(text)
        is_a_day_number = (
            self._columns.header[self._columns.time or 0].lower() == "date" and text.isdecimal()
        )
        if time_s is None and self._last_time_s is None and (_DATE.search(text) or is_a_day_number):
            raise UsageError(
                f"Line {line}: the time {text!r:.60} can be read in more than one way, or in none. "
                "Pass --time-format, as in '%d/%m/%Y %H:%M:%S', or --time-column none."
            )
        return time_s

    def _latency_ms(self, cells: Sequence[str]) -> float | None:
        columns, latency = self._columns, self._columns.latency
        text = cells[latency.index].lower() if latency else ""
        lost, status, success = (
            "" if i is None else cells[i].lower()
            for i in (columns.lost, columns.status, columns.success)
        )
        # A number under `lost`, beside a latency, counts the losses in a batch of probes.
        is_lost = lost in ("true", "yes") or (lost == "1" and text in {*_BLANKS, "0", "-1"})
        has_failed = _FAILED.search(status) or _FAILED.search(success) or _plain(success) == 0
        if is_lost or has_failed or text in _LOST:
            return None
        if not latency or not text:
            raise ValueError("it has no latency")
        return self._number(latency, cells, limits.LATENCY_MS, self._lost_values)

    def _number(
        self, column: Quantity, cells: Sequence[str], most: float, absent: Sequence[float] = ()
    ) -> float | None:
        text = cells[column.index].replace("−", "-")
        match = _CELL.fullmatch(text)
        value = _value(match[1], self._mark or self._mark_of(match[1])) if match else None
        if match is None or value is None:
            raise ValueError(f"{column.name} is {text!r:.40}, which is not a number")
        if value in absent:
            return None
        factor = column.factor
        if match[2]:
            factor = unit_factor(match[2], column.units) if len(words_of(match[2])) == 1 else None
            if factor is None:
                raise ValueError(f"{column.name} is {text!r:.40}, whose unit is not known")
        elif factor is None:
            raise column.no_unit()
        if not 0 <= value * factor <= most:
            raise ValueError(
                f"{column.name} is {text:.40}, which is {'negative' if value < 0 else 'too large'}"
            )
        return float(f"{abs(value) * factor:.15g}")

    def _mark_of(self, number: str) -> str:
        if not decimal_mark([number]) and could_be_grouped(number, by=","):
            raise doubt_about(number)
        return decimal_mark([number]) or "."


def looks_like_a_latency(cell: str) -> bool:
    return cell.lower() in _LOST or _CELL.fullmatch(cell) is not None


def has_a_latency_unit(cell: str) -> bool:
    found = _CELL.fullmatch(cell)
    return bool(found and found[2] and unit_factor(found[2], LATENCY_UNITS))
