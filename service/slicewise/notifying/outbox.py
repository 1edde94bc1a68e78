"""The file in which a notifier keeps its place in the feed, and the messages it has yet to send.

Both are saved in one write, so a crash can repeat a message but never lose one.
"""

from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ValidationError

from slicewise.errors import UsageError
from slicewise.files.writing import write_whole
from slicewise.notifying.messages import Message


class Outbox(BaseModel):
    format: Literal[1] = 1
    cursor: str = "now"
    messages: list[Message] = []
    secret: str | None = None
    """The signing secret, if the notifier generated it because the user gave none."""

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            return cls.model_validate_json(path.read_bytes()) if path.exists() else cls()
        except OSError as error:
            raise UsageError(f"Cannot use {path}: {error.strerror}. Pass --state FILE.") from error
        except ValidationError as error:
            detail = f"{path} is not a notifier's state. Remove it, or pass another --state."
            raise UsageError(detail) from error

    def save(self, path: Path) -> None:
        write_whole(path, self.model_dump_json().encode(), mode=0o600)
