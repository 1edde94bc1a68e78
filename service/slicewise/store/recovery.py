"""Explain why the embedded store stopped, and deal with damage to its append-only file."""

import logging
import os
import re
import shlex
from contextlib import suppress
from pathlib import Path
from typing import IO

from slicewise.store import disk
from slicewise.store.failures import Effect

log = logging.getLogger(__name__)

_STEP_BYTES = 2**16
_LOSS = (
    "After a crash, that write was never acknowledged. If the file was copied or the disk is "
    "failing, acknowledged ones may be gone."
)
_CHECKER = "valkey-check-aof"  # run under this name, the server is its own repair tool
_TELLING = re.compile(r"error|can't|fail|bad |unable|unexpected|invalid", re.I)


class ServerLog:
    """The part of the server's log that it has written since it was last started."""

    def __init__(self, path: Path) -> None:
        self.path, self._start = path, 0

    def open(self) -> IO[bytes]:
        """Open the log for a new server to append to. `lines` then leaves out the earlier lines."""
        output = self.path.open("ab")
        self._start = output.tell()
        return output

    def lines(self) -> list[str]:
        with suppress(OSError), self.path.open("rb") as file:
            file.seek(self._start)
            text = file.read().decode(errors="replace")
            return [line.partition(" # ")[2] or line for line in text.splitlines()]
        return []


def why_it_stopped(folder: Path, server_log: ServerLog, exit_status: int | None) -> str:
    """Return why the server stopped: a full disk, a signal, or the last errors in its log."""
    if disk.room_for(folder) < Effect.GROWS:  # on a full disk the server cannot log the cause
        return disk.FULL
    if exit_status is not None and exit_status < 0:
        return f"It was ended by signal {-exit_status}."
    telling = [x for x in server_log.lines() if _TELLING.search(x) and "overcommit" not in x]
    # The server's own advice names a tool that is not installed.
    causes = [line.partition(": make a backup")[0].rstrip(".") for line in telling[-2:]]
    return f"{'. '.join(causes) or 'It gave no cause'} (see {server_log.path})."


def repair_advice(folder: Path, server_log: ServerLog, binary: Path) -> str:
    """Return instructions for repairing a damaged append-only file, or "" if the log names none.

    This also links the repair tool into the folder, so that the instructions work as printed.
    """
    damaged = re.search(r"append only file ([\w.]+\.incr\.aof)", "\n".join(server_log.lines()))
    if not damaged:
        return ""
    with suppress(OSError):
        (folder / _CHECKER).unlink(missing_ok=True)
        (folder / _CHECKER).symlink_to(binary)
    files = folder / "appendonlydir"
    copying = ["cp", "-R", str(files), f"{files}.damaged"]
    # Given the manifest, as the server advises, the tool fails on a base file that is intact.
    fixing = [str(folder / _CHECKER), "--fix", str(files / damaged[1])]
    return (
        "\nIts file is damaged. Restore a backup, or keep a copy and drop every write from the "
        f"damage on:\n  {shlex.join(copying)}\n  {shlex.join(fixing)}"
    )


def drop_trailing_zeros(folder: Path) -> None:
    """Truncate any zero bytes at the end of the append-only files.

    A power cut can leave zeros in place of a write that was not synced. No command ends in a zero
    byte, so no whole command is lost.
    """
    for path in (folder / "appendonlydir").glob("*.incr.aof"):
        with path.open("r+b") as file:
            size = end = file.seek(0, os.SEEK_END)
            while end:
                start = file.seek(max(end - _STEP_BYTES, 0))
                end = start + len(file.read(end - start).rstrip(b"\0"))
                if end > start:
                    break
            if end < size:
                file.truncate(end)
                log.warning("Dropped %d zero bytes from the end of %s. %s", size - end, path, _LOSS)


def warn_of_a_cut_tail(server_log: ServerLog) -> None:
    if any("short read" in line or "incomplete MULTI" in line for line in server_log.lines()):
        log.warning("The store's file was cut short, and its last write is dropped. %s", _LOSS)
