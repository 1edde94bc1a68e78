"""Read a file of measurements, whatever its format, a line at a time."""

import itertools
import os
from collections.abc import Callable, Iterator
from pathlib import Path

from slicewise.errors import UsageError
from slicewise.files.ping import is_ping, read_ping
from slicewise.files.readings import BadRow, Line, Reading, ReadOptions
from slicewise.files.tables import read_json_lines, read_table, starts_with_a_header
from slicewise.files.text import check_decoded, open_text

_SAMPLE_LINES = 2000
_LONGEST_LINE = 20_000


def read_measurements(
    path: Path, options: ReadOptions, on_progress: Callable[[int], None] = lambda _: None
) -> Iterator[Reading | BadRow]:
    """Raises UsageError where the whole file is in doubt. Progress is in bytes."""
    lines = _lines(path, options.encoding, on_progress)
    sample = list(itertools.islice(lines, _SAMPLE_LINES))
    starts = [text.lstrip()[:2] for _, text in sample[:50] if text.strip()]
    everything = itertools.chain(sample, lines)
    try:
        if starts[:1] in (["["], ["[{"], ["{"]):
            raise UsageError("This is one JSON document. Give an object on each line: jq -c '.[]'.")
        if any(start.startswith("{") for start in starts[:3]):
            yield from read_json_lines(everything, options)
        elif is_ping(sample[:50]) and not (options.latency_column or starts_with_a_header(sample)):
            yield from read_ping(everything)
        else:
            yield from read_table(sample, everything, options)
    except UsageError as error:
        raise UsageError(
            str(error) if str(error).startswith(str(path)) else f"{path}: {error}"
        ) from None


def _lines(path: Path, encoding: str | None, on_progress: Callable[[int], None]) -> Iterator[Line]:
    with open_text(path, encoding) as file:
        for number in itertools.count(1):
            if not (text := file.readline(_LONGEST_LINE)):
                return
            if number == 1 and (text.startswith("PK\x03\x04") or "\x00" in text.rstrip("\x00\n")):
                raise UsageError(f"{path} is not a text file. Unpack it, or save it as CSV.")
            if len(text) == _LONGEST_LINE:
                raise UsageError(f"{path}, line {number}: too long to be one measurement.")
            check_decoded(path, number, text)
            if number % 2000 == 0 and file.seekable():
                on_progress(os.lseek(file.fileno(), 0, os.SEEK_CUR))
            yield number, text.rstrip("\n\x1a").lstrip("\ufeff")
