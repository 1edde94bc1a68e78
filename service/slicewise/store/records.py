"""The records that pass between Python and Lua. Lua has no null, so an absent field is left out."""

from typing import Literal, NamedTuple, NotRequired, TypedDict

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
    """The samples of one of a slice's two chains that wait to be paired. See lua/sampling.lua."""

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


class Quota(TypedDict):
    """A tenant's limit on load, and the load that the tenant asks for in one step."""

    tenant: str
    most_bps: NotRequired[int]
    load_bps: int


class Step(TypedDict):
    """The part of a proposal that concerns one slice.

    Only `allocate` and `release` change the slice. `stay` is a review that found no move, and
    `later` is a step that the worker has put off, so it is retried.
    """

    kind: Literal["allocate", "release", "refusal", "dry_run", "stay", "later"]
    id: str
    # The revision that the slice must be at. 0: it must not exist. Absent: it need only be live.
    revision: NotRequired[int]
    booked: NotRequired[bool]  # the slice must not have started
    slice: NotRequired[SliceRecord]
    by_calendar: NotRequired[bool]  # the worker has checked room and quota over its whole period
    reason: NotRequired[MoveReason]
    cause: NotRequired[list[str]]
    short_of: NotRequired[list[str]]  # of a refusal: the blocks that lacked room
    displaced_by: NotRequired[str]  # the slice, of the same proposal, that this makes room for
    quota: NotRequired[Quota]
    view_is_newer: NotRequired[bool]  # the worker's view was refreshed after the request came


Proposal = list[Step]
"""Changes to one or more slices, which the store makes in order: all of them, or none."""


class Verdict(TypedDict):
    """The store's answer to one proposal."""

    outcome: Literal["done", "conflict", "retry", "limit_reached", "over_quota"]
    slices: list[SliceRecord | None]  # one for each step; or, in a conflict, the stored slice
    room_bps: NotRequired[int]  # what the quota leaves; absent if the tenant has too many slices


class HistogramRecord(TypedDict):
    """A reported histogram of latencies, without its empty buckets."""

    edges_ms: list[float]  # each bucket's upper edge
    counts: list[int]
    beyond: int  # the number of samples above the histogram's last bound
    lost: int


Declaration = Literal["down", "up", "repaired"]


class ReportRecord(TypedDict):
    """A report as sent to the store: a latency, a declaration, a setup answer or a histogram."""

    latency_ms: NotRequired[float]  # infinite if it was lost
    declares: NotRequired[Declaration]  # about a block
    setup: NotRequired[SetupRecord]  # about a slice
    histogram: NotRequired[HistogramRecord]
    domain: NotRequired[str]  # absent if the report is end to end
    slice_id: NotRequired[str]
    block: NotRequired[str]
    load_mbps: NotRequired[float]
    measured_s: NotRequired[float]
    digest: NotRequired[str]  # a hash of the report's id, which names a series if `sequence` is set
    sequence: NotRequired[int]
    fingerprint: NotRequired[str]  # a hash of the report's fingerprint


class JournalRow(NamedTuple):
    """One report in the journal.

    It is stored as an array, since every worker reads every row. Lua takes the order of the fields
    from this class.
    """

    block: str
    latency_ms: float | HistogramRecord
    slice_load_mbps: float
    total_load_mbps: float
    time_s: float
    slice_reports: int
    chain: int  # the route's number; only a sample's row has this field


class OutageRow(NamedTuple):
    """A journal row for losses that belong to an outage or to maintenance.

    `lost` counts new losses. `withdrawn` counts those that the learners were taught before the
    outage was recognised. Rows are told apart by their length: a row that holds only a block's
    name says that the block was repaired.
    """

    block: str
    lost: int
    withdrawn: int
    since_s: float
    until_s: float


class JournalEntry(NamedTuple):
    """The rows that one turn appended to the journal."""

    at_ms: int
    rows: list[JournalRow]


