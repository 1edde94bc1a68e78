"""Change a slice's terms, or move it."""

import math
from collections.abc import Callable, Collection, Sequence

from slicewise.engine import (
    Change,
    Conflict,
    Done,
    Engine,
    Grounds,
    SliceRecord,
    Tenant,
    blocks_of,
    terms_of,
)
from slicewise.errors import SlicewiseError
from slicewise.orchestration import blocks, refusals, slices
from slicewise.orchestration.explanations import explained, explained_error
from slicewise.orchestration.presenting import Json, as_at
from slicewise.orchestration.tenancy import permitted_terms
from slicewise.schemas import SliceChange
from slicewise.schemas.base import split_block_key


async def change(
    engine: Engine,
    network: str,
    slice_id: str,
    tenant: Tenant | None,
    wanted: SliceChange,
    revisions: Collection[int] | None,
    dry_run: bool,
    explain: bool,
) -> Json:
    """Change a slice's terms, and return the slice in the shape of `Slice`."""
    if tenant:
        permitted_terms(tenant, wanted, is_new=False)

    def change_of(held: SliceRecord) -> Change:
        """Build the change for the engine, even if it alters no term.

        Such a change may repeat an earlier one that the replicas still lack, so it must be
        committed and waited for too.
        """
        terms = wanted.applied_to(terms_of(held))
        return Change(held["id"], terms, held, dry_run=dry_run, tenant=tenant)

    changed = await _replace(engine, network, slice_id, tenant, revisions, change_of, explain)
    return changed | {"state": "dry_run"} if dry_run else changed


async def move(
    engine: Engine,
    network: str,
    slice_id: str,
    revisions: Collection[int] | None,
    explain: bool,
    to: Sequence[str] = (),
    dry_run: bool = False,
) -> Json:
    """Move a slice to another chain, and return the slice in the shape of `Slice`.

    `to` names blocks that the slice must use. A slice that already uses all of them does not move.
    """
    for key in to:
        blocks.number_of(await engine.view(network), *split_block_key(key))

    def change_of(held: SliceRecord) -> Change:
        if to and set(to) <= set(blocks_of(held)):
            return Change(slice_id, terms_of(held), held, dry_run=dry_run)
        return Change(slice_id, terms_of(held), held, aim="leave", to=to, dry_run=dry_run)

    moved = await _replace(engine, network, slice_id, None, revisions, change_of, explain)
    return moved | {"state": "dry_run"} if dry_run else moved


async def _replace(
    engine: Engine,
    network: str,
    slice_id: str,
    tenant: Tenant | None,
    revisions: Collection[int] | None,
    change_of: Callable[[SliceRecord], Change],
    explain: bool,
) -> Json:
    """Read a slice and apply `change_of` to it. Start again if the slice changes in between."""
    while True:
        view, held = await slices.read(engine, network, slice_id, tenant)
        if "ended_ms" in held:
            detail = (
                f"Slice {slice_id!r} is {held['state']}, and cannot be changed. Request another."
            )
            raise SlicewiseError("slice_ended", detail)
        slices.check_revision(held, revisions)
        change = change_of(held)
        change.grounds = Grounds() if explain else None
        outcome = await engine.replace(network, change)
        if isinstance(outcome, Done):
            if outcome.slice is held:
                [same] = await slices.as_of_now(engine, view, [held])
                return same | {"displaced": ()} if change.dry_run else same
            if (
                outcome.slice.get("expires_ms", math.inf) <= outcome.view.now_ms
                and not change.dry_run
            ):
                [ended] = await slices.as_of_now(
                    engine, outcome.view, [as_at(outcome.slice, outcome.view.now_ms)]
                )
                return ended  # its new end has passed already
            return explained(slices.as_decided(engine, outcome, change.dry_run), change.grounds)
        if not isinstance(outcome, Conflict):
            assert change.terms
            is_tied = change.aim == "keep" and not change.terms.movable
            raise explained_error(refusals.explain(outcome, change.terms, is_tied), change.grounds)
