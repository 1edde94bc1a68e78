"""Read the objects of a JSON file: one document, a list, or one object on each line."""

import io
import json
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from slicewise.errors import UsageError
from slicewise.files.readings import Line
from slicewise.files.text import check_decoded

Item = tuple[int, Any]
"""A value's line number or place in a list, and the value. A line that is not JSON gives None."""

_MOST_CHARACTERS = 128 * 2**20  # parsed, a document takes many times its size
_is_a_list = re.compile(r"\s*\[\s*[{\]]").match


def is_json(start: str) -> bool:
    """Say whether a file that starts with this text looks like JSON or JSON Lines."""
    lines = [line.lstrip() for line in start.lstrip("\ufeff").splitlines() if line.strip()]
    return bool(_is_a_list(start)) or any(line.startswith("{") for line in lines[:3])


def of_document(path: Path, file: io.TextIOWrapper) -> Iterator[Item] | None:
    """Return the items of a file that is one JSON document, or None if it is JSON Lines.

    A list gives one item for each of its members. Any other document is a single item.
    """
    starts = [file.readline(4096) for _ in range(10)]
    if (
        not _is_a_list("".join(starts))
        and sum(isinstance(_parsed(line), dict) for line in starts if line[:1] == "{") > 1
    ):
        return None
    file.seek(0)
    if len(text := file.read(_MOST_CHARACTERS)) == _MOST_CHARACTERS:
        raise UsageError(
            "This JSON document is too large. Give an object on each line: jq -c '.[]'."
        )
    check_decoded(path, file, text)
    try:
        found = json.loads(text)
    except (ValueError, RecursionError) as error:
        if _is_a_list(text) or text.split(maxsplit=1)[0] == "{":
            raise UsageError(f"It is not valid JSON: {error}.") from error
        return None
    return enumerate(found if isinstance(found, list) else [found], start=1)


def of_lines(lines: Iterable[Line]) -> Iterator[Item]:
    """Return the items of a JSON Lines file."""
    return ((number, _parsed(text)) for number, text in lines if text.strip())


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def number_in(value: Any) -> float | None:
    """Return a number, or its text, as a finite float. Return None for anything else."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) and not isinstance(value, bool) else None
