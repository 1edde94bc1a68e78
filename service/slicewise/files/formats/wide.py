"""Read a table with a time and then a column for each block, as Grafana exports a panel."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from slicewise.files.cells import RowReader, decimal_mark, has_a_latency_unit
from slicewise.files.columns import Columns, names_a_latency
from slicewise.files.delimited import DELIMITERS, rows_of, split
from slicewise.files.names import words_of
from slicewise.files.readings import BadRow, Line, Reading, ReadOptions, Rows


def _header(sample: Sequence[Line]) -> tuple[int, str, list[str]] | None:
    for number, text in rows_of(sample[:20]):
        for delimiter in DELIMITERS[:4]:
            names = split(text, delimiter)
            if any(names[1:]) and words_of(names[0]) in (["time"], ["timestamp"]):
                return number, delimiter, names
    return None


def recognises(sample: Sequence[Line], options: ReadOptions) -> bool:
    if options.latency_column or not (found := _header(sample)):
        return False
    first, delimiter, names = found
    cells = (
        cell for number, text in sample if number > first for cell in split(text, delimiter)[1:]
    )
    return not any(map(names_a_latency, names)) and bool(
        options.latency_unit or any(map(has_a_latency_unit, cells))
    )


def read(sample: Sequence[Line], lines: Iterator[Line], options: ReadOptions) -> Rows:
    first, delimiter, names = _header(sample) or (0, ",", [])
    mark = decimal_mark(cell for _, text in sample for cell in split(text, delimiter)[1:])
    options.on_columns("latency from a column for each block")
    options.on_note(
        "A graph's points may be averages or repeats, whose tail is too thin for a promise."
    )
    quiet = replace(options, on_columns=lambda _: None, time_column=options.time_column and "none")
    reader = RowReader(Columns.find(["time", "latency"], quiet), quiet, mark)
    for number, text in rows_of(lines):
        time, *cells = split(text, delimiter)
        for name, cell in zip(names[1:], cells, strict=False) if number > first else ():
            for row in reader.read(number, [time, cell]) if cell else ():
                yield (
                    row._replace(block=name)
                    if isinstance(row, Reading)
                    else BadRow(number, f"{name}: {row.reason}")
                )