class FeedHead(TypedDict):
    """The two ends of a network's or a tenant's event feed."""

    events: int
    event_stamp: str  # of the commit that wrote the last event
    trimmed: int  # the last event that has left the feed
    trimmed_stamp: str


class TenantUsage(FeedHead):
    """A tenant's totals of slices and load, and the ends of its own event feed."""

    serial: int
    slices: int  # active and booked
    active_bps: int
    booked_bps: int


class Sweep(TypedDict):
    """The progress of a sweep, which visits every active slice. See lua/sweep.lua."""

    after: int  # the serial number of the last slice visited
    began_ms: NotRequired[int]
    again: NotRequired[bool]  # another sweep must follow this one
    holding_since_ms: NotRequired[int]  # since when reviews have been held back for it


class Meta(FeedHead):
    """A network's identity, its place in its history, and its counters."""

    uid: str  # new each time that the network is created or restored
    generation: int  # rises with each change to the network document
    commit: int
    stamp: str  # of that commit
    journal: int  # the position of the journal's last entry
    checkpoint: int  # the last position that has been dropped from the journal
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
    streams: int  # how many streams of random numbers have been handed to workers
    preemptible: NotRequired[int]  # how many live slices are preemptible
    blocks_down: NotRequired[int]
    series_counts: NotRequired[dict[str, int]]  # by domain, without series from earlier formats
    blocks_closed: NotRequired[int]  # for maintenance
    next_window_ms: NotRequired[int]  # when a block is next closed or opened
    block_events: NotRequired[int]  # rises when a block goes out of service or comes back
    failed_setups: NotRequired[int]  # a running total
    offered_ms: NotRequired[int]  # when freed room was last offered widely: see lua/reviews.lua
    sweep: NotRequired[Sweep]
    swept_ms: NotRequired[int]  # when the last whole sweep began
    # SLA history: see lua/sla.lua and lua/sla_pruning.lua
    sla_rows: NotRequired[int]  # how many rows have been opened
    sla_bytes: NotRequired[int]
    sla_oldest_day: NotRequired[int]  # no row has an earlier day
    sla_horizon_day: NotRequired[int]  # the days before it have been dropped
    sla_dropped_ms: NotRequired[int]  # when ended rows were last dropped for lack of room
    sla_dated_from_ms: NotRequired[int]  # when the network came from format 1 or 2
    sla_is_full: NotRequired[bool]
    sla_pass: NotRequired[dict[str, str | int]]


class LossRunRecord(TypedDict):
    """A block's current run of consecutive losses."""

    length: int
    taught: int  # the losses passed to the learners, which must unlearn them if this is an outage
    began_ms: int
    since_s: float  # when the first loss was measured


class Outage(TypedDict):
    """One of a block's recent outages, measured in samples."""

    lost: int
    until_sample: int  # the block's `samples` at its last loss


class Spell(TypedDict):
    """A period in which a block was down."""

    from_ms: int
    until_ms: int


class Health(TypedDict):
    """A block's record of losses and outages, which lua/outages.lua keeps.

    A block has none until it loses a report, or a caller declares its state.
    """

    samples: int
    usual_loss: float  # as a share, outages aside
    outages: list[Outage]  # the last few
    spells: list[Spell]  # those that some slices may not have counted yet
    run: NotRequired[LossRunRecord]
    past_run: NotRequired[LossRunRecord]  # the run among old reports, which cannot take it down
    failed_s: NotRequired[float]  # when the latest loss of an outage was measured
    # While it is down:
    down_since_ms: NotRequired[int]
    is_declared: NotRequired[bool]
    answers: NotRequired[int]  # the answered reports that count towards the hold-down
    # A new slice may try the block from this time, or once the network has placed this many slices.
    trial_ms: NotRequired[float]
    trial_placed: NotRequired[int]
    # The slices that have tried the block since its last report. Absent if none has since a loss.
    trials: NotRequired[int]


