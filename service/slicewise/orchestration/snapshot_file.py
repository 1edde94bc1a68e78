"""Write and read a snapshot as JSON text, with its checksum.

Callers run `write` and `read` in a thread. Both handle one item at a time, because one long call
into compiled code would hold the interpreter lock, and stall the event loop even from a thread.
"""

import hashlib
import itertools
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from slicewise import limits
from slicewise.errors import SlicewiseError
from slicewise.orchestration.json_stream import JsonStream
from slicewise.schemas.base import split_block_key
from slicewise.schemas.explain import explain
from slicewise.schemas.snapshots.document import FORMAT, Snapshot, SnapshotLists
from slicewise.schemas.snapshots.slices import SavedSlice

_ITEMS_PER_PIECE, _PIECE_LENGTH = 250, 2**19
_FORMAT_1_LOST = -2
_encode = json.JSONEncoder(sort_keys=True, separators=(",", ":")).encode

Pieces = list[bytes]
"""A list's items as canonical JSON, a few to a piece, without the list's brackets."""


@dataclass(frozen=True)
class SnapshotFile:
    """A snapshot that has been read and has passed its checksum.

    `head` holds everything but the long lists. They stay as text until `parts` parses them, since
    as objects they might not fit in memory.
    """

    head: Snapshot
    lists: Mapping[str, Pieces]

    def parts(self) -> Iterator[SnapshotLists]:
        for name, pieces in self.lists.items():
            for piece in pieces:
                yield _part(name, piece)


def damaged(reason: str) -> SlicewiseError:
    return SlicewiseError("invalid_snapshot", f"The snapshot is damaged. {reason} Nothing changed.")


def write(fields: Mapping[str, Any]) -> list[bytes]:
    """Encode a snapshot's fields as JSON with a checksum, and return the text in pieces.

    A list in `fields` may hold plain items, or the pieces that `encoded` has already encoded.
    """
    lists = {
        name: items if items and isinstance(items[0], bytes) else encoded(items)
        for name, items in fields.items()
        if isinstance(items, list)
    }
    pieces = list(_canonical_json(fields, lists))
    return [*pieces, f'"sha256":"{_checksum(pieces)}"}}'.encode()]


def encoded(items: Iterable[Any]) -> Pieces:
    """Encode a list's items as canonical JSON, a few to a piece, for `write`.

    Encoding a long list early saves memory, because its text is far smaller than its objects.
    """
    return list(_pieces(items))


def read(document: bytes) -> SnapshotFile:
    """Parse a snapshot and verify its checksum. Raise `invalid_snapshot` if it is damaged."""
    try:
        fields, lists = _read_fields(JsonStream(document))
        if not isinstance(fields.get("format"), int):
            raise _no_snapshot()
        content = {name: value for name, value in fields.items() if name != "sha256"}
        if fields.get("sha256") != _checksum(_canonical_json(content, lists)):
            raise damaged("Its content does not match its sha256.")
        return SnapshotFile(Snapshot.model_validate(fields), lists)
    except ValidationError as error:
        raise damaged(explain(error, Snapshot)) from error
    except (ValueError, RecursionError) as error:
        raise damaged(f"It is not valid JSON: {error}.") from error


def _read_fields(stream: JsonStream) -> tuple[dict[str, Any], dict[str, Pieces]]:
    """Parse a snapshot into its small fields and the text of its long lists.

    Parsing stops at the first thing that no snapshot holds, before that can fill the memory.
    """
    fields: dict[str, Any] = {}
    lists: dict[str, Pieces] = {}
    if stream.peek() != "{":
        raise _no_snapshot()
    for name in stream.names():
        if name not in Snapshot.model_fields:
            if "format" not in fields:
                raise _no_snapshot()
            raise damaged(f"{name:.60}: unknown field.")
        if name in fields:
            raise damaged(f"It has `{name}` twice.")
        if name in SnapshotLists.model_fields and stream.peek() == "[":
            fields[name], lists[name] = [], []
            for piece in _pieces(stream.items()):
                _part(name, piece)
                lists[name].append(piece)
        elif name == "blocks" and stream.peek() == "{":
            fields[name] = _read_blocks(stream)
        else:
            fields[name] = stream.value()
        if name == "format" and isinstance(fields[name], int):
            _check_format(fields[name])
    if stream.peek():
        raise ValueError("Extra data")
    return fields, lists


