"""Runs turns: it batches what the use cases ask for, decides it, and commits it.

The names below are its whole face. docs/architecture.md traces a request through it.
"""

from slicewise.engine.monitoring.risk import Prospects, prospects_by, prospects_of
from slicewise.engine.runtime.engine import Engine
from slicewise.engine.scheduling.changes import (
    CannotPromise,
    Change,
    Conflict,
    Done,
    Grounds,
    HasStarted,
    Invalid,
    LimitReached,
    NoOtherChain,
    NoRoom,
    NoRoute,
    OverQuota,
    Refusal,
    Tenant,
    allocation_of,
    terms_of,
)
from slicewise.engine.state.calendar import span_of
from slicewise.engine.state.inventory import Inventory
from slicewise.engine.state.timeline import EMPTY, Period, Span
from slicewise.engine.state.view import View
from slicewise.store.codec import BlockRecord
from slicewise.store.reader import Cursor, Reader, Superseded
from slicewise.store.records import (
    FeedHead,
    Leg,
    Meta,
    ReportRecord,
    SliceRecord,
    SnapshotPart,
    StoredEvent,
)

__all__ = [
    "EMPTY",
    "BlockRecord",
    "CannotPromise",
    "Change",
    "Conflict",
    "Cursor",
    "Done",
    "Engine",
    "FeedHead",
    "Grounds",
    "HasStarted",
    "Invalid",
    "Inventory",
    "Leg",
    "LimitReached",
    "Meta",
    "NoOtherChain",
    "NoRoom",
    "NoRoute",
    "OverQuota",
    "Period",
    "Prospects",
    "Reader",
    "Refusal",
    "ReportRecord",
    "SliceRecord",
    "SnapshotPart",
    "Span",
    "StoredEvent",
    "Superseded",
    "Tenant",
    "View",
    "allocation_of",
    "prospects_by",
    "prospects_of",
    "span_of",
    "terms_of",
]
