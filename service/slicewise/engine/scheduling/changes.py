"""The types that describe a change to a slice, the decision about it, and its outcome."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from slicewise.engine.state.view import View
from slicewise.learning.learner import Choice, NoPromise
from slicewise.learning.promises.promise import Promise
from slicewise.limits import DEFAULT_PRIORITY
from slicewise.schemas.slices import MoveReason, SliceTerms
from slicewise.store.records.slices import SliceRecord, Victim


class Tenant(NamedTuple):
    """A tenant, with the limits that apply to its slices."""

    name: str
    quota_mbps: float | None = None
    highest_priority: int = DEFAULT_PRIORITY
    latency_margin: float = 0
    """The share by which the tenant's latency targets must exceed the lowest target on offer."""


class Rival(NamedTuple):
    """A route that was not chosen. `reason` says why as a code, and `detail` says it in words."""

    chains: list[list[str]]
    cost: float
    choice: Choice
    reason: str
    detail: str


@dataclass
class Grounds:
    """The explanation of a decision: the routes that lost, and the blocks that were barred."""

    rivals: list[Rival] = field(default_factory=list)
    ruled_out: list[tuple[str, str, list[str]]] = field(default_factory=list)
    """Each constraint that ruled out blocks: its name, its rule in words, and those blocks."""


@dataclass(slots=True)
class Change:
    """A request to give a slice an allocation that meets `terms`, or to release the slice.

    `replaces` is the slice as the caller read it. The slice must still be at that revision, and its
    own reservation counts as room. Without `replaces`, a change with terms asks for a new slice,
    and a change with no terms releases the slice at whatever revision it has.
    """

    id: str
    terms: SliceTerms | None
    replaces: SliceRecord | None = None
    aim: Literal["keep", "leave", "steer"] = "keep"
    """Which route a slice that exists should get. See aims.py."""
    to: Sequence[str] = ()
    """The keys of blocks to move to. In their domains, the slice may take no other block."""
    dry_run: bool = False
    origin: SliceRecord | None = None
    """Fields that a new slice keeps for life."""
    tenant: Tenant | None = None
    """The tenant whose quota the slice must fit."""
    grounds: Grounds | None = None
    """An empty explanation for the pipeline to fill in, if the caller wants an explanation."""

    @property
    def books(self) -> bool:
        """Whether the change may be a booking: it has a `starts_at` and no active slice."""
        has_started = self.replaces and self.replaces["state"] == "active"
        return bool(self.terms and self.terms.starts_at and not has_started)


class Refusal(NamedTuple):
    """A refused change: the API's error code, the cause in words, and fields for programs."""

    code: str
    detail: str
    extra: Mapping[str, Any] = {}
    short_of: Sequence[str] = ()
    """For a new slice, the blocks on which more room might have admitted it."""


class CannotPromise(NamedTuple):
    """A refusal because no open route holds the slice's promise and spares those of others.

    A slice that asks for no promise gets this refusal too, if its load would break another slice's
    promise on every route that was tried.
    """

    reason: NoPromise
    keys: list[str]
    """Every block's key, by its number."""
    protects_promises: bool = False
    """Whether a route was passed over because the slice's load would break another promise."""
    remarks: tuple[Refusal, ...] = ()
    """What the constraints say about blocks that have room but may back no promise."""
    short_of: Sequence[str] = ()
    in_the_way: Sequence[tuple[Promise, list[int]]] = ()
    """The promises that the slice's load would break, each with the blocks at fault."""


class Allocation(NamedTuple):
    """The decision to grant a change, with the record that the slice should get.

    `reason` says why the slice moves, and is None for a new slice. If new terms leave a slice on
    its route, the reason is still "changed".
    """

    record: SliceRecord
    reason: MoveReason | None
    cause: Sequence[str] = ()
    """The keys of the blocks that made the slice move."""
    victims: tuple[tuple[SliceRecord, "Allocation | None"], ...] = ()
    """The displaced slices, each with its new allocation, or with None if it must end."""

    @property
    def displaced(self) -> list[Victim]:
        """The victims' ids, each with whether the victim moves or is released."""
        return [
            {"id": held["id"], "outcome": "moved" if moved else "released"}
            for held, moved in self.victims
        ]


class Later(NamedTuple):
    """The decision to wait for the next turn, because the change depends on one in this turn."""


class Stay(NamedTuple):
    """The decision to leave a slice's allocation as it is."""


class Done(NamedTuple):
    """The outcome of committed changes. A release's record holds only the id and the state."""

    slices: list[SliceRecord]
    view: View
    """The network just after the commit."""
    displaced: Sequence[Victim] = ()

    @property
    def slice(self) -> SliceRecord:
        """The record of the last slice in the order, which is usually the only slice."""
        return self.slices[-1]


class Conflict(NamedTuple):
    """The outcome when a slice is not at the revision that its change names."""

    stored: SliceRecord | None


Refused = Refusal | CannotPromise
Decision = Allocation | Stay | Later | Refused | None
"""What a worker makes of a change, from its view. A release needs no decision."""
Outcome = Done | Conflict | Refused
"""What the caller is told, once the store has judged the decision."""