def _read_blocks(stream: JsonStream) -> dict[str, str]:
    blocks: dict[str, str] = {}
    for count, key in enumerate(stream.names(), start=1):
        if count > limits.BLOCKS or stream.peek() != '"':
            raise damaged(
                f"`blocks` must hold one text for each of at most {limits.BLOCKS} blocks."
            )
        blocks[key] = stream.value()
    return blocks


def _check_format(found: int) -> None:
    if not 1 <= found <= FORMAT:
        raise SlicewiseError(
            "invalid_snapshot",
            f"The snapshot has format {found}, and this release reads up to {FORMAT}. "
            "If it comes from a newer release, upgrade this one. Nothing changed.",
        )


def _no_snapshot() -> SlicewiseError:
    return damaged(
        "It has no `format` before other content. Is it a file from `slicewise export`, and not "
        "from a newer release?"
    )


def _part(name: str, piece: bytes) -> SnapshotLists:
    items = json.loads(b"[%b]" % piece)
    try:
        if name == "slices":  # one by one, so that the first bad one ends it
            items = [SavedSlice.model_validate(_upgraded(item)) for item in items]
        empty: dict[str, list[Any]] = {field: [] for field in SnapshotLists.model_fields}
        return SnapshotLists.model_validate(empty | {name: items})
    except ValidationError as error:
        model = SavedSlice if error.title == SavedSlice.__name__ else SnapshotLists
        raise damaged(explain(error, model)) from error


def _upgraded(saved: Any) -> Any:
    """Convert a saved slice from an older format to the current one.

    Format 1 kept the latest reports in a list, with negative numbers for no report and for a loss.
    """
    if not isinstance(saved, dict):
        return saved
    saved.pop("warned", None)  # an older format's flag, which let a slice be warned only once
    if "reported_ms" not in saved:
        return saved
    reported_ms = saved.pop("reported_ms")
    try:
        saved["latest_ms"] = {
            split_block_key(key)[0]: ms if ms >= 0 else "lost"
            for key, ms in zip(saved["blocks"], reported_ms, strict=bool(reported_ms))
            if ms >= 0 or ms == _FORMAT_1_LOST
        }
    except (AttributeError, KeyError, TypeError, ValueError):
        raise damaged(f"Slice {saved.get('id')!r:.140} contradicts itself.") from None
    return saved


def _checksum(pieces: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece)
    return digest.hexdigest()


def _pieces(items: Iterable[Any]) -> Iterator[bytes]:
    texts: list[str] = []
    length = 0
    for item in items:
        texts.append(_encode(_plain_numbers(item)))
        length += len(texts[-1])
        if len(texts) == _ITEMS_PER_PIECE or length > _PIECE_LENGTH:
            yield ",".join(texts).encode()
            texts, length = [], 0
    if texts:
        yield ",".join(texts).encode()


def _canonical_json(fields: Mapping[str, Any], lists: Mapping[str, Pieces]) -> Iterator[bytes]:
    """Yield the fields as canonical JSON, so that the checksum survives reformatting.

    The text ends in a comma and has no closing brace, so that `write` can append the checksum.
    """
    yield b"{"
    for name, value in sorted(fields.items()):
        yield f"{_encode(name)}:".encode()
        if name in lists:
            yield b"["
            commas = itertools.chain([b""], itertools.repeat(b","))
            yield from (comma + piece for comma, piece in zip(commas, lists[name], strict=False))
            yield b"],"
        else:
            yield f"{_encode(_plain_numbers(value))},".encode()


def _plain_numbers(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain_numbers(item) for name, item in value.items()}
    if isinstance(value, list):
        return [item if type(item) is int else _plain_numbers(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
