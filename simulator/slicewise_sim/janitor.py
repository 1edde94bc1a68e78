"""A process that stops the services and removes their folder once its input closes.

Its input closes however the parent ends, even if it is killed. Each line of input is `started PID`
or `ended PID`.
"""

import os
import shutil
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

_STOP_S = 15


def _stop(pid: int) -> None:
    deadline_s = time.monotonic() + _STOP_S
    with suppress(OSError):  # raised once the process is gone
        os.kill(pid, signal.SIGTERM)
        while time.monotonic() < deadline_s:
            time.sleep(0.05)
            os.kill(pid, 0)
        os.kill(pid, signal.SIGKILL)


def _clean_up(folder: Path) -> None:
    running: list[int] = []
    for news, pid in map(str.split, sys.stdin):
        (running.append if news == "started" else running.remove)(int(pid))
    for service in reversed(running):
        _stop(service)
    with suppress(OSError, ValueError):  # the store outlives an orchestrator that was killed
        _stop(int((folder / "store" / "valkey.pid").read_text()))
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _clean_up(Path(sys.argv[1]))
