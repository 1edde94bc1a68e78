"""`mtr --csv`. Each report has a row for every hop, and only the last is the target's."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

from slicewise.errors import UsageError
from slicewise.files.cells import RowReader, decimal_mark
from slicewise.files.columns import Columns
from slicewise.files.delimited import DELIMITERS, rows_of, split
from slicewise.files.readings import AVERAGES, BadRow, Line, ReadOptions, Rows

_KEYS = ("mtr_version", "start_time", "host", "hop")


def _header(sample: Sequence[Line]) -> tuple[int, str, list[str]] | None:
    for (number, text), delimiter in itertools.product(sample[:20], DELIMITERS):
        if set(_KEYS) <= set(names := [name.lower() for name in split(text, delimiter)]):
            return number, delimiter, names
    return None


def recognises(sample: Sequence[Line], options: ReadOptions) -> bool:
    return _header(sample) is not None


def read(sample: Sequence[Line], lines: Iterator[Line], options: ReadOptions) -> Rows:
    first, delimiter, names = _header(sample) or (0, ",", [])
    _, start, host, hop = map(names.index, _KEYS)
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
    reader, last = RowReader(columns, options, mark), None
    options.on_note(AVERAGES)
    for number, text in rows_of(lines):
        cells = split(text, delimiter)
        if number <= first or "mtr_version" in text.lower():
            continue
        cells[hop : hop + 1] = [cell.removesuffix(".0") for cell in cells[hop : hop + 1]]
        if len(cells) <= max(columns.latency.index, hop) or not cells[hop].isdecimal():
            yield BadRow(number, "it is no hop")
            continue
        cells += [""] * len(names)
        if last and (
            int(cells[hop][:9]) <= int(last[1][hop][:9]) or cells[start] != last[1][start]
        ):
            yield from reader.read(*last)
        last = number, cells
    if last:
        yield from reader.read(*last)
