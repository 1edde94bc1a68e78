"""A slice's record, and the questions that can be asked of it."""

from typing import Literal, NotRequired, TypedDict

from slicewise.schemas.setups import SetupState
from slicewise.schemas.slices import MoveReason, Protection, SliceState

LatestMs = dict[str, float | Literal["lost"]]
"""Each domain's latest report on a slice."""


class Assessment(TypedDict):
    """The forecast for a chain and its blocks at the time of an event."""

    predicted_ms: list[float]
    delivered_shares: list[float]
    p_meet: NotRequired[float]


class OnChains(TypedDict, total=False):
    """The chains of an allocation, each as its blocks' keys."""

    blocks: list[str]
    backup: list[str]  # a second chain, which carries a copy of every packet


def chains_of(record: OnChains) -> list[list[str]]:
    return [record["blocks"], record["backup"]] if "backup" in record else [record["blocks"]]


def blocks_of(record: OnChains) -> list[str]:
    """Return the blocks on which an allocation reserves its load, each of them once."""
    return list(dict.fromkeys(key for chain in chains_of(record) for key in chain))


class Leg(OnChains):
    """A route that a slice has left."""

    from_ms: int
    until_ms: int
    reason: MoveReason
    cause: NotRequired[list[str]]  # the blocks that drove the slice away
    displaced_by: NotRequired[str]


class Lead(TypedDict):
    """The samples by which one chain of a protected slice is ahead of the other chain.

    They wait to be paired with the other chain's samples. See lua/sampling.lua.
    """

    chain: int
    since_ms: int
    samples_ms: list[float | Literal["lost"]]


class Victim(TypedDict):
    """A slice that was moved or released to make room for a more important slice."""

    id: str
    outcome: Literal["moved", "released"]


class SetupRecord(TypedDict):
    """A domain's answer about setting a slice up. See lua/setups.lua."""

    revision: int
    state: SetupState
    detail: NotRequired[str]
    block: NotRequired[str]  # the block's name within its domain
    at_ms: NotRequired[int]  # added by the store


class SliceRecord(OnChains, total=False):
    """A slice as stored."""

    id: str
    # The terms that Lua reads. The others are kept as JSON in `other_terms`, because Lua would drop
    # a null, and turn an empty map into a list.
    load_mbps: float
    latency_ms: float
    reliability: float
    ttl_s: float
    movable: bool
    protection: Protection
    priority: int
    preemptible: bool
    other_terms: str
    first_terms: str  # the original terms as JSON, present once the terms have been changed
    # Where it came from
    tenant: str
    own_id: str  # its id for that tenant
    not_applied: list[str]  # the 3GPP attributes that had no effect
    booked_as: str  # the CAMARA request, as JSON
    # Its allocation, apart from the chains, which are in `OnChains`
    load_bps: int
    starts_ms: int  # if absent, the slice started when it was created
    promised: float  # the reliability, rounded up to that of its group
    load_class: int  # of its group, where latency follows a slice's own load
    unproven: bool  # its promise rests on an assumption
    inexact: bool  # the search may have missed a better chain
    home_cost: float  # of the chain that it was first forced off; with on_demand, of the cheapest
    home: OnChains  # the route to return to, which it left because a block was out of service
    assessment: Assessment  # at its last change or mark, if that differs from the forecast below
    avoids: list[str]  # the blocks that failed to set it up, at earlier revisions
    displaced: list[Victim]  # its victims, from the last time that it displaced any
    predicted_ms: list[float]  # for each block of its chain, and then of its backup
    expected_reward: float
    p_meet: float
    cost: float
    # What the store adds
    state: SliceState
    revision: int  # absent: 1
    serial: int
    tenant_serial: int
    created_ms: int
    expires_ms: int
    ended_ms: int
    started_event: int  # the number of the event for its start, if it was booked
    ended_event: int
    preempted_by: str  # the slice that it was released for
    unstarted: bool  # it was released while it was booked
    at_risk: bool
    moves: int
    earlier: list[Leg]  # the last few routes that it has left
    setup: dict[str, SetupRecord]  # by domain
    # What it has been delivered: see lua/account.lua
    samples: int
    misses: int
    outage_ms: int  # the time with no working chain, up to `counted_ms`: see lua/downtime.lua
    counted_ms: int
    latest_ms: LatestMs
    heard: list[bool]  # for each hop, whether it has reported since the last sample
    losses: list[int]  # for each hop, its losses since every hop last reported
    batched: int  # 1: a hop reported again while `losses` was set. 2: `losses` got an extra round
    has_loss: bool  # from format 2: a loss that is still to be counted
    second: "SliceRecord"  # `latest_ms` to `has_loss` above, for its backup chain
    ahead: Lead
    on_chain: int  # its samples since it last moved
    recent: int  # a bit for each of its last few samples on this route: 1 for a miss
    chain_clock: int  # its positions on its chain's two clocks: see lua/witnesses.lua
    trouble_clock: int
    sla_row: int  # the number of its current `SlaRowRecord`
    point: dict[str, float]  # the open point of its trend: see lua/trend.lua
    at_end: "SliceRecord"  # its counts and latest reports when it ended, if more reports followed


def failed_blocks(record: SliceRecord) -> list[str]:
    """Return the blocks that failed to set up a slice's current revision.

    It must agree with `has_failed_setup` in lua/slices.lua.
    """
    failed = []
    for key in blocks_of(record) if "setup" in record else ():
        domain, _, block = key.partition("/")
        answer = record["setup"].get(domain)
        is_current = answer and answer["revision"] == record.get("revision", 1)
        if answer and is_current and answer["state"] == "failed":
            failed += [key] if answer.get("block", block) == block else []
    return failed
