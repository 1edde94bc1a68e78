"""Read a file of measurements, whatever its format.

Each format is a module with `recognises`, which looks at the file's start, and `read`.
"""

import io
import itertools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, Protocol, TypeVar

from slicewise import limits
from slicewise.errors import UsageError, suggest
from slicewise.files import json_objects, workbooks
from slicewise.files.formats import (
    atlas,
    fping,
    influx,
    iperf3,
    irtt_json,
    irtt_text,
    mtr,
    ping,
    prometheus,
    records,
    smokeping,
    sockperf,
    table,
    wide,
)
from slicewise.files.readings import BadRow, Line, Reading, ReadOptions, Rows
from slicewise.files.text import as_text, check_decoded
from slicewise.files.unpacking import opened

_SAMPLE_ITEMS = 2000
_LONGEST_LINE = 20_000
_SERIES_NAMED = 6
_TERMINAL_CODE = re.compile(r"\x1b\[[\d;?]*[A-Za-z]")  # `script` and `tee` keep colours

Item = TypeVar("Item", contravariant=True)


class Format(Protocol[Item]):
    """The interface of a module in `formats`.

    Its items are lines of text, or JSON objects. `sample` holds the first few, and `items` yields
    them all, from the start.
    """

    def recognises(self, sample: Sequence[Item], options: ReadOptions) -> bool: ...

    def read(self, sample: Sequence[Item], items: Iterator[Item], options: ReadOptions) -> Rows: ...


# The first format that recognises a file reads it. The last in each list takes any file.
_TEXT_FORMATS: Sequence[Format[Line]] = (
    irtt_text,
    sockperf,
    smokeping,
    fping,
    ping,
    mtr,
    influx,
    wide,
    table,
)
_JSON_FORMATS: Sequence[Format[tuple[int, Any]]] = (prometheus, iperf3, irtt_json, atlas, records)


def read_measurements(
    path: Path, options: ReadOptions, on_progress: Callable[[float], None] = lambda _: None
) -> Rows:
    """Yield a file's readings, and a `BadRow` for each row that cannot be read.

    Raises UsageError if the file as a whole cannot be read, or is ambiguous. `on_progress` is given
    the share of the file that has been read.
    """
    try:
        with opened(path) as file:
            for row in _read_any(path, file, options, on_progress):
                yield _in_range(row)
    except UsageError as error:
        is_named = str(error).startswith((f"{path},", f"{path} is", "Cannot read"))
        raise UsageError(str(error) if is_named else f"{path}: {error}") from None


def _read_any(
    path: Path, file: IO[bytes], options: ReadOptions, on_progress: Callable[[float], None]
) -> Rows:
    start, _ = file.read(len(workbooks.MARK)), file.seek(0)
    if start == workbooks.MARK:
        return _read(_TEXT_FORMATS, workbooks.sheet_lines(file, options.sheet), options)
    text = as_text(file, options.encoding)
    is_json, _ = json_objects.is_json(text.read(4096)), text.seek(0)
    if not is_json:
        return _read(_TEXT_FORMATS, _lines(path, text, on_progress), options)
    objects = json_objects.of_document(path, text) or json_objects.of_lines(
        _lines(path, text, on_progress)
    )
    return _read(_JSON_FORMATS, objects, options)


def _read(formats: Sequence[Format[Item]], items: Iterator[Item], options: ReadOptions) -> Rows:
    sample = list(itertools.islice(items, _SAMPLE_ITEMS))
    found = next(each for each in formats if each.recognises(sample, options))
    rows = found.read(sample, itertools.chain(sample, items), options)
    # A plain table's other columns only hint at series, so there a mixture is no error.
    return _one_series_a_block(rows, options, may_mix=found in (table, records, ping))


def _one_series_a_block(rows: Rows, options: ReadOptions, may_mix: bool) -> Rows:
    """Yield the rows of the series that `--series` chose, or all rows if it chose none.

    At the end, raise UsageError if several series went to one block. With `may_mix` that is only a
    warning, and `--series all` allows it.
    """
    wanted, seen = options.series, dict[str, None]()
    by_block: dict[tuple[str | None, str | None], dict[str, None]] = {}
    for row in rows:
        if isinstance(row, Reading):
            if len(seen) < 1000:
                seen[row.series] = None
            if wanted not in (None, "all", row.series) and wanted not in row.series.split():
                continue
            if len(names := by_block.setdefault((row.domain, row.block), {})) <= _SERIES_NAMED:
                names[row.series] = None
        yield row
    if wanted and seen and not by_block:
        raise UsageError(f"--series: there is no {wanted!r}. {suggest(wanted, seen)}")
    mixed = next(
        (list(filter(None, n)) for n in by_block.values() if len(n.keys() - {""}) > 1), None
    )
    if mixed and wanted != "all":
        named = ", ".join(map(repr, mixed[:_SERIES_NAMED])) + ", …" * (len(mixed) > _SERIES_NAMED)
        message = f"Several series go to one block: {named}. Pass --series with one, or `all`."
        if not may_mix:
            raise UsageError(message)
        options.on_note(message)


def _in_range(row: Reading | BadRow) -> Reading | BadRow:
    if isinstance(row, Reading):
        for value, most in ((row.latency_ms, limits.LATENCY_MS), (row.load_mbps, limits.LOAD_MBPS)):
            if not 0 <= (value or 0) <= most:
                return BadRow(
                    row.line, f"{value:g} is {'negative' if (value or 0) < 0 else 'out of range'}"
                )
    return row


def _lines(
    path: Path, file: io.TextIOWrapper, on_progress: Callable[[float], None]
) -> Iterator[Line]:
    file.seek(0)
    for number in itertools.count(1):
        if not (text := file.readline(_LONGEST_LINE)):
            return
        if number == 1 and "\x00" in text.rstrip("\x00\n"):
            raise UsageError(f"{path} is not a text file. Unpack it, or save it as CSV or .xlsx.")
        if len(text) == _LONGEST_LINE:
            raise UsageError(f"{path}, line {number}: too long to be one measurement.")
        check_decoded(path, file, text, number)
        if number % 2000 == 0:
            on_progress(os.lseek(file.fileno(), 0, os.SEEK_CUR) / os.fstat(file.fileno()).st_size)
        yield number, _TERMINAL_CODE.sub("", text).rstrip("\n\x1a").lstrip("\ufeff")
