"""A slice's terms, the requests that set them, and the slice as the API shows it."""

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
LIVE_STATES: tuple[SliceState, ...] = ("booked", "active")
"""The states in which a slice holds a reservation."""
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
"""For each reason for a move, the words that follow "moved" in a message."""
Protection = Literal["always", "on_demand"]


class SliceTerms(BaseModel):
    """The terms that a caller asks for a slice.

    Every field here is accepted in requests, stored, compared when a request is repeated, shown in
    replies and saved in snapshots. Give a new field a default, which older slices and snapshots
    will take.
    """

    load_mbps: LoadMbps = Field(
        description="The bandwidth to reserve, in Mbps, on every block that carries the slice."
    )
    latency_ms: TargetMs = Field(
        description="The slice's end-to-end latency target, in milliseconds."
    )
    reliability: Share | None = Field(
        None,
        description="The share of latency samples that must meet the target, such as 0.99. The "
        "slice gets the cheapest chain of blocks for which this can be promised, or is refused. If "
        "absent, nothing is promised.",
    )
    ttl_s: float | None = Field(
        None,
        gt=0,
        le=limits.TTL_S,
        description="The slice's lifetime in seconds, counted from its start. If absent, the "
        "slice lasts until it is released.",
    )
    movable: bool = Field(
        False,
        description="Whether Slicewise may move the slice to other blocks by itself, for example "
        "in an outage or to keep its SLA. By default the slice moves only on request.",
    )
    where: Where | None = Field(
        None,
        description='Labels that restrict which blocks the slice may use, such as `{"site": '
        '"a"}`. Give each label a value or a list of values. A block that lacks the label is not '
        "ruled out. If absent, labels rule out no block.",
    )
    area: Area | None = Field(
        None,
        description="The place that the slice must serve, as a GeoJSON point, polygon or "
        "multipolygon. A block that has an `area` is used only if that area contains this place. "
        "If absent, areas rule out no block.",
    )
    starts_at: Instant | None = Field(
        None,
        description="The time at which the slice starts, with a time zone. A future time books "
        "the slice ahead. If absent, the slice starts at once.",
    )
    protection: Protection | None = Field(
        None,
        description="When to duplicate every packet over a second chain of blocks: `always`, or "
        "`on_demand` for only as long as one chain cannot keep the SLA. `on_demand` implies "
        "`movable`, and needs a `reliability` to have any effect. If absent, the slice has one "
        "chain.",
    )
    priority: Priority = Field(
        limits.DEFAULT_PRIORITY,
        description="The slice's importance, from 1 (the highest) to 15. A more important slice "
        "leaves an outage first, and may pre-empt less important slices that are `preemptible`.",
    )
    preemptible: bool = Field(
        False,
        description="Whether a more important slice may move or end this slice to take its "
        "capacity. By default the slice cannot be pre-empted.",
    )
    match: list[Selector] | None = Field(
        None,
        max_length=limits.SELECTORS,
        description="The traffic selectors that say which packets belong to the slice. A packet "
        "belongs if it fits any selector. Slicewise stores them and domain managers apply them. "
        "Only an operator may set them. If absent, the slice names no traffic.",
    )

    prefer: Preference | None = Field(
        None,
        description="How the chain is chosen if the slice has no `reliability`. `cheapest` takes "
        "the cheapest chain with a 90% chance of meeting the target. `reward` favours a chain that "
        "only just meets the target. If absent, the network's `prefer` applies.",
    )

    def with_what_is_implied(self) -> Self:
        """Return the terms with `movable` set, if their protection needs that."""
        is_implied = self.protection == "on_demand" and not self.movable
        return self.model_copy(update={"movable": True}) if is_implied else self


class SliceRequest(Input, SliceTerms):
    """A request for a new slice: bandwidth with a latency target, across every domain."""

    model_config = examples(
        {"load_mbps": 200, "latency_ms": 20},
        {"load_mbps": 200, "latency_ms": 60, "reliability": 0.95, "ttl_s": 3600, "id": "video-7"},
    )

    id: Name | None = Field(
        None,
        description="An id of your choice for the slice. It makes the request safe to repeat: the "
        "same id with the same terms returns the same slice. If absent, Slicewise generates an id.",
    )


