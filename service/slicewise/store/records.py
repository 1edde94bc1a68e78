"""The maps that pass between Python and the Lua scripts. Lua has no null, so keys are left out."""

from typing import Literal, NamedTuple, NotRequired, TypedDict

from slicewise.schemas.slices import SliceState


class SliceRecord(TypedDict, total=False):
    id: str
    load_mbps: float
    latency_ms: float
    reliability: float
    ttl_s: float
    blocks: list[str]
    predicted_ms: list[float]
    expected_reward: float
    p_meet: float
    cost: float
    load_bps: int
    promised: float  # the reliability, rounded up to that of its group
    not_applied: list[str]
    # The store adds these.
    reported_ms: list[float]  # each hop's latest; -1 if there is none, -2 if it was lost
    heard: list[bool]  # the hops that have reported since the last whole measurement
    state: SliceState
    serial: int
    created_ms: int
    expires_ms: int
    ended_ms: int
    ended_event: int
    at_risk: bool
    warned: bool


class Placement(TypedDict):
    """A slice to commit. A refusal or dry run has none, and only has its grounds checked."""

    id: str
    slice: NotRequired[SliceRecord]
    refused: NotRequired[bool]
    decided_on_fresh_view: NotRequired[bool]


class ReportRow(NamedTuple):
    """An empty string or a negative number stands for an absent field."""

    digest: str
    slice_id: str
    domain: str
    block: str
    latency_ms: float
    load_mbps: float
    measured_s: float
    sequence: int


class Meta(TypedDict):
    """A network's identity and counters."""

    incarnation: str  # new each time the network is created or restored
    server: str  # new after a restart or failover, either of which may have lost writes
    config: int  # rises with each change to the network document
    revision: int  # rises with every write
    journal: int
    checkpoint: int
    events: int
    serial: int
    active: int
    placed: int
    refused: int
    report_ids: int
    streams: int
    fronts: int
    at_risk: int
    slice_reports: int


class BlockUsage(TypedDict):
    capacity_bps: int
    reserved_bps: int
    slices: int
    busy_since_ms: int
    folded: int


class Front(TypedDict):
    """Of the promises with one chain and reliability, the targets that decide for all."""

    group: str
    blocks: list[str]
    reliability: float
    holding_ms: NotRequired[float]  # the tightest that holds
    at_risk_ms: NotRequired[float]  # the loosest that is at risk


class Turn(TypedDict):
    """Everything that one worker has for one network, committed by one script call."""

    known: NotRequired[Meta]
    placements: list[Placement]
    releases: list[str]
    reports: list[ReportRow]
    checkpoint: list[str]
    reviews: list[tuple[str, float]]  # a group, and the lowest target that it can be promised
    guarding_worker: NotRequired[str]


PlacementOutcome = Literal["placed", "retry", "stands", "limit_reached"]
JournalRow = tuple[str, float, float, float, float, int]
"""Block, latency_ms, the slice's load_mbps, the block's total load_mbps, time_s, slice_reports."""


class TurnReply(TypedDict):
    """The outcomes of a turn, and all that the worker needs to bring its view up to date."""

    now_ms: int
    next_expiry_ms: NotRequired[int]
    placements: list[PlacementOutcome | SliceRecord]
    releases: list[bool]
    reports: list[str]
    meta: Meta
    usage: dict[str, BlockUsage]
    document: NotRequired[str]
    fronts: NotRequired[list[Front]]
    states: dict[str, bytes]
    journal: list[tuple[int, list[JournalRow]]]  # the last entries, each with its time_ms


class StoredEvent(NamedTuple):
    number: int
    type: str
    at_ms: int
    slice: SliceRecord


class SnapshotPart(TypedDict):
    slices: list[SliceRecord]
    report_ids: list[str]
    series: list[tuple[str, int]]
