"""Place, read, list and release slices."""

import os

from slicewise.engine import Change, Conflict, Done, Engine, Reader, SliceRecord, View, terms_of
from slicewise.errors import SlicewiseError
from slicewise.orchestration import refusals
from slicewise.orchestration.events import head_cursor
from slicewise.orchestration.presenting import Json, as_at, is_at_risk, present
from slicewise.schemas import SliceRequest
from slicewise.schemas.base import split_block_key

_EXAMINED_PER_READ = 250
_READS_PER_PAGE = 20  # a filter that matches little gives short pages, never slow ones


async def place(
    engine: Engine,
    network: str,
    request: SliceRequest,
    dry_run: bool = False,
    not_applied: list[str] | None = None,
) -> tuple[Json, bool]:
    """The slice, and whether this call created it."""
    slice_id = request.id or os.urandom(12).hex()
    change = Change(slice_id, request, dry_run=dry_run, not_applied=not_applied)
    outcome = await engine.replace(network, change)
    if isinstance(outcome, Done):
        placed = present(outcome.slice)
        return (placed | {"state": "dry_run"}, False) if dry_run else (placed, True)
    if isinstance(outcome, Conflict):
        assert outcome.stored, "only a stored slice stands in the way of a new one"
        _check_is_a_repeat(request, outcome.stored)
        return present(outcome.stored), False
    raise refusals.explain(outcome, request)


def _check_is_a_repeat(request: SliceRequest, stored: SliceRecord) -> None:
    for name, value in terms_of(stored):
        if value != getattr(request, name):
            raise SlicewiseError(
                "id_conflict",
                f"Slice {request.id!r} was requested with another {name} "
                f"({_shown(value)}). Repeat the same body, or use another id.",
            )


def _shown(value: object) -> str:
    return "none" if value is None else str(value).removesuffix(".0")


async def release(engine: Engine, network: str, slice_id: str) -> None:
    """A slice that has ended already is left as it is."""
    outcome = await engine.replace(network, Change(slice_id, terms=None))
    if isinstance(outcome, Conflict) and outcome.stored is None:
        raise _unknown(slice_id)


async def get(engine: Engine, network: str, slice_id: str) -> Json:
    async def read(view: View, reader: Reader) -> Json:
        if (record := await reader.slice(slice_id)) is None:
            raise _unknown(slice_id)
        return present(as_at(record, view.now_ms))

    return await engine.read(network, read)


async def page(
    engine: Engine,
    network: str,
    after: int,
    limit: int,
    state: str | None,
    domain: str | None,
    block: str | None,
    at_risk: bool | None,
) -> Json:
    def matches(record: SliceRecord) -> bool:
        if at_risk not in (None, is_at_risk(record)) or state not in (None, record["state"]):
            return False
        return any(
            domain in (None, hop_domain) and block in (None, hop_block, f"{hop_domain}/{hop_block}")
            for hop_domain, hop_block in map(split_block_key, record["blocks"])
        )

    async def search(view: View, reader: Reader) -> tuple[list[Json], int | None]:
        found: list[Json] = []
        position, indexes = after, _indexes_with(state, view)
        for _ in range(_READS_PER_PAGE):
            records = await reader.slices(indexes, position, _EXAMINED_PER_READ)
            for record in (as_at(stored, view.now_ms) for stored in records):
                if matches(record):
                    if len(found) == limit:
                        return found, position
                    found.append(present(record))
                position = record["serial"]
            if len(records) < _EXAMINED_PER_READ:
                return found, None
        return found, position

    async def read(view: View, reader: Reader) -> Json:
        found, position = await search(view, reader)
        return {"slices": found, "next": position, "cursor": head_cursor(reader.latest)}

    return await engine.read(network, read)


def _indexes_with(state: str | None, view: View) -> list[str]:
    if state is None or (state == "expired" and view.has_backlog):
        return ["active", "ended"]
    return ["active" if state == "active" else "ended"]


def _unknown(slice_id: str) -> SlicewiseError:
    detail = f"There is no slice {slice_id!r}. Check its id and network, or list the slices."
    return SlicewiseError("unknown_slice", detail)
