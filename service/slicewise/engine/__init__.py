"""Runs turns: it batches what the use cases ask for, decides it, and commits it.

The names below are its whole face. docs/architecture.md traces a request through it.
"""

from slicewise.engine.changes import (
    CannotPromise,
    Change,
    Conflict,
    Done,
    LimitReached,
    NoOtherChain,
    NoRoom,
    Refusal,
    TooLarge,
    allocation_of,
    terms_of,
)
from slicewise.engine.engine import Engine
from slicewise.engine.inventory import Inventory
from slicewise.engine.risk import Prospects, prospects_by, prospects_of
from slicewise.engine.view import View
from slicewise.store.codec import BlockRecord
from slicewise.store.reader import Cursor, Reader, Superseded
from slicewise.store.records import Leg, Meta, ReportRecord, SliceRecord, SnapshotPart, StoredEvent
from slicewise.store.store import Stranded

__all__ = [
    "BlockRecord",
    "CannotPromise",
    "Change",
    "Conflict",
    "Cursor",
    "Done",
    "Engine",
    "Inventory",
    "Leg",
    "LimitReached",
    "Meta",
    "NoOtherChain",
    "NoRoom",
    "Prospects",
    "Reader",
    "Refusal",
    "ReportRecord",
    "SliceRecord",
    "SnapshotPart",
    "StoredEvent",
    "Stranded",
    "Superseded",
    "TooLarge",
    "View",
    "allocation_of",
    "prospects_by",
    "prospects_of",
    "terms_of",
]