class SliceChange(Input, SliceTerms):
    """A change to a slice's terms.

    A field that is left out keeps its current value, whatever its own description says about
    absence. Send null to remove an optional term.
    """

    model_config = examples({"load_mbps": 300}, {"ttl_s": 7200, "movable": True})

    # A default is never validated, so these may be left out, but not null.
    load_mbps: LoadMbps = Field(
        None,
        description="The new bandwidth to reserve, in Mbps. If absent, the bandwidth does not "
        "change.",
    )  # type: ignore[assignment]
    latency_ms: TargetMs = Field(
        None,
        description="The new end-to-end latency target, in milliseconds. If absent, the target "
        "does not change.",
    )  # type: ignore[assignment]

    def applied_to(self, terms: SliceTerms) -> SliceTerms:
        """Return a copy of `terms` with the fields that this change gives."""
        given = {name: vars(self)[name] for name in self.model_fields_set}
        return terms.model_copy(update=given).with_what_is_implied()


class Move(Reply):
    """A move of a slice from one chain of blocks to another."""

    at: datetime = Field(description="When the slice moved.")
    reason: str = Field(
        description="Why the slice moved: `outage` (a block was down), `maintenance` (a block "
        "closed), `returned` (back to the chain that it was forced off), `at_risk` (to keep its "
        "SLA), `cheaper` (to cut its cost), `protected` (to regain its second chain), `preempted` "
        "(to make room for a more important slice), `setup_failed` (a block could not be "
        "configured), `requested` (by an operator) or `changed` (to fit new terms)."
    )
    cause: list[Place] = Field(
        [], description="The blocks whose trouble caused the move. Empty if no block was at fault."
    )
    previous_chain: list[Place] = Field(
        description="The blocks that carried the slice before the move, one from each domain."
    )
    previous_backup_chain: list[Place] = Field(
        [], description="The slice's second chain before the move. Empty if it had only one chain."
    )


class Displaced(Reply):
    """A slice that was pre-empted to make room for a more important slice."""

    id: str = Field(description="The id of the pre-empted slice.")
    outcome: str = Field(
        description="What happened to the pre-empted slice: `moved` to another chain, or "
        "`released`."
    )


class Sla(Reply):
    """The service that a slice has received over its whole life.

    A sample is one end-to-end report, one report from every domain added up, or a loss in any
    domain.
    """

    samples: int = Field(
        0, description="The number of latency samples of the slice, including lost ones."
    )
    misses: int = Field(
        0,
        description="The number of samples that were lost, or exceeded the slice's latency target "
        "at the time.",
    )
    met: bool | None = Field(
        None,
        description="Whether the SLA is met: neither the share of missed samples nor the share of "
        "time in outages exceeds what `reliability` allows. Null if the slice has no "
        "`reliability`, or there is nothing to judge yet.",
    )
    outage_s: float = Field(
        0, description="The total time, in seconds, for which the slice has had no working chain."
    )


class Hop(Place):
    """One block of a slice's chain, with the slice's latency on that block."""

    predicted_ms: float = Field(
        description="The mean latency, in milliseconds, that was forecast for this block when the "
        "slice last got its chain, load or target. It is only a guess if the block had no reports."
    )
    reported_ms: float | None = Field(
        None,
        description="The latency, in milliseconds, in this domain's latest report on the slice. "
        "Null if there is no report, or the latest was a loss.",
    )
    predicted_now_ms: float | None = Field(
        None,
        description="The mean latency, in milliseconds, that is forecast for this block now. Null "
        "once the slice has ended.",
    )


