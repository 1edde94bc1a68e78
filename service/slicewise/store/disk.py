"""The embedded store exits if a write finds its disk full, so writes stop a little before that."""

import os
from contextlib import suppress
from pathlib import Path

from slicewise.store.failures import Effect, StoreRefused

_KEPT_TO_FREE_BYTES = 16 * 2**20  # on a small disk, a twentieth of it
_LEAST_BYTES = 64 * 2**10
_NOTE_BYTES = 512


def check_room(folder: Path, effect: Effect) -> None:
    try:
        disk = os.statvfs(folder)
    except OSError:
        return
    if not disk.f_blocks:  # a file system that does not say
        return
    free_bytes, all_bytes = disk.f_bavail * disk.f_frsize, disk.f_blocks * disk.f_frsize
    if free_bytes < max(min(_KEPT_TO_FREE_BYTES, all_bytes // 20), _LEAST_BYTES):
        allows = Effect.READS if free_bytes < _LEAST_BYTES else Effect.FREES
        if effect > allows:
            detail = "The disk that holds the store is full. Free some space, and writes resume."
            raise StoreRefused(detail, allows, store_full=True)


def note_trouble(folder: Path, text: str) -> None:
    """Tell the workers why the store stopped. Written in place, as the disk may be full."""
    with suppress(OSError):
        (folder / "trouble").touch()
        with (folder / "trouble").open("r+b") as note:
            note.write(text.encode()[:_NOTE_BYTES].ljust(_NOTE_BYTES))


def trouble(folder: Path) -> str:
    with suppress(OSError):
        return (folder / "trouble").read_text(errors="ignore").strip()
    return ""
