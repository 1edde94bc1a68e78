"""Change a slice's terms, or move it."""

from collections.abc import Callable, Collection

from slicewise.engine import Change, Conflict, Done, Engine, SliceRecord, terms_of
from slicewise.errors import SlicewiseError
from slicewise.orchestration import refusals, slices
from slicewise.orchestration.presenting import Json, present_as_decided
from slicewise.schemas import SliceChange


async def change(
    engine: Engine,
    network: str,
    slice_id: str,
    wanted: SliceChange,
    revisions: Collection[int] | None,
    dry_run: bool,
) -> Json:
    def change_of(held: SliceRecord) -> Change:
        """Even one that changes nothing takes a turn: it may repeat one that replicas lack."""
        return Change(slice_id, wanted.applied_to(terms_of(held)), held, dry_run=dry_run)

    changed = await _replace(engine, network, slice_id, revisions, change_of)
    return changed | {"state": "dry_run"} if dry_run else changed


async def move(
    engine: Engine, network: str, slice_id: str, revisions: Collection[int] | None
) -> Json:
    def change_of(held: SliceRecord) -> Change:
        return Change(slice_id, terms_of(held), held, aim="leave")

    return await _replace(engine, network, slice_id, revisions, change_of)


async def _replace(
    engine: Engine,
    network: str,
    slice_id: str,
    revisions: Collection[int] | None,
    change_of: Callable[[SliceRecord], Change],
) -> Json:
    """Read the slice and replace it. If it changes in between, read it again."""
    while True:
        view, held = await slices.read(engine, network, slice_id)
        if held["state"] != "active":
            detail = (
                f"Slice {slice_id!r} is {held['state']}, and cannot be changed. Request another."
            )
            raise SlicewiseError("slice_ended", detail)
        slices.check_revision(held, revisions)
        outcome = await engine.replace(network, change := change_of(held))
        if isinstance(outcome, Done):
            if outcome.slice is held:
                return (await slices.as_of_now(engine, view, [held]))[0]
            return present_as_decided(outcome.slice)
        if not isinstance(outcome, Conflict):
            assert change.terms
            is_tied = change.aim == "keep" and not change.terms.movable
            raise refusals.explain(outcome, change.terms, is_tied)