class Slice(Reply, SliceTerms):
    """A slice: its terms, the blocks that carry it, and the service that it has received."""

    id: str = Field(
        description="The slice's id, as given in the request or else generated by Slicewise."
    )
    state: Literal[SliceState, "dry_run"] = Field(
        description="The slice's state: `booked` (it starts later), `active`, `released` or "
        "`expired`. In the reply to a dry run, which changes nothing, the state is `dry_run`."
    )
    chain: list[Hop] = Field(
        description="The blocks that carry the slice, one from each domain, in the order that "
        "traffic crosses them. A domain manager sees only its own domain's block, and a tenant "
        "sees none."
    )
    backup_chain: list[Hop] = Field(
        [],
        description="The second chain of a protected slice, which carries a copy of every packet. "
        "Empty if the slice has one chain, and for a tenant.",
    )
    shared_blocks: list[str] = Field(
        [],
        description="The blocks that both of the slice's chains pass through, each as "
        "`domain/block`. Empty if there are none, and for a tenant.",
    )
    displaced: list[Displaced] = Field(
        [],
        description="The slices that this slice pre-empted, the last time that it pre-empted any. "
        "Empty if it never has, and for a tenant.",
    )
    displaced_by: str | None = Field(
        None,
        description="The id of the slice that pre-empted this slice, if pre-emption caused its "
        "end or its latest move. Otherwise null, and always null for a tenant.",
    )
    preempted: bool = Field(
        False, description="Whether the slice was released to make room for a more important slice."
    )
    expected_reward: float = Field(
        description="The chain's score, from 0 to 1: the expected value of latency ÷ target, "
        "where a miss counts as 0. A chain that only just meets the target scores highest."
    )
    predicted_ms: float = Field(
        description="The mean end-to-end latency, in milliseconds, that was forecast when the "
        "slice last got its chain, load or target."
    )
    p_meet: float = Field(
        description="The probability that one latency sample meets the target, as forecast when "
        "the slice last got its chain, load or target."
    )
    delivered_ms: float | None = Field(
        None,
        description="The slice's latest latency, in milliseconds: the sum of each domain's latest "
        "report on it. Null if a domain has not reported or last reported a loss, and for a domain "
        "manager.",
    )
    at_risk: bool = Field(
        False,
        description="Whether the slice is in trouble: its promised `reliability` no longer holds, "
        "or a domain failed to set it up.",
    )
    setup: dict[str, Setup] = Field(
        {},
        description="Each domain's latest answer on whether it has set the slice up, by domain "
        "name. Empty until a domain answers, and for a tenant.",
    )
    down: bool = Field(
        False,
        description="Whether an outage leaves the slice with no working chain now. Always false "
        "in events.",
    )
    cost: float = Field(
        description="The sum of the costs of the slice's blocks. Always 0 for a tenant."
    )
    created_at: datetime = Field(description="When the slice was placed or booked.")
    expires_at: datetime | None = Field(
        None, description="When the slice is due to expire. Null if it has no `ttl_s`."
    )
    ended_at: datetime | None = Field(
        None,
        description="When the slice was released or expired. Null while it is booked or active.",
    )
    not_applied: list[str] = Field(
        [],
        description="The attributes of the slice's 3GPP ServiceProfile that Slicewise ignored. "
        "Empty if the slice did not come from a profile.",
    )
    tenant: str | None = Field(
        None,
        description="The name of the tenant that placed the slice. Null if an operator placed it.",
    )
    own_id: str | None = Field(
        None,
        description="The id by which the slice's tenant knows it. Null if the slice has no tenant.",
    )
    revision: int = Field(
        1,
        description="The slice's version number, which rises with each change and move. It is "
        "also the `ETag`, for use in `If-Match`.",
    )
    sla: Sla = Field(
        Sla(),
        description="The slice's samples, misses and outage time over its whole life, and whether "
        "its SLA is met.",
    )
    p_meet_now: float | None = Field(
        None,
        description="The probability that one latency sample meets the target, as forecast now. "
        "Null once the slice has ended.",
    )
    at_risk_blocks: list[str] = Field(
        [],
        description="The blocks that put the slice at risk, each as `domain/block`: they are "
        "down, slower or lossy, or failed to set it up. Empty if no block is to blame, and for a "
        "tenant.",
    )
    moves: int = Field(
        0, description="The number of times that the slice has moved to another chain."
    )
    recent_moves: list[Move] = Field(
        [],
        description="The slice's last three moves, oldest first. Empty if it has never moved, and "
        "for a tenant.",
    )
    caveats: list[str] = Field(
        [],
        description="Warnings for people: for example, that a block of the slice is down, has "
        "stopped reporting, has too few reports or failed to set the slice up. Empty if there are "
        "none.",
    )
    exact_search: bool = Field(
        True,
        description="Whether the search for the slice's chain was exhaustive. If false, a better "
        "chain may have been missed.",
    )
    explanation: Explanation | None = Field(
        None,
        description="Why this chain was chosen over others. Present only if the request had "
        "`?explain=true`, and never for a tenant.",
    )


class SlicePage(Reply):
    slices: list[Slice] = Field(description="The slices on this page, oldest first.")
    next: int | None = Field(
        description="The value to pass as `after` to get the next page. Null on the last page."
    )
    cursor: str = Field(
        "",
        description="An event cursor for checking this page later: `GET /events` answers it with "
        "410 if a failover of the store has lost what the page showed. Do not follow the feed from "
        "it.",
    )
