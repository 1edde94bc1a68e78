"""What a worker sends to the store in one turn, and what it gets back."""

from typing import Literal, NotRequired, TypedDict

from slicewise.schemas.slices import MoveReason
from slicewise.store.records.networks import BlockUsage, Meta, PromiseGroup
from slicewise.store.records.reports import JournalEntry, ReportRecord
from slicewise.store.records.slices import Assessment, SliceRecord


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


class Marks(TypedDict, total=False):
    """The latency targets at which a group's promises are marked as at risk, or cleared.

    A promise is marked if its target is below `falls_below_ms`. Its mark is cleared if its target
    is at least `recovers_from_ms`.
    """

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
    """All that a worker sends to the store in one turn, which one script call commits."""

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
