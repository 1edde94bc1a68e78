"""Read `mtr --csv`. Each report has a row for every hop, and only the last hop is the target."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from slicewise.errors import UsageError
from slicewise.files.cells import RowReader, decimal_mark
from slicewise.files.columns import Columns
from slicewise.files.delimited import DELIMITERS, rows_of, split
from slicewise.files.readings import AVERAGES, BadRow, Line, Reading, ReadOptions, Rows

_KEYS = ("mtr_version", "start_time", "host", "hop")
_SILENT_HOP = "???"


class _Report(NamedTuple):
    line: int
    cells: list[str]
    """The cells of the report's last hop."""
    addresses: list[str]


def _header(sample: Sequence[Line]) -> tuple[int, str, list[str]] | None:
    for (number, text), delimiter in itertools.product(sample[:20], DELIMITERS):
        if set(_KEYS) <= set(names := [name.lower() for name in split(text, delimiter)]):
            return number, delimiter, names
    return None


def recognises(sample: Sequence[Line], options: ReadOptions) -> bool:
    return _header(sample) is not None


def read(sample: Sequence[Line], lines: Iterator[Line], options: ReadOptions) -> Rows:
    """Yield the readings of each report's last hop.

    A report that ends at a router which other reports pass through did not reach its target, and so
    counts as lost.
    """
    first, delimiter, names = _header(sample) or (0, ",", [])
    _, _, host, hop = map(names.index, _KEYS)
    options = replace(
        options,
        latency_column=options.latency_column or "avg",
        latency_unit=options.latency_unit or "ms",
        time_column=options.time_column or "start_time",
    )
    columns = replace(Columns.find(names, options), series=[host])
    if columns.latency is None:
        raise UsageError("--latency-column: name Avg, Last, Best or Wrst.")
    mark = decimal_mark(cell for _, text in sample for cell in split(text, delimiter)[hop + 2 :])
    reader, least_cells = RowReader(columns, options, mark), max(columns.latency.index, hop) + 1
    options.on_note(AVERAGES)

    def reports(of: Iterable[Line]) -> Iterator[_Report | BadRow]:
        rows = ((n, split(text, delimiter)) for n, text in rows_of(of) if n > first)
        return _reports(rows, names, least_cells)

    on_the_way = {
        (report.cells[host], address)
        for report in reports(sample)
        if isinstance(report, _Report)
        for address in set(report.addresses) - {report.addresses[-1], _SILENT_HOP}
    }
    for report in reports(lines):
        if isinstance(report, BadRow):
            yield report
            continue
        stops_short = (report.cells[host], report.addresses[-1]) in on_the_way
        for row in reader.read(report.line, report.cells):
            yield row._replace(latency_ms=None) if stops_short and isinstance(row, Reading) else row


def _reports(
    rows: Iterator[tuple[int, list[str]]], names: list[str], least_cells: int
) -> Iterator[_Report | BadRow]:
    _, start, _, hop = map(names.index, _KEYS)
    last = None
    for number, cells in rows:
        if "mtr_version" in map(str.lower, cells):
            continue
        cells[hop : hop + 1] = [cell.removesuffix(".0") for cell in cells[hop : hop + 1]]
        if len(cells) < least_cells or not cells[hop].isdecimal():
            yield BadRow(number, "it is no hop")
            continue
        cells += [""] * len(names)
        if last and (
            int(cells[hop][:9]) <= int(last.cells[hop][:9]) or cells[start] != last.cells[start]
        ):
            yield last
            last = None
        addresses = last.addresses if last else []
        addresses.append(cells[names.index("ip")] if "ip" in names else "")
        last = _Report(number, cells, addresses)
    if last:
        yield last
