"""Slice requests, slices, and the events that tell of them."""

from datetime import datetime
from typing import Literal, Self

from pydantic import BaseModel, Field

from slicewise import limits
from slicewise.schemas.base import Input, LoadMbps, Name, Priority, Reply, Share, TargetMs, examples
from slicewise.schemas.explanations import Explanation, Place
from slicewise.schemas.networks import Preference
from slicewise.schemas.places import Area, Where
from slicewise.schemas.selectors import Selector
from slicewise.schemas.setups import Setup
from slicewise.schemas.times import Instant

SliceState = Literal["booked", "active", "released", "expired"]
MoveReason = Literal[
    "at_risk",
    "cheaper",
    "requested",
    "changed",
    "outage",
    "maintenance",
    "returned",
    "preempted",
    "protected",
    "setup_failed",
]
MOVE_REASONS = {
    "outage": "off a block that was down",
    "maintenance": "off a block that was closed for maintenance",
    "returned": "back to the chain that it was forced off",
    "at_risk": "to keep its promise",
    "cheaper": "to a cheaper route",
    "protected": "to get its second chain back",
    "preempted": "to make room for a more important slice",
    "setup_failed": "off a block that failed to set it up",
    "requested": "on request",
    "changed": "to fit its new terms",
}
"""Each reason in words that follow "moved"."""
Protection = Literal["always", "on_demand"]


class SliceTerms(BaseModel):
    """What a caller asks for. A field here is taken, stored, compared on a repeat, shown and saved.

    Give a new one a default, which stands for it in older slices and snapshots.
    """

    load_mbps: LoadMbps = Field(description="Reserved on every block of its chain.")
    latency_ms: TargetMs = Field(description="The end-to-end target.")
    reliability: Share | None = Field(
        None, description="Ask for the cheapest chain that meets the target with this chance."
    )
    ttl_s: float | None = Field(
        None, gt=0, le=limits.TTL_S, description="From its start. Absent: no end."
    )
    movable: bool = Field(False, description="Slicewise may move it to keep its promise.")
    where: Where | None = Field(
        None, description="Each label must match on every block of the chain that has it."
    )
    area: Area | None = Field(
        None, description="It must lie within the area of every block of the chain that has one."
    )
    starts_at: Instant | None = Field(None, description="Book ahead. Absent: now.")
    protection: Protection | None = Field(
        None,
        description="Send every packet over two chains: `always`, or `on_demand` while one chain "
        "cannot keep the SLA. `on_demand` implies `movable`.",
    )
    priority: Priority = Field(
        limits.DEFAULT_PRIORITY, description="From 1, the most important, to 15."
    )
    preemptible: bool = Field(False, description="A more important slice may displace it.")
    match: list[Selector] | None = Field(
        None,
        max_length=limits.SELECTORS,
        description="The packets that belong to it: those that fit any of these. Domain managers "
        "apply them. Only an operator may set them.",
    )

    prefer: Preference | None = Field(
        None, description="Which chain it gets if it has no `reliability`. Absent: the network's."
    )

    def with_what_is_implied(self) -> Self:
        """Return the terms with `movable` set, if their protection needs that."""
        is_implied = self.protection == "on_demand" and not self.movable
        return self.model_copy(update={"movable": True}) if is_implied else self


class SliceRequest(Input, SliceTerms):
    model_config = examples(
        {"load_mbps": 200, "latency_ms": 20},
        {"load_mbps": 200, "latency_ms": 60, "reliability": 0.95, "ttl_s": 3600, "id": "video-7"},
    )

    id: Name | None = Field(None, description="Your own id makes the request safe to repeat.")


class SliceChange(Input, SliceTerms):
    """Only the fields that are given change. Null takes an optional one away."""

    model_config = examples({"load_mbps": 300}, {"ttl_s": 7200, "movable": True})

    # A default is never validated, so these may be left out, but not null.
    load_mbps: LoadMbps = Field(None, description="Reserved on every block of its chain.")  # type: ignore[assignment]
    latency_ms: TargetMs = Field(None, description="The end-to-end target.")  # type: ignore[assignment]

    def applied_to(self, terms: SliceTerms) -> SliceTerms:
        given = {name: vars(self)[name] for name in self.model_fields_set}
        return terms.model_copy(update=given).with_what_is_implied()


class Move(Reply):
    at: datetime = Field(description="When it moved.")
    reason: str = Field(
        description="`outage`, `maintenance`, `returned`, `at_risk`, `cheaper`, `protected`, "
        "`preempted`, `setup_failed`, `requested` or `changed`."
    )
    cause: list[Place] = Field([], description="The blocks that drove it away, if any did.")
    previous_chain: list[Place] = Field(description="The chain that it had.")
    previous_backup_chain: list[Place] = Field([], description="Its second chain then, if any.")


class Displaced(Reply):
    id: str = Field(description="The slice that had to make room.")
    outcome: str = Field(description="`moved` to another chain, or `released`.")


