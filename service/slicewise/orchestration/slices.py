"""Place, read and release slices."""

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
    Tenant,
    View,
    prospects_of,
    terms_of,
)
from slicewise.errors import SlicewiseError
from slicewise.orchestration import refusals
from slicewise.orchestration.explanations import explained, explained_error
from slicewise.orchestration.presenting import (
    Json,
    add_caveats,
    as_at,
    present,
    present_as_decided,
)
from slicewise.orchestration.tenancy import belongs_to, id_in_network, new_uuid, permitted_terms
from slicewise.schemas import SliceRequest
from slicewise.schemas.slices import LIVE_STATES, SliceTerms

_ASSESSED_AT_ONCE = 100


async def place(
    engine: Engine,
    network: str,
    request: SliceRequest,
    tenant: Tenant | None,
    dry_run: bool = False,
    explain: bool = False,
    origin: SliceRecord | None = None,
) -> tuple[Json, bool]:
    """Ask the engine to place a new slice. Return the slice, and whether this call created it.

    A repeat of an earlier request, with the same id and terms, returns the existing slice. `origin`
    holds extra fields to store in the new slice's record.
    """
    own_id = request.id or (new_uuid(tenant) if tenant else os.urandom(12).hex())
    request = request.with_what_is_implied()
    if tenant:
        request = permitted_terms(tenant, request, is_new=True)
        origin = (origin or {}) | {"tenant": tenant.name, "own_id": own_id}
    grounds, slice_id = Grounds() if explain else None, id_in_network(tenant, own_id)
    change = Change(
        slice_id, request, dry_run=dry_run, origin=origin, tenant=tenant, grounds=grounds
    )
    outcome = await engine.replace(network, change)
    if isinstance(outcome, Done):
        placed = explained(as_decided(engine, outcome, dry_run, request), grounds)
        return (placed | {"state": "dry_run"}, False) if dry_run else (placed, True)
    if isinstance(outcome, Conflict):
        assert outcome.stored, "only a stored slice stands in the way of a new one"
        if not belongs_to(tenant, own_id, outcome.stored):
            raise SlicewiseError("id_conflict", f"The id {own_id!r} is taken. Use another.")
        _check_is_a_repeat(request, outcome.stored)
        return (await as_of_now(engine, await engine.view(network), [outcome.stored]))[0], False
    raise explained_error(refusals.explain(outcome, request), grounds)


def as_decided(
    engine: Engine, done: Done, is_dry_run: bool, terms: SliceTerms | None = None
) -> Json:
    """Show a slice that has just been placed, changed or moved."""
    shown = present_as_decided(done.slice, terms)
    if done.displaced or is_dry_run:  # list every victim: the record keeps only the first 100
        shown["displaced"] = done.displaced
    return add_caveats(shown, done.slice, done.view, engine.settings.silence_s)


def _check_is_a_repeat(request: SliceRequest, stored: SliceRecord) -> None:
    """Raise `id_conflict` unless the request has the slice's original or current terms."""
    first = now = terms_of(stored)
    if "first_terms" in stored:
        first = SliceTerms.model_validate_json(stored["first_terms"])
    if all(value == getattr(request, name) for name, value in now):
        return
    advice = "Repeat the same body, use another id, or change the slice with PATCH."
    if stored["state"] not in LIVE_STATES:
        advice = "It has ended, so use another id."
    for name, value in first:
        if value != getattr(request, name):
            raise SlicewiseError(
                "id_conflict",
                f"Slice {request.id!r} was requested with another {name} ({_shown(value)}). "
                + advice,
            )


def _shown(value: object) -> str:
    return "none" if value is None else f"{to_json(value).decode().removesuffix('.0'):.200}"


async def release(
    engine: Engine,
    network: str,
    slice_id: str,
    tenant: Tenant | None,
    revisions: Collection[int] | None = None,
) -> None:
    """Release a slice. A slice that has already ended is left as it is."""
    change = Change(id_in_network(tenant, slice_id), terms=None)
    if tenant or revisions is not None:
        _, held = await read(engine, network, slice_id, tenant)
        check_revision(held, revisions)
        change.replaces = None if revisions is None else held
    while isinstance(outcome := await engine.replace(network, change), Conflict):
        if outcome.stored is None:
            raise unknown(slice_id)
        check_revision(outcome.stored, revisions)
        if outcome.stored["state"] not in LIVE_STATES:
            return
        change = Change(change.id, None, outcome.stored)  # at another revision that is allowed


def check_revision(record: SliceRecord, revisions: Collection[int] | None) -> None:
    """Raise `revision_mismatch` unless the slice is at one of `revisions`. None allows any."""
    if revisions is not None and (revision := record.get("revision", 1)) not in revisions:
        detail = f"The slice is at revision {revision}. Read it again, and decide anew."
        raise SlicewiseError("revision_mismatch", detail, revision=revision)


async def read(
    engine: Engine, network: str, slice_id: str, tenant: Tenant | None
) -> tuple[View, SliceRecord]:
    """Return a current view and a slice's record. For a tenant, `slice_id` is its own id."""

    async def find(view: View, reader: Reader) -> tuple[View, SliceRecord]:
        record = await reader.slice(id_in_network(tenant, slice_id))
        if record is None or not belongs_to(tenant, slice_id, record):
            raise unknown(slice_id)
        return view, as_at(record, view.now_ms)

    return await engine.read(network, find)


async def get(engine: Engine, network: str, slice_id: str, tenant: Tenant | None) -> Json:
    view, record = await read(engine, network, slice_id, tenant)
    return (await as_of_now(engine, view, [record]))[0]


async def as_of_now(engine: Engine, view: View, records: Sequence[SliceRecord]) -> list[Json]:
    """Show records in the shape of `Slice`, with their current forecasts and caveats."""

    def show(part: Sequence[SliceRecord]) -> list[Json]:
        return [
            add_caveats(present(record, now), record, view, engine.settings.silence_s)
            for record, now in zip(part, prospects_of(view, part), strict=True)
        ]

    parts = [
        records[start : start + _ASSESSED_AT_ONCE]
        for start in range(0, len(records), _ASSESSED_AT_ONCE)
    ]
    return [shown for part in await engine.compute(show, parts) for shown in part]


def unknown(slice_id: str) -> SlicewiseError:
    detail = f"There is no slice {slice_id!r}. Check its id and network, or list the slices."
    return SlicewiseError("unknown_slice", detail)
