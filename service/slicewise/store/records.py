"""The maps that pass between Python and Lua. Lua has no null, so an absent field is left out."""

from typing import Literal, NamedTuple, NotRequired, TypedDict

from slicewise.schemas.setups import SetupState
from slicewise.schemas.slices import MoveReason, Protection, SliceState

LatestMs = dict[str, float | Literal["lost"]]
"""Each domain's latest report on a slice."""


class Assessment(TypedDict):
    """What a chain's blocks promised at the time of an event."""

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
    """The samples by which one of a slice's two chains is ahead. See lua/sampling.lua."""

    chain: int
    since_ms: int
    samples_ms: list[float | Literal["lost"]]


class Victim(TypedDict):
    id: str
    outcome: Literal["moved", "released"]


class SetupRecord(TypedDict):
    """A domain's answer about setting a slice up. See lua/setups.lua."""

    revision: int
    state: SetupState
    detail: NotRequired[str]
    block: NotRequired[str]  # its name in the domain
    at_ms: NotRequired[int]  # added by the store


class SliceRecord(OnChains, total=False):
    """A slice as stored."""

    id: str
    # The terms that Lua reads, and the rest as JSON: Lua would drop a null, and spoil an empty map
    load_mbps: float
    latency_ms: float
    reliability: float
    ttl_s: float
    movable: bool
    protection: Protection
    priority: int
    preemptible: bool
    other_terms: str
    first_terms: str  # as JSON, once they have been changed
    # Where it came from
    tenant: str
    own_id: str  # its id for that tenant
    not_applied: list[str]
    booked_as: str  # the CAMARA request, as JSON
    # Its allocation, beside its chains
    load_bps: int
    starts_ms: int  # absent: when it was created
    promised: float  # the reliability, rounded up to that of its group
    load_class: int  # of its group, where latency follows a slice's own load
    unproven: bool  # its promise rests on an assumption
    inexact: bool  # the search may have missed a better chain
    home_cost: float  # of the chain that it was first forced off; with on_demand, of the cheapest
    home: OnChains  # that it left because a block was down or disabled, and will return to
    assessment: Assessment  # at its last change or mark, if that is not what follows
    avoids: list[str]  # the blocks that failed to set it up, at earlier revisions
    displaced: list[Victim]  # when it last displaced any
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
    started_event: int  # if it was booked
    ended_event: int
    preempted_by: str  # the slice that it was released for
    unstarted: bool  # it was released while it was booked
    at_risk: bool
    moves: int
    earlier: list[Leg]  # the last few
    setup: dict[str, SetupRecord]  # by domain
    # Its account
    samples: int
    misses: int
    outage_ms: int  # with no working chain, up to `counted_ms`: see lua/downtime.lua
    counted_ms: int
    latest_ms: LatestMs
    heard: list[bool]  # the hops that have reported since the last sample
    losses: list[int]  # that each hop has reported since all of them last reported
    batched: int  # 1: a hop has reported twice meanwhile. 2: so `losses` was kept for a round
    has_loss: bool  # from format 2: a loss that is still to be counted
    second: "SliceRecord"  # the five fields above, for its backup
    ahead: Lead
    on_chain: int  # its samples since it last moved
    recent: int  # a bit for each of the last few of those: 1 for a miss
    chain_clock: int  # its positions on its chain's two clocks: see lua/witnesses.lua
    trouble_clock: int
    sla_row: int  # the number of its current `SlaRowRecord`
    point: dict[str, float]  # the open point of its trend: see lua/trend.lua
    at_end: "SliceRecord"  # samples, misses, latest_ms and second, if reports have come since


def failed_blocks(record: SliceRecord) -> list[str]:
    """Return the blocks that failed to set up a slice's current revision. As in lua/slices.lua."""
    failed = []
    for key in blocks_of(record) if "setup" in record else ():
        domain, _, block = key.partition("/")
        answer = record["setup"].get(domain)
        is_current = answer and answer["revision"] == record.get("revision", 1)
        if answer and is_current and answer["state"] == "failed":
            failed += [key] if answer.get("block", block) == block else []
    return failed


class Quota(TypedDict):
    """What a tenant may hold, and what it asks for."""

    tenant: str
    most_bps: NotRequired[int]
    load_bps: int


class Step(TypedDict):
    """A change to one slice. Only the first two kinds change anything, and `later` is retried."""

    kind: Literal["allocate", "release", "refusal", "dry_run", "stay", "later"]
    id: str
    revision: NotRequired[int]  # that it must be at. 0: it must not exist. Absent: any live one
    booked: NotRequired[bool]  # it must not have started
    slice: NotRequired[SliceRecord]
    by_calendar: NotRequired[bool]  # the worker has checked room and quota over its whole period
    reason: NotRequired[MoveReason]
    cause: NotRequired[list[str]]
    short_of: NotRequired[list[str]]  # of a refusal: the blocks that lacked room
    displaced_by: NotRequired[str]  # the slice, of the same proposal, that this makes room for
    quota: NotRequired[Quota]
    view_is_newer: NotRequired[bool]  # than the request


