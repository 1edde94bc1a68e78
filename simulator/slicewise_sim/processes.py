"""Start the project's own services as child processes, and always stop them."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import httpx

from slicewise.toolkit import UsageError

_START_S = 120
_STOP_S = 15


@dataclass(frozen=True)
class Service:
    process: subprocess.Popen[bytes]
    log_path: Path

    def check_alive(self) -> None:
        """Raise UsageError, with the end of its log, if the process has stopped."""
        if self.process.poll() is not None:
            last_lines = self.log_path.read_text(errors="replace").strip().splitlines()[-5:]
            cause = "\n".join(last_lines).removeprefix("Error: ")
            raise UsageError(f"The {self.log_path.stem} stopped. {cause}")


@contextmanager
def scratch_folder(prefix: str) -> Iterator[tuple[Path, IO[bytes]]]:
    """Yield a temporary folder, and the input of a janitor process to pass to `service`.

    The janitor stops the services and removes the folder, even if this process is killed.
    """
    folder = Path(tempfile.mkdtemp(prefix=prefix))
    command = [sys.executable, "-m", "slicewise_sim.janitor", str(folder)]
    with subprocess.Popen(command, 0, stdin=subprocess.PIPE, start_new_session=True) as janitor:
        assert janitor.stdin
        yield folder, janitor.stdin


@contextmanager
def service(
    arguments: Sequence[object],
    ready_url: str,
    log_path: Path,
    janitor: IO[bytes] | None = None,
    /,
    **variables: str,
) -> Iterator[Service]:
    """Run `python -m` with these arguments, as a child process, for the length of a `with` block.

    The block is entered once `ready_url` answers, and the process is stopped when the block ends.
    """
    # The caller's own SLICEWISE_* settings must not point these at its real data.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SLICEWISE_")}
    if janitor:
        environment["TMPDIR"] = str(log_path.parent)
    with log_path.open("wb") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env=environment | variables,
            start_new_session=True,  # so that Ctrl-C reaches us alone, and we stop them in order
        )
    try:
        _tell(janitor, "started", process.pid)
        running = Service(process, log_path)
        _wait_until_ready(running, ready_url)
        yield running
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_STOP_S)
        process.kill()
        process.wait()
        _tell(janitor, "ended", process.pid)


def _tell(janitor: IO[bytes] | None, news: str, pid: int) -> None:
    with suppress(OSError):
        if janitor:
            janitor.write(f"{news} {pid}\n".encode())


def _wait_until_ready(running: Service, url: str) -> None:
    deadline_s = time.monotonic() + _START_S
    with httpx.Client(trust_env=False) as http:
        while time.monotonic() < deadline_s:
            running.check_alive()
            with suppress(httpx.HTTPError):
                if http.get(url).is_success:
                    return
            time.sleep(0.05)
    raise UsageError(f"The {running.log_path.stem} did not answer within {_START_S} s.")
