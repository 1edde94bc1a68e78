"""Split delimited text into rows and cells."""

import csv
import re
from collections.abc import Iterable, Iterator

from slicewise.files.readings import Line

DELIMITERS = ("\t", ";", ",", "|", "  ", " ")
_MOST_LINES_IN_A_ROW = 20


def split(text: str, delimiter: str) -> list[str]:
    """Split a row into cells.

    The delimiter " " stands for any run of spaces. A delimiter of two spaces stands for a tab or a
    run of two or more spaces, so that a cell may hold a single space. A quoted cell is never split.
    """
    if delimiter == " ":  # a unit in brackets stays with its name
        cells = re.findall(r'"[^"]*"|\S+(?:\s[(\[][^\d\s]+[)\]])?', text)
        return [cell.strip('"').strip() for cell in cells]
    if delimiter == "  ":
        cells = re.findall(r'"[^"]*"(?=\s\s|\t|$)|\S+(?:[^\S\t]\S+)*', text.strip())
        return [cell.strip('"') for cell in cells or [""]]
    if '"' not in text:
        return [cell.strip() for cell in text.split(delimiter)]
    try:
        return [
            c.strip() for c in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error:
        return [text]


def rows_of(lines: Iterable[Line]) -> Iterator[Line]:
    """Yield each row with its first line's number, joining the lines that a quoted cell spans.

    Blank lines and separators such as `----` are skipped. If a quote does not close within
    `_MOST_LINES_IN_A_ROW` lines, those lines stay apart.
    """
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
