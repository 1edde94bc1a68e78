"""The engine queues what the use cases ask for, decides it, and commits it.

    runtime/     queues the work for each network, and exchanges it with the store in turns
    monitoring/  watches the promises that have been made, asks for moves, and rehearses them
    scheduling/  decides which chains a slice gets; pipeline.py lists the stages
    state/       is a worker's copy of a network

Each package imports only from those below it. Code outside the engine imports only from here.
"""

from slicewise.engine.monitoring.prospects import Prospects, prospects_by, prospects_of
from slicewise.engine.monitoring.rehearsal import Rehearsal, in_order_of_draining
from slicewise.engine.runtime.engine import Engine
from slicewise.engine.runtime.jobs import weight_of
from slicewise.engine.scheduling.changes import (
    CannotPromise,
    Change,
    Conflict,
    Done,
    Grounds,
    Refusal,
    Refused,
    Tenant,
)
from slicewise.engine.state.allocations import allocation_of, span_of, terms_of
from slicewise.engine.state.inventory import Inventory
from slicewise.engine.state.timeline import EMPTY, Period, Span
from slicewise.engine.state.view import View
from slicewise.store.codec import SLA_BUCKET_RATIO, SLA_LOWEST_MS, BlockRecord
from slicewise.store.reader import Cursor, DatedRow, Reader, Superseded
from slicewise.store.records.history import SlaRowRecord, SnapshotPart
from slicewise.store.records.networks import FeedHead, Health, Meta, StoredEvent
from slicewise.store.records.reports import Declaration, ReportRecord
from slicewise.store.records.slices import (
    Leg,
    SetupRecord,
    SliceRecord,
    blocks_of,
    chains_of,
    failed_blocks,
)

__all__ = [
    "EMPTY",
    "SLA_BUCKET_RATIO",
    "SLA_LOWEST_MS",
    "BlockRecord",
    "CannotPromise",
    "Change",
    "Conflict",
    "Cursor",
    "DatedRow",
    "Declaration",
    "Done",
    "Engine",
    "FeedHead",
    "Grounds",
    "Health",
    "Inventory",
    "Leg",
    "Meta",
    "Period",
    "Prospects",
    "Reader",
    "Refusal",
    "Refused",
    "Rehearsal",
    "ReportRecord",
    "SetupRecord",
    "SlaRowRecord",
    "SliceRecord",
    "SnapshotPart",
    "Span",
    "StoredEvent",
    "Superseded",
    "Tenant",
    "View",
    "allocation_of",
    "blocks_of",
    "chains_of",
    "failed_blocks",
    "in_order_of_draining",
    "prospects_by",
    "prospects_of",
    "span_of",
    "terms_of",
    "weight_of",
]
