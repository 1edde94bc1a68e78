"""The one operation on a slice, a change of its allocation, and all that can come of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from slicewise.engine.state.view import View
from slicewise.learning.learner import Choice, NoPromise
from slicewise.learning.promises.promise import Promise
from slicewise.limits import DEFAULT_PRIORITY
from slicewise.schemas.slices import MoveReason, SliceTerms
from slicewise.store.records import SliceRecord, Victim


class Tenant(NamedTuple):
    name: str
    quota_mbps: float | None = None
    highest_priority: int = DEFAULT_PRIORITY
    latency_margin: float = 0
    """The share by which its promises' targets must be above the lowest on offer."""


class Rival(NamedTuple):
    """A route that was not chosen, with the reason for programs and the `detail` for people."""

    chains: list[list[str]]
    cost: float
    choice: Choice
    reason: str
    detail: str


@dataclass
class Grounds:
    """Why a decision came out as it did."""

    rivals: list[Rival] = field(default_factory=list)
    ruled_out: list[tuple[str, str, list[str]]] = field(default_factory=list)
    """Each constraint that ruled out blocks: its name, its rule in words, and those blocks."""


@dataclass(slots=True)
class Change:
    """Replace a slice's allocation with one that meets `terms`, or with none.

    `replaces` is the slice as the caller read it. The slice must still be at that revision, and its
    own reservation counts as room. Without `replaces`, terms ask for a new slice, and no terms
    release the slice at whatever revision it is.
    """

    id: str
    terms: SliceTerms | None
    replaces: SliceRecord | None = None
    aim: Literal["keep", "leave", "steer"] = "keep"
    """Which route a slice that exists should get. See aims.py."""
    to: Sequence[str] = ()
    """The only blocks that it may take, in the domains that they belong to."""
    dry_run: bool = False
    origin: SliceRecord | None = None
    """Fields that a new slice keeps for life."""
    tenant: Tenant | None = None
    """The tenant whose quota the slice must fit."""
    grounds: Grounds | None = None
    """If this is given, the decision fills it in."""

    @property
    def books(self) -> bool:
        """Whether it asks for a period that may not have begun."""
        has_started = self.replaces and self.replaces["state"] == "active"
        return bool(self.terms and self.terms.starts_at and not has_started)


class Refusal(NamedTuple):
    """A change is refused: the API's error code, the cause in words, and fields for programs."""

    code: str
    detail: str
    extra: Mapping[str, Any] = {}
    short_of: Sequence[str] = ()
    """For a new slice, the blocks on which more room might have admitted it."""


class CannotPromise(NamedTuple):
    """Chains are open to the slice, but none that holds its promise and breaks no other."""

    reason: NoPromise
    keys: list[str]
    """Every block's key, by its number."""
    protects_promises: bool = False
    """A chain would have done, but its load would break a promise that is already made."""
    remarks: tuple[Refusal, ...] = ()
    """What the constraints say about blocks that have room but may back no promise."""
    short_of: Sequence[str] = ()
    in_the_way: Sequence[tuple[Promise, list[int]]] = ()
    """The promises that its load would break, each with the blocks on which it would."""


class Allocation(NamedTuple):
    """The record that a slice should get, and the reason if that moves it."""

    record: SliceRecord
    reason: MoveReason | None
    cause: Sequence[str] = ()
    """The blocks that drive it away, by key."""
    victims: tuple[tuple[SliceRecord, "Allocation | None"], ...] = ()
    """The slices that make room for it, each with its new allocation, or None if it must end."""

    @property
    def displaced(self) -> list[Victim]:
        return [
            {"id": held["id"], "outcome": "moved" if moved else "released"}
            for held, moved in self.victims
        ]


class Later(NamedTuple):
    """The change rests on another of this turn, so it must be decided again in the next."""


class Stay(NamedTuple):
    """The slice needs no other allocation."""


class Done(NamedTuple):
    """The changes were committed. For a release, the record holds only the id and the state."""

    slices: list[SliceRecord]
    view: View
    """The network just after the commit."""
    displaced: Sequence[Victim] = ()

    @property
    def slice(self) -> SliceRecord:
        return self.slices[-1]


class Conflict(NamedTuple):
    """A slice is not at the revision that its change names."""

    stored: SliceRecord | None


Refused = Refusal | CannotPromise
Decision = Allocation | Stay | Later | Refused | None
"""What a worker makes of a change, from its view. A release needs no decision."""
Outcome = Done | Conflict | Refused
"""What the caller is told, once the store has judged the decision."""
