"""Read delimited text, such as CSV, in which one column holds a latency."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from slicewise.errors import UsageError
from slicewise.files.cells import (
    RowReader,
    could_be_grouped,
    decimal_mark,
    doubt_about,
    looks_like_a_latency,
)
from slicewise.files.columns import LATENCY_UNITS, Columns, names_a_latency, unit_factor
from slicewise.files.delimited import DELIMITERS, rows_of, split
from slicewise.files.losses import NumberedRows
from slicewise.files.names import same_name
from slicewise.files.readings import AVERAGES, BadRow, Line, Reading, ReadOptions, Rows

_HEADER_WITHIN_LINES = 100
_ROWS_THAT_CONFIRM = 30
# The flags to assume for programs whose headers give no units, by the columns that identify each.
_PROGRAMS: dict[frozenset[str], dict[str, Any]] = {
    frozenset({"server id", "sponsor", "ping"}): {"latency_unit": "ms", "lost_value": [1_800_000]},
    frozenset({"pingavg", "pingloss"}): {"latency_unit": "ms", "load_column": "none"},
}
_TWAMP_LIGHT = {"snd#", "rcv#", "rtt"}  # twamp-light-client's, whose times are in milliseconds


class _Header(NamedTuple):
    line: int
    delimiter: str
    names: list[str]
    units: Sequence[str] = ()

    def fits(self, cells: Sequence[str]) -> bool:
        return len(cells) >= len(self.names) and not any(cells[len(self.names) :])

    def padded(self, cells: list[str], needed: int) -> list[str]:
        """Add the empty cells that a row omits at its end, if the row has the column `needed`.

        A row that is split at spaces is never padded, since its missing cell could be any of them.
        """
        may_omit = len(cells) > needed and self.delimiter[0] != " "
        return cells + [""] * (len(self.names) - len(cells)) if may_omit else cells


def recognises(sample: Sequence[Line], options: ReadOptions) -> bool:
    return True


def _find_header(sample: Sequence[Line], options: ReadOptions) -> _Header:
    """Find the line that names a latency column and is best matched by the rows below it.

    Checking the rows keeps a title that mentions latency from being taken for the header.
    """
    chosen, found = options.latency_column, []
    for place, (number, text) in enumerate(sample[:_HEADER_WITHIN_LINES]):
        for preference, delimiter in enumerate(DELIMITERS):
            names = split(text.lstrip("# "), delimiter)
            while names and not names[-1]:
                names.pop()
            latencies = [
                i
                for i, n in enumerate(names)
                if (same_name(n, chosen) if chosen else names_a_latency(n))
            ]
            if not latencies or any(
                re.search("[,;\t|]", n) for n in names if len(names) == 1 or delimiter[0] == " "
            ):
                continue
            header = _Header(number, delimiter, names)
            rows = [split(row, delimiter) for _, row in sample[place + 1 :][:_ROWS_THAT_CONFIRM]]
            good = [
                header.fits(r := header.padded(row, latencies[-1]))
                and any(looks_like_a_latency(r[i]) for i in latencies)
                for row in rows
            ]
            found.append(
                ((any(good), any(good[:1]), len(names) > 1, sum(good), -preference), header)
            )
    if not found:
        wanted = f"a column {chosen!r}" if chosen else "a latency column, such as latency_ms or rtt"
        raise UsageError(
            f"No header names {wanted}. Line {sample[0][0]} reads {sample[0][1]!r:.200}. "
            "Add a header, or give --latency-column the column's name or its number."
        )
    return max(found, key=lambda candidate: candidate[0])[1]


def _numbered(sample: Sequence[Line], chosen: str) -> _Header | None:
    """Make up the header 1, 2, 3 and so on, for a `--latency-column` that is a column's number.

    Return None unless `chosen` is a number, and the first row has a latency in that column.
    """
    first = next((text for _, text in sample if not text.startswith("#")), "")
    if re.fullmatch("[1-9][0-9]{0,2}", chosen):
        for delimiter in DELIMITERS:
            cells = split(first, delimiter)
            is_split = len(cells) > 1 or delimiter == DELIMITERS[-1]
            if (
                is_split
                and len(cells) >= int(chosen)
                and looks_like_a_latency(cells[int(chosen) - 1])
            ):
                return _Header(0, delimiter, [str(number + 1) for number in range(len(cells))])
    return None


def _header_of(sample: Sequence[Line], options: ReadOptions) -> _Header:
    chosen = options.latency_column or ""
    numbered = _numbered(sample, chosen)
    if numbered:  # unless the first row is a header, in which a column is named by that number
        first = split(sample[0][1], numbered.delimiter)
        if chosen not in first or not any(re.fullmatch(r"[^\W\d]+", cell) for cell in first):
            return numbered
    return _with_units(_find_header(sample, options), sample)


def _with_units(header: _Header, sample: Sequence[Line]) -> _Header:
    """Return the header with the row of units below it, if the table has such a row."""
    for number, text in [line for line in sample if line[0] > header.line][:1]:
        units = [cell.strip("()[]") for cell in split(text.lstrip("# "), header.delimiter)]
        pairs = list(zip(header.names, units + [""] * len(header.names), strict=False))
        if not any(map(looks_like_a_latency, units)) and any(
            unit_factor(u, LATENCY_UNITS) and len(u.split()) == 1 for _, u in pairs
        ):
            return header._replace(line=number, units=[unit for _, unit in pairs])
    return header


def _for_its_program(header: _Header, options: ReadOptions) -> ReadOptions:
    """Return the options with the defaults for the program that wrote this header, if known."""
    if {name.casefold() for name in header.names} >= _TWAMP_LIGHT:
        return replace(options, latency_unit=options.latency_unit or "ms")
    for names, flags in _PROGRAMS.items():
        if names <= {name.casefold() for name in header.names}:
            options.on_note(AVERAGES)
            return replace(options, **{k: v for k, v in flags.items() if not getattr(options, k)})
    return options


def read(sample: Sequence[Line], lines: Iterator[Line], options: ReadOptions) -> Rows:
    if not (sample := list(rows_of(sample))):
        return
    header = _header_of(sample, options)
    options = _for_its_program(header, options)
    columns = Columns.find(header.names, options, header.units)
    needed = columns.latency.index if columns.latency else 0
    rows = [
        header.padded(split(text, header.delimiter), needed)
        for number, text in sample
        if number > header.line
    ]
    numeric = [column.index for column in (columns.latency, columns.load) if column]
    numbers = [row[i] for row in rows if header.fits(row) for i in numeric]
    mark = decimal_mark(numbers)
    if not (mark or options.decimal) and header.delimiter == ";":
        # A table usually has semicolons between its cells because its decimal mark is a comma.
        if any("," in number for number in numbers):
            mark = ","
        elif doubtful := [number for number in numbers if could_be_grouped(number, by=".")]:
            raise doubt_about(doubtful[0])
    rows, gaps = [row for row in rows if header.fits(row)], None
    if columns.losses.numbering is not None:
        gaps = NumberedRows(columns.losses.numbering, rows)
        if not gaps.counts_probes:
            columns, gaps = replace(columns, losses=replace(columns.losses, numbering=None)), None
    reader = RowReader(columns, options, mark, rows)

    for number, text in rows_of(lines):
        if number <= header.line:
            continue
        cells = header.padded(split(text, header.delimiter), needed)
        if cells[: len(header.names)] == header.names:  # files were joined
            continue
        shape = f"it has {len(cells)} cells, and the header has {len(header.names)}"
        for row in reader.read(number, cells) if header.fits(cells) else [BadRow(number, shape)]:
            if isinstance(row, BadRow) and _is_another_header(cells, header):
                raise UsageError(f"Line {number} is another header. Import each table on its own.")
            if gaps and header.fits(cells):  # a row that is skipped still fills its place
                place = row if isinstance(row, Reading) else reader.reading_of(number, cells)
                yield from gaps.losses_before(cells, place)
            if not (isinstance(row, BadRow) and text.startswith("#")):
                yield row
    yield from gaps.rest() if gaps else ()


def _is_another_header(cells: Sequence[str], header: _Header) -> bool:
    has_a_number = any(map(looks_like_a_latency, cells))
    is_wide_enough = len(cells) >= min(len(header.names), 2) and not cells[0].startswith("#")
    return is_wide_enough and not has_a_number and any(map(names_a_latency, cells))
