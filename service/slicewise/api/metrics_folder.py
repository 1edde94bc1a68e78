"""Keep the workers' shared folder of metrics files usable, even if a tmp cleaner deletes it."""

import os
import threading
import time
from contextlib import suppress
from pathlib import Path

_CHECK_EVERY_S = 0.5


class MetricsFolder:
    """One worker's metrics files, which a thread writes back if they are deleted.

    The worker goes on counting in the deleted files, which it still has open, so the copies are
    refreshed twice a second.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        self._files = {own: own.open("rb") for own in path.glob(f"*_{os.getpid()}.db")}
        threading.Thread(target=self._keep_restoring, daemon=True).start()

    def restore(self) -> None:
        """Copy the current content of each deleted file back to its path."""
        with self._lock, suppress(OSError):
            for path, file in self._files.items():
                status = os.fstat(file.fileno())
                if status.st_nlink == 0 and make_own_folder(self._path):
                    draft = path.with_suffix(".draft")
                    draft.write_bytes(os.pread(file.fileno(), status.st_size, 0))
                    draft.replace(path)

    def _keep_restoring(self) -> None:
        while True:
            time.sleep(_CHECK_EVERY_S)
            self.restore()


def make_own_folder(path: Path) -> bool:
    """Create a private folder if it is missing. Return False if another user owns the path."""
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    return not hasattr(os, "getuid") or path.lstat().st_uid == os.getuid()