class Window(TypedDict):
    """A maintenance window, and the earlier time from which slices keep off the block."""

    closes_ms: int
    from_ms: int
    until_ms: int


class BlockUsage(TypedDict):
    """The store's record of a block's capacity, load and health, apart from its learned state."""

    capacity_bps: int
    reserved_bps: int  # by its active slices
    slices: int
    booked_bps: NotRequired[int]  # by all its bookings, whether or not they overlap
    bookings: NotRequired[int]
    busy_since_ms: int
    added_in: NotRequired[int]  # the generation at which it was added to an existing network
    old_reports: NotRequired[int]  # how many reports in a row had an old measurement time
    heard_ms: NotRequired[float]  # roughly when its newest report was measured
    health: NotRequired[Health]
    windows: NotRequired[list[Window]]
    is_closed: NotRequired[bool]  # for a maintenance window
    refused_for_room: NotRequired[int]  # new slices refused since its capacity was last raised
    folded: int  # the journal position of its checkpoint


class PromiseGroup(OnChains):
    """A summary of the promises that share a route and a reliability.

    Two latency targets decide for the whole group: the tightest that holds, and the loosest that is
    at risk. The `next_` fields hold the runners-up.
    """

    reliability: float
    holding_ms: NotRequired[float]  # the tightest that holds
    at_risk_ms: NotRequired[float]  # the loosest that is at risk
    holding_id: NotRequired[str]  # the slice whose target is `holding_ms`
    at_risk_id: NotRequired[str]
    next_holding_ms: NotRequired[float]
    next_at_risk_ms: NotRequired[float]
    low_mbps: NotRequired[float]  # the range of the loads that it has had; absent in format 1
    high_mbps: NotRequired[float]


class Marks(TypedDict, total=False):
    """The thresholds at which a group's promises are marked as at risk, or cleared."""

    falls_below_ms: float
    recovers_from_ms: float
    assessment: Assessment  # for the `at_risk` and `recovered` events


class BookingMark(TypedDict):
    """A request to mark or clear one booking's promise, if the booking is at this revision."""

    id: str
    revision: int
    at_risk: bool
    assessment: Assessment


class CalendarCursor(TypedDict):
    """The position of a worker's calendar in the network's history.

    The calendar holds every change up to `event`, and none from after the commit in `known`.
    """

    event: int
    known: Meta


class Checkpoint(TypedDict):
    """Some blocks' packed records to save, and how far the journal may then be trimmed."""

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
    due: list[SliceRecord]  # the slices that are due for review
    for_the_calendar: NotRequired[list[SliceRecord]]  # if absent, the calendar must be rebuilt
    meta: Meta
    document: NotRequired[str]  # only if the view must be rebuilt; the fields below are then whole
    blocks: dict[str, BlockUsage]
    groups: dict[str, PromiseGroup | None]
    states: dict[str, bytes]
    journal: list[JournalEntry]  # the entries that the worker has not seen


class StoredEvent(TypedDict):
    number: int
    stamp: str
    type: str
    at_ms: int
    slice: NotRequired[SliceRecord]
    block: NotRequired[str]  # a block's event has `block` and `reason` in place of `slice`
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
    undated_samples: NotRequired[int]  # the samples that the slice had in format 1 or 2
    undated_misses: NotRequired[int]


class SlaDay(NamedTuple):
    """What a slice was delivered on one UTC day, within one SLA row.

    It is stored as one flat array, with the counts last.
    """

    samples: int
    misses: int
    outage_ms: int
    beyond: int  # the samples that lay above the last bound of a reported histogram
    lowest_bucket: int
    counts: list[int]  # of delivered samples, for each bucket from the lowest: see codec.py


class SnapshotPart(TypedDict, total=False):
    """The piece of a snapshot that one script call stages during a restore."""

    sla_rows: list[SlaRowRecord]
    sla_days: dict[str, list[int]]  # by row and day
    slices: list[SliceRecord]
    report_ids: list[str]
    series: dict[str, int]
