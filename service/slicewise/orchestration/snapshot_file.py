"""The snapshot as JSON text, with its checksum.

Both directions run in a thread, and work an item at a time: one long call into compiled code
would hold the interpreter lock, and so stall the event loop all the same.
"""

import hashlib
import json
from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError

from slicewise.errors import SlicewiseError
from slicewise.schemas.explain import explain
from slicewise.schemas.snapshots import FORMAT, SavedSlice, Snapshot

_ITEMS_PER_PIECE = 500
_encode = json.JSONEncoder(sort_keys=True, separators=(",", ":")).encode


def damaged(reason: str) -> SlicewiseError:
    return SlicewiseError("invalid_snapshot", f"The snapshot is damaged. {reason} Nothing changed.")


def write(fields: dict[str, Any]) -> list[bytes]:
    pieces = list(_canonical_pieces(fields))
    return [*pieces, f'"sha256":"{_checksum(iter(pieces))}"}}'.encode()]


def read(document: bytes) -> Snapshot:
    try:
        # The hook is Python code, and so a chance for the event loop to run.
        fields = json.loads(document, object_hook=lambda found: found)
        if not isinstance(fields, dict) or not isinstance(fields.get("format"), int):
            raise damaged("It has no `format`; is it a file from `slicewise export`?")
        if fields["format"] != FORMAT:
            raise SlicewiseError(
                "invalid_snapshot",
                f"The snapshot has format {fields['format']}, and this release reads {FORMAT}. "
                "If it comes from a newer release, upgrade this one. Nothing changed.",
            )
        content = {name: value for name, value in fields.items() if name != "sha256"}
        if fields.get("sha256") != _checksum(_canonical_pieces(content)):
            raise damaged("Its content does not match its sha256.")
    except (ValueError, RecursionError) as error:
        raise damaged(f"It is not valid JSON: {error}.") from error

    try:
        if isinstance(fields.get("slices"), list):
            fields["slices"] = [SavedSlice.model_validate(saved) for saved in fields["slices"]]
        return Snapshot.model_validate(fields)
    except ValidationError as error:
        model = SavedSlice if error.title == SavedSlice.__name__ else Snapshot
        raise damaged(explain(error, model)) from error


def _checksum(pieces: Iterator[bytes]) -> str:
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece)
    return digest.hexdigest()


def _canonical_pieces(fields: dict[str, Any]) -> Iterator[bytes]:
    """One spelling of the fields, so that the checksum survives tools that reformat JSON."""
    yield b"{"
    for name, value in sorted(fields.items()):
        yield f"{_encode(name)}:".encode()
        if isinstance(value, list):
            yield b"["
            for start in range(0, len(value), _ITEMS_PER_PIECE):
                items = _encode(_plain_numbers(value[start : start + _ITEMS_PER_PIECE]))[1:-1]
                yield f"{',' if start else ''}{items}".encode()
            yield b"],"
        else:
            yield f"{_encode(_plain_numbers(value))},".encode()


def _plain_numbers(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain_numbers(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_plain_numbers(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
