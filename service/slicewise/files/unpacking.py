"""Open a plain file, a compressed file or standard input as bytes that can be read twice."""

import bz2
import gzip
import lzma
import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from slicewise.errors import UsageError

_PACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_ALWAYS_BYTES, _MOST_GROWTH, _MOST_BYTES = 16 * 2**20, 200, 4 * 2**30


def check_growth(packed_bytes: int, unpacked_bytes: int) -> None:
    """Raise UsageError if a file unpacks to so much that it could be a decompression bomb."""
    most_bytes = min(max(_ALWAYS_BYTES, _MOST_GROWTH * packed_bytes), _MOST_BYTES)
    if unpacked_bytes > most_bytes:
        raise UsageError(
            f"It unpacks to over {most_bytes >> 20:,} MiB. If that is right, unpack it yourself, "
            "or save it as CSV."
        )


def size_of(file: IO[bytes]) -> int:
    return os.fstat(file.fileno()).st_size


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """Open a file, or standard input for `-`, as seekable and uncompressed bytes."""
    with ExitStack() as files:
        try:
            file = sys.stdin.buffer if str(path) == "-" else files.enter_context(path.open("rb"))
            if file is sys.stdin.buffer or not file.seekable():
                shutil.copyfileobj(file, copy := files.enter_context(tempfile.TemporaryFile()))
                (file := copy).seek(0)
            start = file.read(8)
        except OSError as error:
            raise UsageError(f"Cannot read {path}: {error.strerror}.") from error
        file.seek(0)
        for mark, unpack in _PACKERS.items():
            if start.startswith(mark):
                _unpack(
                    unpack(file),
                    size_of(file),
                    copy := files.enter_context(tempfile.TemporaryFile()),
                )
                (file := copy).seek(0)
        yield file


def _unpack(packed: IO[bytes], packed_bytes: int, copy: IO[bytes]) -> None:
    try:
        while piece := packed.read(2**20):
            copy.write(piece)
            check_growth(packed_bytes, copy.tell())
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise UsageError(f"It cannot be unpacked: {error}.") from error
