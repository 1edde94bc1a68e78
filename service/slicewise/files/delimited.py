"""Split delimited text into rows and cells."""

import csv
import re
from collections.abc import Iterable, Iterator

from slicewise.files.readings import Line

DELIMITERS = ("\t", ";", ",", "|", "  ", " ")
_MOST_LINES_IN_A_ROW = 20


def split(text: str, delimiter: str) -> list[str]:
    """Split a row into cells.

    The delimiter " " stands for any run of spaces. Two spaces stand for a run of two or more, so
    that a name or a time may hold a single space.
    """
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


def rows_of(lines: Iterable[Line]) -> Iterator[Line]:
    """Yield the lines that are not blank or mere rules, joining those of a quoted cell.

    If a quote does not close within `_MOST_LINES_IN_A_ROW` lines, those lines stay apart.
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
