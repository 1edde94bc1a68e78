"""Turn one row's cells into a reading."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from slicewise import limits
from slicewise.errors import UsageError
from slicewise.files.columns import LATENCY_UNITS, Columns, Quantity, unit_factor
from slicewise.files.losses import is_in_percent
from slicewise.files.names import words_of
from slicewise.files.readings import (
    AVERAGES,
    BadRow,
    LossShares,
    Reading,
    ReadOptions,
    local_time_s,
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
_FAILED = re.compile(r"time[d ]*out|^lost$|unreachable|^fail|^down$|^error|^false$|^no$")
_SUMMARIES = {"total", "sum", "average", "mean", "median"}
_SMALL = re.compile(r"([0-9]{1,9}(?:[.,][0-9]+)?(?:[eE][-+]?[0-9]{1,2})?|[.,][0-9]+)\s?%?")
_TRUTHS = {"true": 1, "yes": 1, "wahr": 1, "false": 0, "no": 0, "falsch": 0}
_MOST_COUNTED_LOSSES = 10_000  # in one row
_TIME_WORDS = re.compile(r"time(?!d? ?out)|date|epoch|unix|\b(t|ts|at|utc|when|clock|start)\b")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
_FULL_DATE = re.compile(
    r"\d{4}[-/]\d\d[-/]\d\d([T ]|$)|\d\d?[-/.]\d\d?[-/.](\d{4}\b|\d\d \d\d?:)"
    r"|(\d\d? [A-Za-z]{3,9}|[A-Za-z]{3,9} \d\d?,?) \d{4}\b"
)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([,. '’]\d{3})+")
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+|[A-Za-z]{3}.*\d{4}|\d-[A-Za-z]{3}|^[34]\d{4}([.,]\d| \d)")


def decimal_mark(numbers: Iterable[str]) -> str | None:
    """Return the decimal mark that most of these numbers need, or None on a tie.

    A number that can be read with either mark, such as `1,234`, is not counted.
    """
    votes = 0
    for text in numbers:
        if match := _CELL.fullmatch(text):
            votes += (_value(match[1], ".") is not None) - (_value(match[1], ",") is not None)
    return None if votes == 0 else "." if votes > 0 else ","


def could_be_grouped(number: str, by: str) -> bool:
    """Say whether the mark `by` could be a thousands separator in this number."""
    return by in number and _GROUPED["," if by == "." else "."].fullmatch(number) is not None


def doubt_about(number: str) -> UsageError:
    """Return the error for a number whose comma or point can be read in two ways."""
    return UsageError(
        f"{number} could hold a decimal mark or a thousands mark. "
        "Pass --decimal comma or --decimal point."
    )


def _value(number: str, mark: str) -> float | None:
    """Parse a number with this decimal mark. Return None if it cannot be read that way."""
    if _GROUPED[mark].fullmatch(number):
        number = re.sub(rf"[^-0-9\{mark}]", "", number)
    elif ("," if mark == "." else ".") in number:
        return None
    try:
        return float(number.replace(",", "."))
    except ValueError:
        return None


def _plain(text: str) -> float | None:
    """Parse a count or a share, with either decimal mark. Return None for any other text."""
    found = _SMALL.fullmatch(text)
    return float(found[1].replace(",", ".")) if found else None


class RowReader:
    """A reader that turns each row of one table into readings, or into a `BadRow`.

    `mark` is the table's decimal mark, if that is known, and `--decimal` overrides it. Without
    either, each number is judged alone: `1.234` and `1,5` are decimals, and `1,234` raises
    UsageError. `sample` is the table's first rows.
    """

    def __init__(
        self,
        columns: Columns,
        options: ReadOptions,
        mark: str | None = None,
        sample: Sequence[Sequence[str]] = (),
    ) -> None:
        self._columns, self._time_format = columns, options.time_format
        self._mark = {"point": ".", "comma": ","}.get(options.decimal or "", mark)
        self._lost_values, self._losses = options.lost_value or (), LossShares()
        self._last_time_s: float | None = None
        self._in_percent = (index := columns.losses.share) is not None and (
            is_in_percent(columns.header[index])
            or any((_plain(row[index]) or 0) > 1 for row in sample)
        )
        self._options, self._is_settled, self._sample = options, False, sample
        if columns.holds_averages:
            options.on_note(AVERAGES)

    def read(self, line: int, cells: Sequence[str]) -> Iterable[Reading | BadRow]:
        """Return a row's readings: its latency, if it has one, and its lost probes."""
        if cells[0].lower().rstrip(":") in _SUMMARIES and 0 not in (
            self._columns.domain,
            self._columns.block,
        ):
            return [BadRow(line, "it sums up other rows")]
        if not self._is_settled:
            self._settle_the_time(cells)
        columns = self._columns
        try:
            loss_share, lost_count = self._losses_in(cells)
            text = cells[columns.latency.index].lower() if columns.latency else ""
            if text == "-" and columns.losses.share is not None and not loss_share:
                return []  # nothing was probed then
            has_no_answer = bool(loss_share or lost_count) and text in {*_BLANKS, "0", "-1"}
            latency_ms = None if loss_share >= 1 or has_no_answer else self._latency_ms(cells)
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
        reading = self.reading_of(line, cells, latency_ms, load_mbps)
        if lost_count:
            beside = lost_count - (latency_ms is None)
            return [reading, *[reading._replace(latency_ms=None)] * beside]
        return self._losses.readings(reading, loss_share) if self._has_shares else [reading]

    def reading_of(
        self,
        line: int,
        cells: Sequence[str],
        latency_ms: float | None = None,
        load_mbps: float | None = None,
    ) -> Reading:
        """Return a reading for a row's block and series, at the last time that was read."""
        columns = self._columns
        domain, block = (
            None if i is None else cells[i] or None for i in (columns.domain, columns.block)
        )
        series = " ".join([cells[i] for i in columns.series]).strip()
        return Reading(line, latency_ms, load_mbps, self._last_time_s, domain, block, series)

    def _settle_the_time(self, cells: Sequence[str]) -> None:
        """Find the time column from the first rows, if the header did not give a usable one.

        Then tell the user which columns are read.
        """
        columns, self._is_settled = self._columns, True
        rows = [cells, *self._sample]
        cells = [
            next((row[i] for row in rows if row[i:] and row[i]), "")
            for i in range(len(columns.header))
        ]
        numeric = {column.index for column in (columns.latency, columns.load) if column}
        names = {i: name for i, name in enumerate(columns.header[: len(cells)]) if i not in numeric}
        hinted = [i for i, name in names.items() if _TIME_WORDS.search(" ".join(words_of(name)))]
        dated = [i for i in hinted if parse_time_s(cells[i]) or _DATE.search(cells[i])]
        dated += [
            i
            for i in names
            if _FULL_DATE.match(cells[i]) and i not in (columns.domain, columns.block)
        ]
        dated.sort(
            key=lambda i: bool(_FULL_DATE.match(cells[i])) and ":" not in cells[i]
        )  # a date alone is the last choice
        is_fine = self._options.time_column or columns.date is not None or columns.time in dated
        if not is_fine and dated and (columns.time is None or cells[columns.time]):
            clocks = [i for i in names if _TIME_OF_DAY.match(cells[i])]
            time, date = (
                (clocks[0], dated[0]) if clocks and ":" not in cells[dated[0]] else (dated[0], None)
            )
            self._columns = replace(columns, time=time, date=date)
        elif not (is_fine or self._time_format) and (
            unread := [names[i] for i in hinted if cells[i]]
        ):
            self._options.on_note(
                f"Column {unread[0]!r} holds no date, so the rows count as measured now. If it "
                "does hold one, pass --time-column and --time-format."
            )
        if columns.latency:
            self._options.on_columns(self._columns.describe())

    @property
    def _has_shares(self) -> bool:
        losses = self._columns.losses
        return (losses.share, losses.sent, losses.received) != (None, None, None)

    def _losses_in(self, cells: Sequence[str]) -> tuple[float, int]:
        """Return a row's losses as a pair: the share of probes lost, and the number lost.

        The number is used only if the row gives no share, and no total from which to work one out.
        The unused value is 0.
        """
        losses = self._columns.losses
        share, lost, sent, received = (
            self._amount(cells, index)
            for index in (losses.share, losses.lost, losses.sent, losses.received)
        )
        if losses.lost is not None and _TRUTHS.get(cells[losses.lost].lower()):
            return 1, 0
        if share and losses.share is not None:
            text = cells[losses.share].lower()
            is_percent = (self._in_percent or "%" in text or share > 1) and text not in _TRUTHS
            if share == 1 and not is_percent and text not in _TRUTHS:
                name = self._columns.header[losses.share]
                self._options.on_note(
                    f"A 1 in {name!r} is read as all lost. If it means 1%, add % to that header."
                )
            return share / 100 if is_percent else share, 0
        if lost is None and sent and received is not None:
            lost = max(sent - received, 0)
        if lost and (total := sent or (received is not None and lost + received)):
            return lost / total, 0
        if lost and (lost > _MOST_COUNTED_LOSSES or lost % 1):
            name = self._columns.header[losses.lost or 0]
            raise UsageError(
                f"Column {name!r} holds {lost:g}, which is no count of one row's lost probes. "
                "Name another with --loss-column, or pass --loss-column none."
            )
        return 0, int(lost or 0)

    def _amount(self, cells: Sequence[str], index: int | None) -> float | None:
        """Return the number in one of the loss columns, or None if the row gives none."""
        if index is None or (text := cells[index].lower()) in _BLANKS:
            return None
        losses = self._columns.losses
        if index != losses.share and _THOUSANDS.fullmatch(text) and not text.endswith(".000"):
            text = re.sub(r"\D", "", text)  # a count is whole, so its mark stands for thousands
        value = _TRUTHS.get(text, _plain(text))
        if value is None and index in (losses.share, losses.lost):
            raise ValueError(
                f"{self._columns.header[index]} is {text!r:.40}, which is not a number"
            )
        return value

    def _time_s(self, line: int, text: str) -> float | None:
        """Parse a row's time, or return None if it cannot be read.

        Until one time has been read, an unreadable date raises UsageError, because old history
        would otherwise be taken for the present.
        """
        if self._time_format:
            with suppress(ValueError, OverflowError, OSError, re.error):
                return max(
                    local_time_s(datetime.strptime(text, self._time_format), self._last_time_s), 1
                )
        time_s = parse_time_s(text, self._last_time_s)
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
        """Return a row's latency, or None if the row says that its probe was lost."""
        columns, latency = self._columns, self._columns.latency
        text = cells[latency.index].lower() if latency else ""
        status, success = (
            "" if i is None else cells[i].lower() for i in (columns.status, columns.success)
        )
        has_failed = _FAILED.search(status) or _FAILED.search(success) or _plain(success) == 0
        has_timed_out = columns.timed_out is not None and cells[columns.timed_out].lower() in (
            "true",
            "yes",
        )
        if has_failed or has_timed_out or text in _LOST:
            return None
        if not latency or not text:
            raise ValueError("it has no latency")
        return self._number(latency, cells, limits.LATENCY_MS, self._lost_values)

    def _number(
        self, column: Quantity, cells: Sequence[str], most: float, absent: Sequence[float] = ()
    ) -> float | None:
        """Return a cell's value in ms or Mbps, or None if it is one of the `absent` values."""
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
    """Say whether a cell holds a number, with or without a unit, or a word for a loss."""
    return cell.lower() in _LOST or _CELL.fullmatch(cell) is not None


def has_a_latency_unit(cell: str) -> bool:
    found = _CELL.fullmatch(cell)
    return bool(found and found[2] and unit_factor(found[2], LATENCY_UNITS))
