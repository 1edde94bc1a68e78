"""Write the log to standard error as JSON lines.

A thread writes the lines, so a slow reader can cause lines to be dropped but never delays a
request.
"""

import atexit
import json
import logging
import os
import threading
import time
from collections import deque
from contextlib import suppress
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

from pydantic_core import PydanticSerializationError, to_json

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_FLUSH_EVERY_S = 0.05
_PIPE_BYTES = 4096  # up to this, a write is not mixed with another worker's
_lines: deque[dict[str, Any]] = deque(maxlen=20_000)

write = _lines.append
"""Queue a line. Its `time` is in seconds since 1970."""


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        line = {
            "time": record.created,
            "level": record.levelname.lower(),
            "event": record.getMessage(),
        }
        if request_id.get():
            line["request_id"] = request_id.get()
        if record.exc_info:
            line["traceback"] = logging.Formatter().formatException(record.exc_info)
        write(line)


def start() -> None:
    """Send this process's `logging` records to the JSON log. A second call does nothing."""
    root = logging.getLogger()
    if any(isinstance(handler, _Handler) for handler in root.handlers):
        return
    root.addHandler(_Handler())
    threading.Thread(target=_keep_flushing, daemon=True).start()
    atexit.register(finish)


def finish() -> None:
    """Wait up to half a second for the queued lines to be written."""
    deadline_s = time.monotonic() + 0.5
    while _lines and time.monotonic() < deadline_s:
        time.sleep(_FLUSH_EVERY_S)


def _keep_flushing() -> None:
    while True:
        time.sleep(_FLUSH_EVERY_S)
        text = b""
        for _ in range(len(_lines)):
            line = _encode(_lines.popleft())
            if len(text) + len(line) > _PIPE_BYTES:
                _send(text)
                text = b""
            text += line
        _send(text)


def _encode(line: dict[str, Any]) -> bytes:
    line["time"] = datetime.fromtimestamp(line["time"], UTC)
    try:
        return to_json(line, ensure_ascii=True) + b"\n"
    except PydanticSerializationError:  # text that is not valid Unicode
        return json.dumps(line, default=str).encode() + b"\n"


def _send(text: bytes) -> None:
    with suppress(OSError):
        while text:
            text = text[os.write(2, text) :]
