"""Place, read, list and release slices."""

import os
from collections.abc import Collection, Sequence

from pydantic_core import to_json

from slicewise.engine import (
    Change,
    Conflict,
    Done,
    Engine,
    Grounds,
    Reader,
    SliceRecord,
    View,
    prospects_of,
    terms_of,
)
from slicewise.errors import SlicewiseError
from slicewise.orchestration import refusals
from slicewise.orchestration.events import head_cursor
from slicewise.orchestration.explanations import explained, explained_error
from slicewise.orchestration.presenting import (
    Json,
    as_at,
    has_started,
    is_at_risk,
    present,
    present_as_decided,
)
from slicewise.schemas import SliceRequest
from slicewise.schemas.base import split_block_key
from slicewise.schemas.slices import SliceTerms

_EXAMINED_PER_READ = 250
_ASSESSED_AT_ONCE = 100
_READS_PER_PAGE = 20  # a filter that matches little gives short pages, never slow ones


async def place(
    engine: Engine,
    network: str,
    request: SliceRequest,
    dry_run: bool = False,
    not_applied: list[str] | None = None,
    explain: bool = False,
) -> tuple[Json, bool]:
    """The slice, and whether this call created it."""
    slice_id = request.id or os.urandom(12).hex()
    grounds = Grounds() if explain else None
    change = Change(slice_id, request, dry_run=dry_run, not_applied=not_applied, grounds=grounds)
    outcome = await engine.replace(network, change)
    if isinstance(outcome, Done):
        placed = explained(present_as_decided(outcome.slice), grounds)
        return (placed | {"state": "dry_run"}, False) if dry_run else (placed, True)
    if isinstance(outcome, Conflict):
        assert outcome.stored, "only a stored slice stands in the way of a new one"
        _check_is_a_repeat(request, outcome.stored)
        return (await as_of_now(engine, await engine.view(network), [outcome.stored]))[0], False
    raise explained_error(refusals.explain(outcome, request), grounds)


def _check_is_a_repeat(request: SliceRequest, stored: SliceRecord) -> None:
    """It is one if it asks for the slice as it was first requested, or as it is now."""
    first = now = terms_of(stored)
    if "first_terms" in stored:
        first = SliceTerms.model_validate_json(stored["first_terms"])
    if all(value == getattr(request, name) for name, value in now):
        return
    for name, value in first:
        if value != getattr(request, name):
            raise SlicewiseError(
                "id_conflict",
                f"Slice {request.id!r} was requested with another {name} ({_shown(value)}). "
                "Repeat the same body, use another id, or change the slice with PATCH.",
            )


def _shown(value: object) -> str:
    return "none" if value is None else f"{to_json(value).decode().removesuffix('.0'):.200}"


async def release(
    engine: Engine, network: str, slice_id: str, revisions: Collection[int] | None = None
) -> None:
    """A slice that has ended already is left as it is."""
    held = None
    if revisions is not None:
        check_revision(held := (await read(engine, network, slice_id))[1], revisions)
    outcome = await engine.replace(network, Change(slice_id, terms=None, replaces=held))
    if isinstance(outcome, Conflict):
        if outcome.stored is None:
            raise _unknown(slice_id)
        check_revision(outcome.stored, revisions)


def check_revision(record: SliceRecord, revisions: Collection[int] | None) -> None:
    if revisions is not None and (revision := record.get("revision", 1)) not in revisions:
        detail = (
            f"Slice {record['id']!r} is at revision {revision}. Read it again, and decide anew."
        )
        raise SlicewiseError("revision_mismatch", detail, revision=revision)


async def read(engine: Engine, network: str, slice_id: str) -> tuple[View, SliceRecord]:
    async def find(view: View, reader: Reader) -> tuple[View, SliceRecord]:
        if (record := await reader.slice(slice_id)) is None:
            raise _unknown(slice_id)
        return view, as_at(record, view.now_ms)

    return await engine.read(network, find)


async def get(engine: Engine, network: str, slice_id: str) -> Json:
    view, record = await read(engine, network, slice_id)
    return (await as_of_now(engine, view, [record]))[0]


async def as_of_now(engine: Engine, view: View, records: Sequence[SliceRecord]) -> list[Json]:
    def show(part: Sequence[SliceRecord]) -> list[Json]:
        return list(map(present, part, prospects_of(view, part)))

    parts = [
        records[start : start + _ASSESSED_AT_ONCE]
        for start in range(0, len(records), _ASSESSED_AT_ONCE)
    ]
    return [shown for part in await engine.compute(show, parts) for shown in part]


async def page(
    engine: Engine,
    network: str,
    after: int,
    limit: int,
    state: str | None,
    domain: str | None,
    block: str | None,
    at_risk: bool | None,
    search: str,
    include_booked: bool,
) -> Json:
    def matches(record: SliceRecord) -> bool:
        if not (has_started(record) or include_booked or state == "booked"):
            return False
        if at_risk not in (None, is_at_risk(record)) or state not in (None, record["state"]):
            return False
        return search.casefold() in record["id"].casefold() and any(
            domain in (None, hop_domain) and block in (None, hop_block, f"{hop_domain}/{hop_block}")
            for hop_domain, hop_block in map(split_block_key, record["blocks"])
        )

    async def look(view: View, reader: Reader) -> tuple[list[SliceRecord], int | None]:
        found: list[SliceRecord] = []
        position, indexes = after, _indexes_with(state, include_booked, view)
        for _ in range(_READS_PER_PAGE):
            records = await reader.slices(indexes, position, _EXAMINED_PER_READ)
            for record in (as_at(stored, view.now_ms) for stored in records):
                if matches(record):
                    if len(found) == limit:
                        return found, position
                    found.append(record)
                position = record["serial"]
            if len(records) < _EXAMINED_PER_READ:
                return found, None
        return found, position

    async def read_page(view: View, reader: Reader) -> Json:
        found, position = await look(view, reader)
        shown = await as_of_now(engine, view, found)
        return {"slices": shown, "next": position, "cursor": head_cursor(reader.latest)}

    return await engine.read(network, read_page)


def _indexes_with(state: str | None, include_booked: bool, view: View) -> list[str]:
    if state is None:
        return ["active", "ended"] + ["booked"] * include_booked
    if state in ("booked", "active"):
        return [state]
    return ["ended"] + ["active"] * (state == "expired" and view.has_backlog)


def _unknown(slice_id: str) -> SlicewiseError:
    detail = f"There is no slice {slice_id!r}. Check its id and network, or list the slices."
    return SlicewiseError("unknown_slice", detail)
