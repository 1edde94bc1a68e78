"""Give a workbook's sheet as the lines of a table."""

import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, time
from typing import IO, Any

from slicewise.errors import UsageError, suggest
from slicewise.files.readings import Line
from slicewise.files.unpacking import check_growth, size_of

MARK = b"PK\x03\x04"
_MOST_COLUMNS, _MOST_ROWS = 1000, 2**20


def sheet_lines(file: IO[bytes], chosen: str | None) -> Iterator[Line]:
    import openpyxl  # slow to load, and seldom needed

    try:
        with zipfile.ZipFile(file) as archive:  # it never unpacks more than an entry declares
            check_growth(size_of(file), sum(entry.file_size for entry in archive.infolist()))
        with warnings.catch_warnings(action="ignore"):  # of styles, which do not matter here
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: sheet for sheet in book.worksheets if next(_lines(sheet), None)}
        if chosen and chosen not in sheets:
            raise UsageError(
                f"--sheet: no sheet {chosen!r} has any rows. {suggest(chosen, sheets)}"
            )
        if len(sheets) > 1 and not chosen:
            raise UsageError(
                f"It has the sheets {', '.join(map(repr, sheets))}. Pick one with --sheet."
            )
        for name in [chosen] if chosen else sheets:
            yield from _lines(sheets[name])
    except UsageError:
        raise
    except Exception as error:  # the library names no errors of its own for a damaged file
        raise UsageError(
            f"It is no sound .xlsx workbook ({error!r:.120}). Unpack it, or save it as CSV."
        ) from error


def _lines(sheet: Any) -> Iterator[Line]:
    sheet.reset_dimensions()  # what it declares may be wrong, or vast
    for number, row in enumerate(sheet.iter_rows(), start=1):
        if number > _MOST_ROWS:
            raise UsageError(f"A sheet has at most {_MOST_ROWS:,} rows.")
        cells = [_text(cell) for cell in row[:_MOST_COLUMNS]]
        if any(cells):
            yield number, "\t".join(cells)


def _text(cell: Any) -> str:
    if isinstance(value := cell.value, date | time):
        return value.isoformat()
    if isinstance(value, int | float) and cell.number_format.endswith("%"):
        return f"{100 * value:.12g}%"
    return "" if value is None else " ".join(str(value).replace('"', "'").split())
