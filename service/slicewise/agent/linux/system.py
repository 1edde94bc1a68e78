"""Run `ip`, `tc` and `nft`. Every change to the kernel passes through here."""

import json
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from slicewise.errors import UsageError

_PACKAGES = {"ip": "iproute2", "tc": "iproute2", "nft": "nftables"}
_CAPABILITIES = {"CAP_NET_ADMIN": 12, "CAP_NET_RAW": 13}
_TIMEOUT_S = 120


class CommandFailed(UsageError):
    """The kernel or a tool refused a command."""


class System:
    """A runner of `ip`, `tc` and `nft`. With `dry_run`, it prints changes as a shell script."""

    def __init__(self, dry_run: bool = False) -> None:
        self.is_dry_run, self._paths = dry_run, {}
        if sys.platform != "linux":
            raise UsageError("The linux driver needs Linux.")
        for tool, package in _PACKAGES.items():
            if not (path := shutil.which(tool) or shutil.which(tool, path="/usr/sbin:/sbin")):
                raise UsageError(f"`{tool}` is not installed. It comes with the package {package}.")
            self._paths[tool] = path
        if not dry_run and (lacking := _lacking_capabilities()):
            raise UsageError(f"The agent lacks {' and '.join(lacking)}. Run it as root.")

    def read(self, tool: str, *words: str) -> str:
        return self._run(tool, words, "")

    def read_json(self, tool: str, *words: str) -> Any:
        return json.loads(self.read(tool, "-j", *words) or "[]")

    def change(self, command: str, lines: Sequence[str]) -> None:
        """Run a batch of commands through one tool, such as `nft` or `ip -6`.

        `nft` applies all of the lines or none, whereas `ip` and `tc` carry on past a line that
        fails. Any failure raises CommandFailed. A dry run only prints the batch.
        """
        if not lines:
            return
        tool, *flags = command.split()
        flags += ["-f", "-"] if tool == "nft" else ["-force", "-batch", "-"]
        script = "\n".join(lines) + "\n"
        if self.is_dry_run:
            print(f"{tool} {' '.join(flags)} <<'END'\n{script}END")
        else:
            self._run(tool, flags, script)

    def _run(self, tool: str, words: Sequence[str], script: str) -> str:
        try:
            result = subprocess.run(
                [self._paths[tool], *words],
                input=script,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=_TIMEOUT_S,
                start_new_session=True,  # so that Ctrl-C does not stop a batch half way
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise CommandFailed(f"`{tool}` could not be run: {error}") from error
        if result.returncode:
            cause = " ".join(line.strip() for line in result.stderr.splitlines()[:2])
            raise CommandFailed(f"`{tool}` failed: {cause:.300}")
        return result.stdout


def _lacking_capabilities() -> list[str]:
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    held = int(status["CapEff"], 16)
    return [name for name, bit in _CAPABILITIES.items() if not held >> bit & 1]