class Sla(Reply):
    """What a slice has been given over its whole life.

    A sample is an end-to-end report, a report from every domain, or a loss in any domain.
    """

    samples: int = Field(0, description="All that have been reported.")
    misses: int = Field(0, description="Samples over the target that it had then, and losses.")
    met: bool | None = Field(
        None,
        description="Its share of misses, and of time in outages, are within its `reliability`. "
        "Null without a `reliability`, or with nothing to judge.",
    )
    outage_s: float = Field(0, description="The time for which it has had no working chain.")


class Hop(Place):
    predicted_ms: float = Field(description="A guess, while the block has no reports.")
    reported_ms: float | None = Field(None, description="Its latest report, unless that was lost.")
    predicted_now_ms: float | None = Field(
        None, description="Its mean latency as of this read. Null once the slice has ended."
    )


class Slice(Reply, SliceTerms):
    id: str = Field(description="As given, or else made up.")
    state: Literal[SliceState, "dry_run"] = Field(
        description="`dry_run` if nothing was placed or changed."
    )
    chain: list[Hop] = Field(
        description="One block from each domain, in order. Empty for a tenant."
    )
    backup_chain: list[Hop] = Field(
        [], description="A second chain, which carries a copy of every packet. Empty if none."
    )
    shared_blocks: list[str] = Field(
        [], description="The `domain/block`s that both chains pass through."
    )
    displaced: list[Displaced] = Field(
        [], description="The slices that last had to make room for it. Empty for a tenant."
    )
    displaced_by: str | None = Field(
        None, description="The slice that caused its end or its last move. Null for a tenant."
    )
    preempted: bool = Field(False, description="It was released for a more important slice.")
    expected_reward: float = Field(
        description="The mean of latency ÷ target, where a miss counts as 0."
    )
    predicted_ms: float = Field(description="The expected latency, when placed, changed or moved.")
    p_meet: float = Field(description="The chance of meeting the target, at that time.")
    delivered_ms: float | None = Field(None, description="The sum of its domains' latest reports.")
    at_risk: bool = Field(
        False,
        description="Reports say that its promise is not met, or a set-up failed.",
    )
    setup: dict[str, Setup] = Field(
        {}, description="Each domain's latest answer. Empty for a tenant."
    )
    down: bool = Field(
        False, description="It has no working chain as of this read. Never in events."
    )
    cost: float = Field(description="The sum of its blocks' costs. 0 for a tenant.")
    created_at: datetime = Field(description="When it was placed or booked.")
    expires_at: datetime | None = Field(None, description="Null if it has no end.")
    ended_at: datetime | None = Field(None, description="When it was released, or expired.")
    not_applied: list[str] = Field([], description="3GPP attributes that had no effect.")
    tenant: str | None = Field(None, description="The tenant that placed it, if one did.")
    own_id: str | None = Field(None, description="The id by which that tenant knows it.")
    revision: int = Field(1, description="Rises with each change and move. It is also the `ETag`.")
    sla: Sla = Field(Sla(), description="What it has been delivered.")
    p_meet_now: float | None = Field(None, description="Null once it has ended.")
    at_risk_blocks: list[str] = Field([], description="The `domain/block`s that have got worse.")
    moves: int = Field(0, description="How often it has moved to another chain.")
    recent_moves: list[Move] = Field([], description="The last three, oldest first.")
    caveats: list[str] = Field(
        [],
        description="Its blocks that are down, silent or unproven, or that failed to set it up.",
    )
    exact_search: bool = Field(True, description="False if a better chain may have been missed.")
    explanation: Explanation | None = Field(None, description="Only with `?explain=true`.")


class SlicePage(Reply):
    slices: list[Slice] = Field(description="Oldest first.")
    next: int | None = Field(description="Pass as `after` for the next page; null on the last.")
    cursor: str = Field(
        "", description="Only for checking: the feed gives it 410 if a failover undoes this page."
    )


class Event(Reply):
    cursor: str = Field(description="Pass as `after` to go on from this event.")
    type: str = Field(
        description="`booked`, `placed`, `changed`, `moved`, `at_risk`, `recovered`, `released` or "
        "`expired`. Skip types that you don't know."
    )
    at: datetime = Field(description="When it happened.")
    slice: Slice = Field(description="As it was then.")
    previous_chain: list[Place] | None = Field(None, description="For `moved`.")
    previous_backup_chain: list[Place] | None = Field(None, description="For `moved`.")
    cause: list[Place] | None = Field(None, description="For `moved`: the blocks at fault.")
    reason: str | None = Field(
        None, description="For `moved`; and `preempted` for a slice that was `released` unasked."
    )


class EventPage(Reply):
    events: list[Event] = Field(description="Oldest first.")
    cursor: str = Field(description="Pass as `after` to go on from here.")


class BlockEvent(Place):
    cursor: str = Field(description="Pass as `after` to go on from this event.")
    type: str = Field(description="`block_down` or `block_up`. Skip types that you don't know.")
    at: datetime = Field(description="When it happened.")
    reason: str = Field(description="`reports` if Slicewise inferred it, or else `declared`.")
    slice: None = Field(None, description="Always null.")


class MixedEventPage(Reply):
    events: list[Event | BlockEvent] = Field(
        description="Oldest first. Those of blocks come only with `include_blocks`."
    )
    cursor: str = Field(description="Pass as `after` to go on from here.")
