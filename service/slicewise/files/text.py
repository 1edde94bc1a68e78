"""Open a text file, detecting UTF-8, UTF-16 or UTF-32. The user must name any other encoding."""

import codecs
import io
import re
from pathlib import Path
from typing import Any

from slicewise.errors import UsageError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODABLE = "\udc80"  # a lone surrogate, which no valid text holds
_MARK_UNDECODABLE = "slicewise-mark-undecodable"


def _mark_undecodable(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    # A UTF-16 or UTF-32 log that is still being written may end within a character. That spoils
    # only its last row.
    is_wide = error.encoding.startswith(("utf-16", "utf-32"))
    is_cut = is_wide and error.reason in ("truncated data", "unexpected end of data")
    return "\ufffd" if is_cut else _UNDECODABLE, error.end


codecs.register_error(_MARK_UNDECODABLE, _mark_undecodable)


def open_text(path: Path, encoding: str | None = None) -> io.TextIOWrapper:
    try:
        return as_text(path.open("rb"), encoding)
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}.") from error


def as_text(raw: Any, encoding: str | None) -> io.TextIOWrapper:
    """Wrap a binary file as text, in `encoding` or else in the detected UTF-8, UTF-16 or UTF-32.

    An `encoding` of utf-8, utf-16 or utf-32 is ignored in favour of detection. Undecodable bytes
    raise no error here. They are marked, so that `check_decoded` can name their line.
    """
    try:
        if encoding:
            b"a".decode(encoding, _MARK_UNDECODABLE)
    except (LookupError, UnicodeError):
        raise UsageError(f"--encoding: {encoding!r} is unknown. Try cp1252 or utf-16.") from None
    # Python's own utf-16 and utf-32 refuse a file that has no byte order mark.
    if not encoding or codecs.lookup(encoding).name in ("utf-8", "utf-16", "utf-32"):
        encoding = _detect(raw.peek(512)[:512])
    return io.TextIOWrapper(raw, encoding, _MARK_UNDECODABLE)


def check_decoded(path: Path, file: io.TextIOWrapper, text: str, first_line: int = 1) -> None:
    """Raise UsageError if a text from this file holds bytes that could not be decoded.

    One legacy code page cannot be told from another, so the user is asked to name the encoding.
    """
    if (place := text.find(_UNDECODABLE)) < 0:
        return
    line_number = first_line + text.count("\n", 0, place)
    encoding = re.sub(r"-(SIG|LE|BE)$", "", file.encoding.upper())
    advice = (
        "Name the file's encoding with --encoding (on Western Windows, cp1252)."
        if encoding == "UTF-8"
        else "The file is damaged, or needs another --encoding."
    )
    raise UsageError(f"{path}, line {line_number}: this is not {encoding} text. {advice}")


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
