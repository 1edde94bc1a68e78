"""The `exec` driver: run the user's program for each slice, with no shell."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterable

from slicewise.agent.config import Config
from slicewise.agent.notes import Notes
from slicewise.client import Client
from slicewise.errors import UsageError
from slicewise.manager import DomainManager, SetupFailed
from slicewise.schemas import Slice

_OUTPUT_READ_BYTES = 2000


class ProgramManager(DomainManager):
    """A domain manager that runs the user's program to set up or take down each slice.

    It keeps each slice on disk, so that one which ends while the agent is stopped is still taken
    down.
    """

    def __init__(
        self, client: Client, network: str, domain: str, config: Config, dry_run: bool = False
    ) -> None:
        super().__init__(client, network, domain)
        self._config, self._is_dry_run = config, dry_run
        if not shutil.which(config.command[0]):
            raise UsageError(f"command: {config.command[0]} does not exist, or cannot be run.")
        self._notes = Notes(config.state_dir, network, domain, "slices")
        if not dry_run:
            self._notes.prepare()
        self._passed_on = self._notes.read()

    def installed(self) -> Iterable[str]:
        return list(self._passed_on)

    def set_up(self, found: Slice, blocks: list[str]) -> None:
        text = json.dumps(found.model_dump(mode="json") | {"blocks": blocks})
        if not self._is_dry_run:  # noted first, since the program may fail half way
            self._notes.put(found.id, text)
            self._passed_on[found.id] = text
        self._call("set-up", text)

    def take_down(self, slice_id: str) -> None:
        if slice_id not in self._passed_on:
            return
        ended = json.loads(self._passed_on[slice_id]) | {"state": "released"}
        self._call("take-down", json.dumps(ended))
        if not self._is_dry_run:
            self._notes.remove(slice_id)
            del self._passed_on[slice_id]

    def clean(self) -> None:
        """Take down every slice that the program has been given."""
        for slice_id in self.installed():
            try:
                self.take_down(slice_id)
            except SetupFailed as error:
                raise UsageError(f"Cannot take slice {slice_id!r} down: {error}") from error

    def _call(self, action: str, text: str) -> None:
        """Run the user's program, with `text` as its input and `action` in SLICEWISE_ACTION.

        Raises SetupFailed if the program fails or times out. A dry run only prints the command.
        """
        words, timeout_s = self._config.command, self._config.timeout_s
        if self._is_dry_run:
            print(f"SLICEWISE_ACTION={action} {shlex.join(words)} <<< {shlex.quote(text)}")
            return
        variables = {name: value for name, value in os.environ.items() if name != "SLICEWISE_TOKEN"}
        variables |= {"SLICEWISE_NETWORK": self.network, "SLICEWISE_DOMAIN": self.domain}
        # Files and not pipes, which a process that the program leaves running would hold open.
        with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as errors:
            given.write(f"{text}\n".encode())
            given.seek(0)
            process = subprocess.Popen(
                words,
                stdin=given,
                stderr=errors,
                env=variables | {"SLICEWISE_ACTION": action},
                start_new_session=True,
            )
            try:
                status = process.wait(timeout_s)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
                raise SetupFailed(f"{words[0]} was stopped after {timeout_s:g} s.") from None
            if status:
                errors.seek(max(errors.seek(0, os.SEEK_END) - _OUTPUT_READ_BYTES, 0))
                last_line = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise SetupFailed(last_line or f"{words[0]} exited with status {status}.")
