"""Open a text file in whatever encoding it was saved."""

import codecs
import io
from pathlib import Path
from typing import Any

from slicewise.errors import UsageError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def open_text(path: Path, encoding: str | None = None) -> io.TextIOWrapper:
    try:
        return as_text(path.open("rb"), encoding)
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}.") from error


def as_text(raw: Any, encoding: str | None) -> io.TextIOWrapper:
    """Wrap a binary file as text. Unless a legacy encoding is given, detect UTF-8, 16 or 32.

    Undecodable bytes become surrogates, so that `check_decoded` can name their line. In UTF-16 and
    UTF-32 they become U+FFFD, which is not reported.
    """
    try:
        if encoding:
            "".encode(encoding)
    except LookupError:
        raise UsageError(f"--encoding: {encoding!r} is unknown. Try cp1252 or utf-16.") from None
    # Python's own utf-16 refuses a file that has no byte order mark.
    if not encoding or codecs.lookup(encoding).name in ("utf-8", "utf-16"):
        encoding = _detect(raw.peek(512)[:512])
    errors = "replace" if codecs.lookup(encoding).name[:6] in ("utf-16", "utf-32") else None
    return io.TextIOWrapper(raw, encoding, errors or "surrogateescape")


def check_decoded(path: Path, line_number: int, text: str) -> None:
    """Raise UsageError if a line holds bytes that could not be decoded.

    One legacy code page cannot be told from another, so the user is asked to name the encoding.
    """
    if not text.isascii() and any("\udc80" <= character <= "\udcff" for character in text):
        raise UsageError(
            f"{path}, line {line_number}: this is not UTF-8 text. "
            "Name the file's encoding with --encoding (on Western Windows, cp1252)."
        )


def _detect(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a byte order mark, UTF-16 shows as a zero beside every Latin letter.
    if start[1::2].count(0) > len(start) / 4:
        return "utf-16-le"
    if start[::2].count(0) > len(start) / 4:
        return "utf-16-be"
    return "utf-8-sig"
