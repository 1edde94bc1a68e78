"""The embedded store exits if a write finds its disk full, so writes stop a little before that."""

import os
from contextlib import suppress
from pathlib import Path

from slicewise.store.failures import Effect, StoreRefused

FULL = "The disk that holds the store is full. Free some space, and writes resume."

_KEPT_TO_FREE_BYTES = 16 * 2**20  # on a small disk, a twentieth of it
_LEAST_BYTES = 64 * 2**10
_NOTE_BYTES = 512


def room_for(folder: Path) -> Effect:
    try:
        disk = os.statvfs(folder)
    except OSError:
        return Effect.GROWS
    free_bytes, all_bytes = disk.f_bavail * disk.f_frsize, disk.f_blocks * disk.f_frsize
    if all_bytes and free_bytes < _LEAST_BYTES:  # some file systems give no size
        return Effect.READS
    return Effect.FREES if free_bytes < min(_KEPT_TO_FREE_BYTES, all_bytes // 20) else Effect.GROWS


def check_room(folder: Path, effect: Effect) -> None:
    if effect > (allows := room_for(folder)):
        raise StoreRefused(FULL, allows, store_full=True)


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