Proposal = list[Step]
"""Changes to one or more slices, which the store makes in order: all of them, or none."""


class Verdict(TypedDict):
    outcome: Literal["done", "conflict", "retry", "limit_reached", "over_quota"]
    slices: list[SliceRecord | None]  # for each step; or, in a conflict, the one in the way
    room_bps: NotRequired[int]  # that the quota leaves. Absent if it has too many slices


class HistogramRecord(TypedDict):
    edges_ms: list[float]  # the upper ones, of the buckets that hold samples
    counts: list[int]
    beyond: int  # the last bound
    lost: int


Declaration = Literal["down", "up", "repaired"]


class ReportRecord(TypedDict):
    latency_ms: NotRequired[float]  # infinite if it was lost
    declares: NotRequired[Declaration]  # in its place, about a block
    setup: NotRequired[SetupRecord]  # in its place, about a slice
    histogram: NotRequired[HistogramRecord]  # in its place
    domain: NotRequired[str]  # absent: it is end to end
    slice_id: NotRequired[str]
    block: NotRequired[str]
    load_mbps: NotRequired[float]
    measured_s: NotRequired[float]
    digest: NotRequired[str]  # of its id
    sequence: NotRequired[int]
    fingerprint: NotRequired[str]  # its digest


class JournalRow(NamedTuple):
    """One report, as an array: every worker reads every one. Lua gets its order from here."""

    block: str
    latency_ms: float | HistogramRecord
    slice_load_mbps: float
    total_load_mbps: float
    time_s: float
    slice_reports: int
    chain: int  # only in the row for a sample, which is one longer than a report's


class OutageRow(NamedTuple):
    """Losses that belong to an outage: new ones, and those that were taught before it was known.

    A row's length tells its kind. One that holds only a block says that the block was repaired.
    """

    block: str
    lost: int
    withdrawn: int
    since_s: float
    until_s: float


class JournalEntry(NamedTuple):
    at_ms: int
    rows: list[JournalRow]


class FeedHead(TypedDict):
    events: int
    event_stamp: str  # of the commit that wrote the last event
    trimmed: int  # the last event that has left the feed
    trimmed_stamp: str


class TenantUsage(FeedHead):
    serial: int
    slices: int  # active and booked
    active_bps: int
    booked_bps: int


class Sweep(TypedDict):
    """How far a visit to every active slice has come. See lua/sweep.lua."""

    after: int  # a serial number
    began_ms: NotRequired[int]
    again: NotRequired[bool]
    holding_since_ms: NotRequired[int]


class Meta(FeedHead):
    """A network's identity, its place in its history, and its counters."""

    uid: str  # new each time that the network is created or restored
    generation: int  # rises with each change to the network document
    commit: int
    stamp: str  # of that commit
    journal: int  # the position of its last entry
    checkpoint: int  # the last position that has been dropped from it
    serial: int
    allocations: int
    active: int
    booked: int
    at_risk: int
    placed: int
    refused: int
    moves: int
    reports: int
    samples: int
    misses: int
    report_ids: int
    slice_reports: int
    streams: int  # of random numbers, handed to workers
    preemptible: NotRequired[int]  # of the live slices
    blocks_down: NotRequired[int]
    series_counts: NotRequired[dict[str, int]]  # by domain; it leaves out those of earlier formats
    blocks_closed: NotRequired[int]  # for maintenance
    next_window_ms: NotRequired[int]  # when a block is next closed or opened
    block_events: NotRequired[int]
    failed_setups: NotRequired[int]  # ever
    offered_ms: NotRequired[int]  # see lua/reviews.lua
    sweep: NotRequired[Sweep]
    swept_ms: NotRequired[int]  # when the last whole sweep began
    # SLA history: see lua/sla.lua and lua/sla_pruning.lua
    sla_rows: NotRequired[int]  # ever opened
    sla_bytes: NotRequired[int]
    sla_oldest_day: NotRequired[int]  # no row has an earlier day
    sla_horizon_day: NotRequired[int]  # the days before it have been dropped
    sla_dropped_ms: NotRequired[int]  # when ended rows were last dropped for lack of room
    sla_dated_from_ms: NotRequired[int]  # when the network came from format 1 or 2
    sla_is_full: NotRequired[bool]
    sla_pass: NotRequired[dict[str, str | int]]


class LossRunRecord(TypedDict):
    """A block's losses in a row, so far."""

    length: int
    taught: int  # to the learners, which must unlearn them if this is an outage
    began_ms: int
    since_s: float  # when the first was measured


class Outage(TypedDict):
    lost: int
    until_sample: int  # the block's `samples` at its last loss


class Spell(TypedDict):
    from_ms: int
    until_ms: int


