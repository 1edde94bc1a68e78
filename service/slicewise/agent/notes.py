"""Small texts that the agent keeps on disk, so that it can finish its work after a restart."""

import hashlib
import json
from pathlib import Path

from slicewise.errors import UsageError
from slicewise.files.writing import write_whole


class Notes:
    """A dictionary of strings that is kept on disk.

    Each entry has a file of its own, so a write does not get slower as the dictionary grows.
    """

    def __init__(self, state_dir: Path, network: str, domain: str, kind: str) -> None:
        self._folder = state_dir / f"agent-{_digest(f'{network}/{domain}')}" / kind

    def prepare(self) -> None:
        """Create the folder, and raise UsageError if a file cannot be written in it."""
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            self.put("", "")
            self.remove("")
        except (OSError, UsageError) as error:
            cause = f"Cannot write to {self._folder}."
            raise UsageError(f"{cause} Set `state_dir` in the agent's configuration.") from error

    def read(self) -> dict[str, str]:
        found = dict(json.loads(path.read_bytes()) for path in self._folder.glob("*.json"))
        return {key: text for key, text in found.items() if key}

    def put(self, key: str, text: str) -> None:
        write_whole(self._path(key), json.dumps([key, text]).encode())

    def remove(self, key: str) -> None:
        self._path(key).unlink(missing_ok=True)

    def _path(self, key: str) -> Path:
        return self._folder / f"{_digest(key)}.json"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]
