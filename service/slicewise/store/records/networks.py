"""What the store keeps about a network: its counters, blocks, promises, tenants and events."""

from typing import NotRequired, TypedDict

from slicewise.store.records.slices import OnChains, SliceRecord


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


class StoredEvent(TypedDict):
    number: int
    stamp: str
    type: str
    at_ms: int
    slice: NotRequired[SliceRecord]
    block: NotRequired[str]  # a block's event has `block` and `reason` in place of `slice`
    reason: NotRequired[str]
