"""Walk a large JSON document one small value at a time.

Parsed whole, a document of tiny objects takes thirty times its size in memory.
"""

import codecs
import json
import re
from collections.abc import Iterator
from typing import Any

LARGEST_VALUE = 16 * 2**20  # in characters; any network document fits, however it is formatted

_skip_space = re.compile(r"[ \t\n\r]*").match
_decode = json.JSONDecoder().raw_decode


class JsonStream:
    """A reader that steps through a JSON document.

    Every method raises ValueError or RecursionError where the text is not JSON.
    """

    def __init__(self, document: bytes) -> None:
        self._rest = memoryview(document)
        self._decoder = codecs.getincrementaldecoder(json.detect_encoding(document))()
        self._text, self._at = "", 0

    def peek(self) -> str:
        """Return the next character that is not white space, or "" at the end of the document."""
        while True:
            if space := _skip_space(self._text, self._at):
                self._at = space.end()
            if len(self._text) - self._at >= LARGEST_VALUE or not self._rest:
                return self._text[self._at : self._at + 1]
            part, self._rest = self._rest[:LARGEST_VALUE], self._rest[LARGEST_VALUE:]
            more = self._decoder.decode(part, final=not self._rest)
            self._text, self._at = self._text[self._at :] + more, 0

    def value(self) -> Any:
        self.peek()
        try:
            value, self._at = _decode(self._text, self._at)
        except json.JSONDecodeError as error:
            cause = f", or a value is over {LARGEST_VALUE >> 20} MiB" if self._rest else ""
            raise ValueError(f"{error.msg.removesuffix(' at')}{cause}") from None
        return value

    def items(self) -> Iterator[Any]:
        """Yield the items of the array that comes next."""
        for _ in self._members("[", "]"):
            yield self.value()

    def names(self) -> Iterator[str]:
        """Yield the names of the object that comes next. The caller must read each name's value."""
        for _ in self._members("{", "}"):
            if self.peek() != '"':
                raise ValueError("Expecting a name")
            name: str = self.value()
            self._take(":")
            yield name

    def _members(self, opening: str, closing: str) -> Iterator[None]:
        self._take(opening)
        if self.peek() == closing:
            self._at += 1
            return
        yield
        while self._take(f",{closing}") == ",":
            yield

    def _take(self, expected: str) -> str:
        if not (found := self.peek()) or found not in expected:
            raise ValueError(f"Expecting {' or '.join(map(repr, expected))}")
        self._at += 1
        return found