class Health(TypedDict):
    """A block's state in lua/outages.lua. It has none until it loses a report."""

    samples: int
    usual_loss: float  # as a share, outages aside
    outages: list[Outage]  # the last few
    spells: list[Spell]  # that slices may have yet to count
    run: NotRequired[LossRunRecord]
    past_run: NotRequired[LossRunRecord]  # among the reports that are history
    failed_s: NotRequired[float]  # when the latest loss of an outage was measured
    # While it is down:
    down_since_ms: NotRequired[int]
    is_declared: NotRequired[bool]
    answers: NotRequired[int]  # towards the hold-down
    trial_ms: NotRequired[float]  # from this time, or this count of slices placed, one may try it
    trial_placed: NotRequired[int]
    trials: NotRequired[int]  # since its last report. Absent: no slice has tried it since a loss


class Window(TypedDict):
    """A maintenance window, and the earlier time from which slices keep off the block."""

    closes_ms: int
    from_ms: int
    until_ms: int


class BlockUsage(TypedDict):
    capacity_bps: int
    reserved_bps: int  # by its active slices
    slices: int
    booked_bps: NotRequired[int]  # by all that are still to start, whether or not they overlap
    bookings: NotRequired[int]
    busy_since_ms: int
    added_in: NotRequired[int]  # the generation, if the network was there before it
    old_reports: NotRequired[int]  # in a row
    heard_ms: NotRequired[float]  # roughly when its newest report was measured
    health: NotRequired[Health]
    windows: NotRequired[list[Window]]
    is_closed: NotRequired[bool]  # for one of those
    refused_for_room: NotRequired[int]  # new slices, since its capacity was last raised
    folded: int  # the journal position of its checkpoint


class PromiseGroup(OnChains):
    """Of the promises with one route and reliability, the targets that decide for all."""

    reliability: float
    holding_ms: NotRequired[float]  # the tightest that holds
    at_risk_ms: NotRequired[float]  # the loosest that is at risk
    holding_id: NotRequired[str]  # the slices that have those two
    at_risk_id: NotRequired[str]
    next_holding_ms: NotRequired[float]
    next_at_risk_ms: NotRequired[float]
    low_mbps: NotRequired[float]  # the range of the loads that it has had; absent in format 1
    high_mbps: NotRequired[float]


class Marks(TypedDict, total=False):
    """Which of a group's targets should be marked, and which cleared."""

    falls_below_ms: float
    recovers_from_ms: float
    assessment: Assessment  # for their events


class BookingMark(TypedDict):
    id: str
    revision: int
    at_risk: bool
    assessment: Assessment


class CalendarCursor(TypedDict):
    """A worker's calendar holds all up to this event, and nothing from beyond this commit."""

    event: int
    known: Meta


class Checkpoint(TypedDict):
    states: dict[str, bytes]  # as of the worker's view
    trim_to: int  # with these saved, no block needs the journal up to here


class Turn(TypedDict, total=False):
    """Everything that one worker has for one network, committed by one script call."""

    known: Meta
    proposals: list[Proposal]
    worker: str
    guards: bool
    calendar: CalendarCursor
    reports: list[ReportRecord]
    marks: dict[str, Marks]  # by group
    booking_marks: list[BookingMark]
    checkpoint: Checkpoint


class TurnReply(TypedDict):
    """The outcomes of a turn, and what has changed since the worker's view."""

    now_ms: int
    next_timer_ms: NotRequired[int]
    verdicts: list[Verdict]
    reports: list[str]
    due: list[SliceRecord]  # for review
    for_the_calendar: NotRequired[list[SliceRecord]]  # absent: it must be built anew
    meta: Meta
    document: NotRequired[str]  # if the view must be built anew; all else is then whole
    blocks: dict[str, BlockUsage]
    groups: dict[str, PromiseGroup | None]
    states: dict[str, bytes]
    journal: list[JournalEntry]  # its last entries


class StoredEvent(TypedDict):
    number: int
    stamp: str
    type: str
    at_ms: int
    slice: NotRequired[SliceRecord]
    block: NotRequired[str]  # in its place, with a reason
    reason: NotRequired[str]


class SlaRowRecord(TypedDict):
    """A slice's time under one latency target and reliability."""

    number: int
    slice_id: str
    tenant: NotRequired[str]
    own_id: NotRequired[str]
    latency_ms: float
    reliability: NotRequired[float]
    from_ms: int
    until_ms: NotRequired[int]
    closed_event: NotRequired[int]
    undated_samples: NotRequired[int]  # that the slice had in format 1 or 2
    undated_misses: NotRequired[int]


class SlaDay(NamedTuple):
    """What a row was given on one UTC day. It is stored as one flat array, with the counts last."""

    samples: int
    misses: int
    outage_ms: int
    beyond: int  # the samples that lay above the last bound of a reported histogram
    lowest_bucket: int
    counts: list[int]  # of delivered samples, for each bucket from the lowest: see codec.py


class SnapshotPart(TypedDict, total=False):
    sla_rows: list[SlaRowRecord]
    sla_days: dict[str, list[int]]  # by row and day
    slices: list[SliceRecord]
    report_ids: list[str]
    series: dict[str, int]
