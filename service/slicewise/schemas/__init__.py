"""The wire format, shared by the service and its client. The names below are public."""

from slicewise.schemas.blocks import (
    BlockList,
    BlockStatus,
    LatencyEstimate,
    ParticleSet,
    Reservations,
)
from slicewise.schemas.events import BlockEvent, Event, EventPage, MixedEventPage
from slicewise.schemas.explanations import Explanation
from slicewise.schemas.networks import Block, Domain, LearnerSettings, MaintenanceWindow, Network
from slicewise.schemas.places import MultiPolygon, Point, Polygon
from slicewise.schemas.reports import Histogram, Rejection, Report, ReportReceipt
from slicewise.schemas.selectors import Selector
from slicewise.schemas.setups import Setup, SetupAnswer
from slicewise.schemas.sla import SlaPage, SlaRow
from slicewise.schemas.slices import Hop, Protection, Slice, SliceChange, SliceRequest
from slicewise.schemas.what_if import Affected, Consequences, Scenario

__all__ = [
    "Affected",
    "Block",
    "BlockEvent",
    "BlockList",
    "BlockStatus",
    "Consequences",
    "Domain",
    "Event",
    "EventPage",
    "Explanation",
    "Histogram",
    "Hop",
    "LatencyEstimate",
    "LearnerSettings",
    "MaintenanceWindow",
    "MixedEventPage",
    "MultiPolygon",
    "Network",
    "ParticleSet",
    "Point",
    "Polygon",
    "Protection",
    "Rejection",
    "Report",
    "ReportReceipt",
    "Reservations",
    "Scenario",
    "Selector",
    "Setup",
    "SetupAnswer",
    "SlaPage",
    "SlaRow",
    "Slice",
    "SliceChange",
    "SliceRequest",
]
