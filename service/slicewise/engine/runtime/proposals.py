"""Turn decisions into proposals for the store, and the store's verdicts into outcomes."""

from collections.abc import Sequence

from slicewise.engine.scheduling.changes import (
    Allocation,
    CannotPromise,
    Change,
    Conflict,
    Decision,
    Done,
    Later,
    Outcome,
    Refusal,
    Refused,
    Stay,
)
from slicewise.engine.scheduling.validation import counts_against_quota, over_quota
from slicewise.engine.state.allocations import terms_of
from slicewise.engine.state.view import View
from slicewise.learning.layout import reservation_bps, to_bps
from slicewise.store.records.slices import SliceRecord
from slicewise.store.records.turns import Proposal, Step, Verdict

_BAD_TERMS = ("invalid_request", "slice_started")
_AT_THE_LIMIT = "This network has its limit of slices. Release some or raise --max-active-slices."


def proposal_of(
    view: View | None, order: Sequence[Change], decisions: Sequence[Decision], view_is_newer: bool
) -> Proposal:
    """Return an order's proposal: a step for each change, and one for each victim.

    If a change was refused, the proposal holds only that refusal.
    """
    pairs = list(zip(order, decisions, strict=False))
    pairs = pairs[-1:] if isinstance(decisions[-1], Refused) else pairs
    steps = [_step(view, change, decision, view_is_newer) for change, decision in pairs]
    if isinstance(last := decisions[-1], Allocation) and not order[-1].dry_run:
        for held, moved in last.victims:
            change = Change(held["id"], terms_of(held) if moved else None, held)
            steps.append(step := _step(view, change, moved, view_is_newer))
            step["displaced_by"], step["view_is_newer"] = order[-1].id, view_is_newer
    return steps


def _step(view: View | None, change: Change, decision: Decision, view_is_newer: bool) -> Step:
    step: Step = {"kind": "release", "id": change.id}
    if change.replaces or change.terms:
        step["revision"] = change.replaces.get("revision", 1) if change.replaces else 0
    if not change.terms:
        return step
    assert view, "only a release is sent without a view"
    if change.replaces and change.replaces["state"] == "booked":
        step["booked"] = True
    if view.calendar:
        step["by_calendar"] = True
    code = decision.code if isinstance(decision, Refusal) else None
    if isinstance(decision, Allocation):
        step["kind"], step["slice"] = "allocate", decision.record
        if decision.reason:
            step["reason"] = decision.reason
        if decision.cause:
            step["cause"] = list(decision.cause)
    elif isinstance(decision, Later):
        step["kind"] = "later"
    elif change.aim == "steer":
        step["kind"] = "stay"
    else:  # the store counts a "refusal", so a mere bad request goes as a "dry_run"
        is_refused = isinstance(decision, CannotPromise) or code in ("no_route", "no_capacity")
        step["kind"] = "refusal" if is_refused else "dry_run"
        if isinstance(decision, Refused) and decision.short_of:
            step["short_of"] = list(decision.short_of)
    if change.dry_run:
        step["kind"] = "dry_run"
    if step["kind"] != "allocate":
        step["view_is_newer"] = view_is_newer
    if change.tenant and code not in _BAD_TERMS and counts_against_quota(change, view.now_ms):
        load_bps = reservation_bps(change.terms.load_mbps)
        step["quota"] = {"tenant": change.tenant.name, "load_bps": load_bps}
        if change.tenant.quota_mbps is not None:
            step["quota"]["most_bps"] = to_bps(change.tenant.quota_mbps)
    return step


def outcome_of(
    order: Sequence[Change], decisions: Sequence[Decision], verdict: Verdict, view: View
) -> Outcome:
    """Return what a caller is told, for any verdict but `retry`."""
    if verdict["outcome"] == "conflict":
        return Conflict(verdict["slices"][0])
    if verdict["outcome"] == "limit_reached":
        return Refusal("limit_reached", _AT_THE_LIMIT)
    if verdict["outcome"] == "over_quota":
        return over_quota(verdict.get("room_bps"))
    if isinstance(last := decisions[-1], Refused):
        return last
    slices: list[SliceRecord] = []
    for change, decision, stored in zip(order, decisions, verdict["slices"], strict=False):
        unchanged = change.replaces if isinstance(decision, Stay) else None
        slices.append(stored or unchanged or {"id": change.id, "state": "released"})
    return Done(slices, view, last.displaced if isinstance(last, Allocation) else ())
