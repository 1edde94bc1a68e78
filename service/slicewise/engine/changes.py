"""The one operation on a slice, and all that can come of it."""

import json
from dataclasses import dataclass
from typing import NamedTuple, cast

from slicewise.learning.layout import to_bps
from slicewise.learning.learner import NoPromise, rounded_reliability
from slicewise.schemas.slices import SliceTerms
from slicewise.store.records import Proposal, SliceRecord, Verdict


@dataclass(slots=True)
class Change:
    """Replace a slice's allocation with one that meets `terms`, or with none.

    `replaces` is the slice as the caller read it: it must still be at that revision, and its own
    reservation counts as room. Without it, terms ask for a new slice, and no terms end the slice
    at whatever revision it is.
    """

    id: str
    terms: SliceTerms | None
    replaces: SliceRecord | None = None
    dry_run: bool = False
    not_applied: list[str] | None = None


class Done(NamedTuple):
    slice: SliceRecord


class Conflict(NamedTuple):
    """The slice is not at the revision that the change names."""

    stored: SliceRecord | None


class TooLarge(NamedTuple):
    max_load_mbps: float


class NoRoom(NamedTuple):
    domain: str
    room_mbps: float | None
    """None if all its blocks are disabled."""


class CannotPromise(NamedTuple):
    reason: NoPromise
    blocks_lacking_evidence: list[str]


class LimitReached(NamedTuple):
    pass


Refusal = TooLarge | NoRoom | CannotPromise | LimitReached
Outcome = Done | Conflict | Refusal
Decision = SliceRecord | Refusal | None
"""What a worker makes of a change, from its view. A release needs none."""


_TERMS = frozenset(SliceTerms.model_fields)
_OTHER_TERMS = _TERMS - SliceRecord.__optional_keys__


def terms_of(record: SliceRecord) -> SliceTerms:
    others = json.loads(record["other_terms"]) if "other_terms" in record else None
    return SliceTerms.model_validate({**record, **others} if others else record)


def allocation_of(terms: SliceTerms) -> SliceRecord:
    """The part of a record that follows from the terms alone."""
    given = terms.model_dump(mode="json", exclude_defaults=True)
    record = cast(SliceRecord, {name: given[name] for name in given.keys() & _TERMS - _OTHER_TERMS})
    if others := {name: given[name] for name in given.keys() & _OTHER_TERMS}:
        record["other_terms"] = json.dumps(others)
    record["load_bps"] = to_bps(terms.load_mbps)
    if terms.reliability is not None:
        record["promised"] = rounded_reliability(terms.reliability)
    return record


def proposal_of(change: Change, decision: Decision, view_is_newer: bool) -> Proposal:
    proposal: Proposal = {"kind": "release", "id": change.id}
    if change.replaces:
        proposal["revision"] = change.replaces.get("revision", 1)
    elif change.terms:
        proposal["revision"] = 0
    if isinstance(decision, dict):
        proposal["kind"], proposal["slice"] = "allocate", decision
    elif decision is not None:
        proposal["kind"] = "refusal"
    if change.dry_run or isinstance(decision, TooLarge):  # neither counts as refused
        proposal["kind"] = "dry_run"
    if proposal["kind"] in ("refusal", "dry_run"):
        proposal["view_is_newer"] = view_is_newer
    return proposal


def outcome_of(decision: Decision, verdict: Verdict) -> Outcome:
    """For any verdict but `retry`."""
    if verdict["outcome"] == "conflict":
        return Conflict(verdict.get("slice"))
    if verdict["outcome"] == "limit_reached":
        return LimitReached()
    if decision is None or isinstance(decision, dict):
        return Done(verdict["slice"])
    return decision
