"""Read measurements from delimited text and from JSON Lines."""

import csv
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from slicewise.errors import UsageError
from slicewise.files.cells import (
    RowReader,
    could_be_grouped,
    decimal_mark,
    doubt_about,
    looks_like_a_latency,
)
from slicewise.files.columns import Columns, names_a_latency, same_name
from slicewise.files.readings import BadRow, Line, Reading, ReadOptions

_DELIMITERS = ("\t", ";", ",", "|", "  ", " ")
_HEADER_WITHIN_LINES = 100
_ROWS_THAT_CONFIRM = 30
_MOST_LINES_IN_A_ROW = 20
_COLUMN_FLAGS = 5


def _split(text: str, delimiter: str) -> list[str]:
    """Spaces come in runs: any run, or, for names and times that hold one, runs of two or more."""
    if delimiter == " ":  # a unit in brackets stays with its name
        cells = re.findall(r'"[^"]*"|\S+(?:\s[(\[][^\d\s]+[)\]])?', text)
        return [cell.strip('"').strip() for cell in cells]
    if delimiter == "  ":
        return [cell.strip('"') for cell in re.split(r"\s{2,}|\t", text.strip())]
    if '"' not in text:
        return [cell.strip() for cell in text.split(delimiter)]
    try:
        return [
            c.strip() for c in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error:
        return [text]


def _rows(lines: Iterable[Line]) -> Iterator[Line]:
    """The lines that hold something, with a quoted cell's lines joined if it ends soon."""
    held: list[Line] = []
    for number, text in lines:
        opens_or_closes = text.count('"') % 2 and (held or re.search(r'(^|[,;\t|])"', text))
        if held and opens_or_closes and re.search(r'"([,;\t|]|$)', text):
            yield held[0][0], " ".join([*(part for _, part in held), text])
            held = []
        elif held or opens_or_closes:
            held.append((number, text))
            if len(held) > _MOST_LINES_IN_A_ROW:
                yield from (line for line in held if line[1].strip())
                held = []
        elif text.strip(' \t\xa0,;|"-=+'):
            yield number, text
    yield from (line for line in held if line[1].strip())


class _Header(NamedTuple):
    line: int
    delimiter: str
    names: list[str]

    def fits(self, cells: Sequence[str]) -> bool:
        return len(cells) >= len(self.names) and not any(cells[len(self.names) :])


def _find_header(sample: Sequence[Line], options: ReadOptions) -> _Header:
    """The line that names a latency and is followed by rows of its shape. A title is neither."""
    chosen, found = options.latency_column, []
    for place, (number, text) in enumerate(sample[:_HEADER_WITHIN_LINES]):
        for preference, delimiter in enumerate(_DELIMITERS):
            names = _split(text.lstrip("# "), delimiter)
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
            rows = [_split(row, delimiter) for _, row in sample[place + 1 :][:_ROWS_THAT_CONFIRM]]
            good = [
                header.fits(r) and any(looks_like_a_latency(r[i]) for i in latencies) for r in rows
            ]
            found.append(
                ((any(good), any(good[:1]), len(names) > 1, sum(good), -preference), header)
            )
    if not found:
        wanted = f"a column {chosen!r}" if chosen else "a latency column, such as latency_ms or rtt"
        raise UsageError(
            f"No header names {wanted}. Line {sample[0][0]} reads {sample[0][1]!r:.200}. "
            "Add a header, or name the column with --latency-column."
        )
    return max(found, key=lambda candidate: candidate[0])[1]


def read_table(
    sample: Sequence[Line], lines: Iterable[Line], options: ReadOptions
) -> Iterator[Reading | BadRow]:
    """`sample` is the start of `lines`."""
    if not (sample := list(_rows(sample))):
        return
    header = _find_header(sample, options)
    columns = Columns.find(header.names, options)
    rows = [_split(text, header.delimiter) for number, text in sample if number > header.line]
    numeric = [column.index for column in (columns.latency, columns.load) if column]
    numbers = [row[i] for row in rows if header.fits(row) for i in numeric]
    mark = decimal_mark(numbers)
    if not (mark or options.decimal) and header.delimiter == ";":
        # Semicolons separate cells where the comma is taken, as the decimal mark.
        if any("," in number for number in numbers):
            mark = ","
        elif doubtful := [number for number in numbers if could_be_grouped(number, by=".")]:
            raise doubt_about(doubtful[0])
    reader = RowReader(columns, options, mark)

    for number, text in _rows(lines):
        if number <= header.line:
            continue
        cells = _split(text, header.delimiter)
        if cells[: len(header.names)] == header.names:  # files were joined
            continue
        shape = f"it has {len(cells)} cells, and the header has {len(header.names)}"
        result = reader.read(number, cells) if header.fits(cells) else BadRow(number, shape)
        if isinstance(result, Reading):
            yield result
        elif _is_another_header(cells, header):
            raise UsageError(f"Line {number} is another header. Import each table on its own.")
        elif not text.startswith("#"):
            yield result


def _is_another_header(cells: Sequence[str], header: _Header) -> bool:
    has_a_number = any(map(looks_like_a_latency, cells))
    is_wide_enough = len(cells) >= min(len(header.names), 2) and not cells[0].startswith("#")
    return is_wide_enough and not has_a_number and any(map(names_a_latency, cells))


def starts_with_a_header(sample: Sequence[Line]) -> bool:
    first = next((text for _, text in sample if text.strip()), "")
    cells = re.split("[,;\t|]", first)
    return len(cells) > 1 and any(map(names_a_latency, cells))


def read_json_lines(lines: Iterable[Line], options: ReadOptions) -> Iterator[Reading | BadRow]:
    @lru_cache(maxsize=256)
    def reader_for(names: tuple[str, ...]) -> RowReader:
        # A line may leave out a field that a flag names, such as the latency of a lost probe.
        columns = Columns.find([*names, *_absent(names, options)], options)
        return RowReader(columns, options)

    named_a_latency = False
    for number, text in lines:
        if not text.strip():
            continue
        try:
            fields = _flat(json.loads(text, parse_float=str))
        except (ValueError, AttributeError, RecursionError):
            yield BadRow(number, "it is not a JSON object")
            continue
        result = reader_for(tuple(fields)).read(number, [*fields.values(), *[""] * _COLUMN_FLAGS])
        named_a_latency |= isinstance(result, Reading) or "no latency" not in result.reason
        yield result
    if not named_a_latency:
        raise UsageError("No line has a field such as latency_ms. Name it with --latency-column.")


def _absent(names: Sequence[str], options: ReadOptions) -> list[str]:
    chosen = [name for flag, name in vars(options).items() if flag.endswith("_column") and name]
    return [name for name in chosen if not any(same_name(name, known) for known in names)]


def _flat(fields: Any, prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for name, value in fields.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = "" if value is None else str(value).strip()
    return flat
