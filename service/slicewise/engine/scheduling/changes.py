"""The one operation on a slice, and all that can come of it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, cast

from slicewise.engine.state.inventory import Inventory
from slicewise.learning.layout import BPS_PER_MBPS, reservation_bps
from slicewise.learning.learner import Choice, NoPromise, rounded_reliability
from slicewise.schemas.explanations import Condition, Loss
from slicewise.schemas.places import STORED
from slicewise.schemas.slices import MoveReason, SliceTerms
from slicewise.schemas.times import to_ms
from slicewise.store.records import Proposal, SliceRecord, Verdict


class Rival(NamedTuple):
    blocks: list[str]
    cost: float
    choice: Choice
    loss: Loss
    culprits: list[str]
    """The blocks that it lost by, if some did."""


@dataclass
class Grounds:
    """Why a decision came out as it did."""

    rivals: list[Rival] = field(default_factory=list)
    ruled_out: dict[Condition, list[str]] = field(default_factory=dict)


class Tenant(NamedTuple):
    name: str
    quota_mbps: float | None = None


@dataclass(slots=True)
class Change:
    """Replace a slice's allocation with one that meets `terms`, or with none.

    `replaces` is the slice as the caller read it: it must still be at that revision, and its own
    reservation counts as room. Without it, terms ask for a new slice, and no terms end the slice
    at whatever revision it is.

    `aim` says which chain a slice that exists should get: its own if that will do (`keep`), the
    best other (`leave`), or whichever keeps its SLA (`steer`).
    """

    id: str
    terms: SliceTerms | None
    replaces: SliceRecord | None = None
    aim: Literal["keep", "leave", "steer"] = "keep"
    dry_run: bool = False
    origin: SliceRecord | None = None
    """Fields that a new slice keeps for life."""
    tenant: Tenant | None = None
    """Whose quota it must fit."""
    grounds: Grounds | None = None
    """If given, the decision fills it in."""


class Done(NamedTuple):
    """After a release, it has only its id and state."""

    slice: SliceRecord


class Conflict(NamedTuple):
    """The slice is not at the revision that the change names."""

    stored: SliceRecord | None


class Invalid(NamedTuple):
    """The terms make no sense on this network, or at this time."""

    field: str
    detail: str


class HasStarted(NamedTuple):
    pass


class NoRoute(NamedTuple):
    domain: str
    """The first that no chain gets through."""
    conditions: Sequence[Condition]
    """Those that ruled out its blocks."""
    looks_swapped: bool = False
    """The area would be covered with its latitude and longitude the other way round."""


class NoRoom(NamedTuple):
    domain: str
    room_mbps: float | None
    """None if all its blocks are disabled."""
    block: str | None = None
    """Given if only this one of the domain's was open to the slice."""
    is_narrowed: bool = False
    """Links or places left only some of the domain's open."""
    is_planned: bool = False
    """Its room may be taken at another time than now."""


class CannotPromise(NamedTuple):
    reason: NoPromise
    keys: list[str]
    """Every block's, by number."""
    misfits: Sequence[str] = ()
    """Blocks with room that were left out, because their reports contradict the model."""


class LimitReached(NamedTuple):
    pass


class OverQuota(NamedTuple):
    room_mbps: float | None
    """None if it is the number of its slices that is at the limit."""


class NoOtherChain(NamedTuple):
    pass


class Allocation(NamedTuple):
    record: SliceRecord
    reason: MoveReason | None = None
    by_calendar: bool = False


class Stay(NamedTuple):
    """The slice needs no other allocation."""


Refusal = (
    Invalid
    | HasStarted
    | NoRoute
    | NoRoom
    | CannotPromise
    | LimitReached
    | OverQuota
    | NoOtherChain
)
Outcome = Done | Conflict | Refusal
Decision = Allocation | Refusal | Stay | None
"""What a worker makes of a change, from its view. A release needs none."""


_TERMS = frozenset(SliceTerms.model_fields)
_OTHER_TERMS = _TERMS - SliceRecord.__optional_keys__


def terms_of(record: SliceRecord) -> SliceTerms:
    others = json.loads(record["other_terms"]) if "other_terms" in record else None
    return SliceTerms.model_validate({**record, **others} if others else record, context=STORED)


def allocation_of(terms: SliceTerms, inventory: Inventory) -> SliceRecord:
    """The part of a record that follows from the terms alone."""
    given = terms.model_dump(mode="json", exclude_defaults=True)
    record = cast(SliceRecord, {name: given[name] for name in given.keys() & _TERMS - _OTHER_TERMS})
    if others := {name: given[name] for name in given.keys() & _OTHER_TERMS}:
        record["other_terms"] = json.dumps(others)
    record["load_bps"] = reservation_bps(terms.load_mbps)
    if terms.starts_at:
        record["starts_ms"] = to_ms(terms.starts_at)
    if terms.reliability is not None:
        record["promised"] = rounded_reliability(terms.reliability)
        if (load_class := inventory.load_class(terms.load_mbps)) is not None:
            record["load_class"] = load_class
    return record


def proposal_of(change: Change, decision: Decision, view_is_newer: bool) -> Proposal:
    proposal: Proposal = {"kind": "release", "id": change.id}
    if change.replaces:
        proposal["revision"] = change.replaces.get("revision", 1)
        if change.terms and change.replaces["state"] == "booked":
            proposal["booked"] = True
    elif change.terms:
        proposal["revision"] = 0
    if isinstance(decision, Allocation):
        proposal["kind"], proposal["slice"] = "allocate", decision.record
        if decision.reason:
            proposal["reason"] = decision.reason
        if decision.by_calendar:
            proposal["by_calendar"] = True
    elif decision is not None:
        proposal["kind"] = "stay" if change.aim == "steer" else "refusal"
    if change.dry_run or (
        proposal["kind"] == "refusal"
        and isinstance(decision, Invalid | HasStarted | OverQuota | Stay)
    ):
        proposal["kind"] = "dry_run"  # none of these counts as refused
    if proposal["kind"] not in ("allocate", "release"):
        proposal["view_is_newer"] = view_is_newer
    return proposal


def outcome_of(change: Change, decision: Decision, verdict: Verdict) -> Outcome:
    """For any verdict but `retry`, on a caller's change."""
    if verdict["outcome"] == "conflict":
        return Conflict(verdict.get("slice"))
    if verdict["outcome"] == "limit_reached":
        return LimitReached()
    if verdict["outcome"] == "over_quota":
        return OverQuota(verdict["room_bps"] / BPS_PER_MBPS if "room_bps" in verdict else None)
    if decision is None:
        return Done({"id": change.id, "state": "released"})
    if isinstance(decision, Allocation):
        return Done(verdict["slice"])
    if isinstance(decision, Stay):
        assert change.replaces
        return Done(change.replaces)
    return decision
