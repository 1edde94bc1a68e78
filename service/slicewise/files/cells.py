"""Turn one row's cells into a reading."""

import re
from collections.abc import Iterable, Sequence

from slicewise import limits
from slicewise.errors import UsageError
from slicewise.files.columns import Columns, Quantity, unit_factor, words_of
from slicewise.files.readings import BadRow, Reading, parse_time_s

_CELL = re.compile(
    r"([-+]?[0-9.,]*[0-9](?:[ '’\xa0\u202f][0-9]{3}[0-9.,]*)*\.?(?:[eE][-+]?[0-9]+)?)\s*(\S*)"
)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}([{other} '’\xa0\u202f][0-9]{{3}})+(\{mark}[0-9]*)?")
    for mark, other in (".,", ",.")
}
_LOST = {"lost", "timeout", "timed out", "*"}
_BLANKS = {"", "-", "0", "-1", "nan", "n/a", "null"}
_YES = {"true", "yes", "1"}


def decimal_mark(numbers: Iterable[str]) -> str | None:
    """The mark that most of these numbers can only be read with. `1,234` proves nothing."""
    votes = 0
    for text in numbers:
        if match := _CELL.fullmatch(text):
            votes += (_value(match[1], ".") is not None) - (_value(match[1], ",") is not None)
    return None if votes == 0 else "." if votes > 0 else ","


def _value(number: str, mark: str) -> float | None:
    if _GROUPED[mark].fullmatch(number):
        number = re.sub(rf"[^-0-9\{mark}]", "", number)
    elif ("," if mark == "." else ".") in number:
        return None
    try:
        return float(number.replace(",", "."))
    except ValueError:
        return None


class RowReader:
    def __init__(self, columns: Columns, mark: str | None) -> None:
        """With no `mark`, a point is decimal, and so is a comma where it can be nothing else."""
        self._columns, self._mark = columns, mark
        self._last_time_s: float | None = None

    def read(self, line: int, cells: Sequence[str]) -> Reading | BadRow:
        columns = self._columns
        try:
            latency_ms = self._latency_ms(cells)
            load_mbps = None
            if columns.load and cells[columns.load.index]:
                load_mbps = self._number(columns.load, cells, limits.LOAD_MBPS)
        except ValueError as error:
            return BadRow(line, str(error))
        if columns.time is not None:  # a row with no readable time keeps its place in the file
            self._last_time_s = parse_time_s(cells[columns.time]) or self._last_time_s
        domain, block = (
            None if i is None else cells[i] or None for i in (columns.domain, columns.block)
        )
        return Reading(line, latency_ms, load_mbps, self._last_time_s, domain, block)

    def _latency_ms(self, cells: Sequence[str]) -> float | None:
        latency, lost = self._columns.latency, self._columns.lost
        text = cells[latency.index].lower() if latency else ""
        flag = "" if lost is None else cells[lost].lower()
        # A `lost` column beside a latency is a count for a batch of probes, not this row's fate.
        if text in _LOST or (flag in _YES and text in _BLANKS):
            return None
        if not latency or not text:
            raise ValueError("it has no latency")
        return self._number(latency, cells, limits.LATENCY_MS)

    def _number(self, column: Quantity, cells: Sequence[str], most: float) -> float:
        text = cells[column.index].replace("−", "-")
        match = _CELL.fullmatch(text)
        value = _value(match[1], self._mark or self._mark_of(match[1])) if match else None
        if match is None or value is None:
            raise ValueError(f"{column.name} is {text!r:.40}, which is not a number")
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
        if "," in number and not decimal_mark([number]) and _value(number, ",") is not None:
            raise UsageError(
                f"{number} could have a decimal comma or a thousands comma. "
                "Pass --decimal comma or --decimal point."
            )
        return decimal_mark([number]) or "."


def looks_like_a_latency(cell: str) -> bool:
    return cell.lower() in _LOST or _CELL.fullmatch(cell) is not None
