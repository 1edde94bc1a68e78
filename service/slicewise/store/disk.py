"""Watch the free space on the embedded store's disk, and tell workers why that store stopped.

The server exits if a write finds its disk full, so writes are refused a little before that.
"""

import os
from contextlib import suppress
from pathlib import Path

from slicewise.store.failures import Effect, StoreRefused

FULL = "The disk that holds the store is full. Free some space, and writes resume."

_KEPT_TO_FREE_BYTES = 16 * 2**20  # kept for calls that free data; at most 5% of the disk
_LEAST_BYTES = 64 * 2**10
_NOTE_BYTES = 512


def room_for(folder: Path) -> Effect:
    """Return the greatest effect that the free space on the folder's disk allows."""
    try:
        disk = os.statvfs(folder)
    except OSError:
        return Effect.GROWS
    free_bytes, all_bytes = disk.f_bavail * disk.f_frsize, disk.f_blocks * disk.f_frsize
    if all_bytes and free_bytes < _LEAST_BYTES:  # some file systems give no size
        return Effect.READS
    return Effect.FREES if free_bytes < min(_KEPT_TO_FREE_BYTES, all_bytes // 20) else Effect.GROWS


def check_room(folder: Path, effect: Effect) -> None:
    """Raise StoreRefused if the disk is too full for a call with this effect."""
    if effect > (allows := room_for(folder)):
        raise StoreRefused(FULL, allows, store_full=True)


def note_trouble(folder: Path, text: str) -> None:
    """Write why the store stopped to a file that workers read. An empty text clears the note.

    The file has a fixed size and is overwritten in place, because the disk may be full.
    """
    with suppress(OSError):
        (folder / "trouble").touch()
        with (folder / "trouble").open("r+b") as note:
            note.write(text.encode()[:_NOTE_BYTES].ljust(_NOTE_BYTES))


def trouble(folder: Path) -> str:
    """Return the note on why the embedded store stopped, or "" if there is none."""
    with suppress(OSError):
        return (folder / "trouble").read_text(errors="ignore").strip()
    return ""
