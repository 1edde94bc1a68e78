"""Read a sheet of an .xlsx workbook as the lines of a tab-separated table."""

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
# Each XML tag costs the library time and memory. Real sheets pack one into several bytes, and
# Excel allows 65,490 styles.
_FREE_TAGS, _TAGS_PER_BYTE, _MOST_TAGS_OF_STYLES = 200_000, 2, 300_000


def sheet_lines(file: IO[bytes], chosen: str | None) -> Iterator[Line]:
    """Yield each row of a sheet that is not empty, as its number and its cells joined by tabs.

    `chosen` names the sheet. It may be None only if at most one sheet has any rows.
    """
    import openpyxl  # slow to load, and seldom needed

    try:
        with zipfile.ZipFile(file) as archive:  # zipfile stops at an entry's declared size
            check_growth(size_of(file), sum(entry.file_size for entry in archive.infolist()))
            _check_elements(archive, size_of(file))
        with warnings.catch_warnings(action="ignore"):  # it warns of styles, which are not read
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


def _check_elements(archive: zipfile.ZipFile, size: int) -> None:
    """Refuse a workbook that holds far more cells or styles than a real one of its size."""
    left = _FREE_TAGS + _TAGS_PER_BYTE * size
    for entry in archive.infolist():
        most, count = min(left, _MOST_TAGS_OF_STYLES) if "styles" in entry.filename else left, 0
        with archive.open(entry) as part:
            while chunk := part.read(2**20):
                if (count := count + chunk.count(b"<")) > most:
                    raise UsageError("It holds too many empty cells or styles. Save it as CSV.")
        left -= count


def _lines(sheet: Any) -> Iterator[Line]:
    sheet.reset_dimensions()  # the size that a sheet declares may be wrong, or vast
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
