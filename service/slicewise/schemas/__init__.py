"""The wire format, shared by the service and its client. The names below are public."""

from slicewise.schemas.blocks import BlockList, BlockStatus, LatencyEstimate, ParticleSet
from slicewise.schemas.networks import Block, Domain, LearnerSettings, Network
from slicewise.schemas.reports import Rejection, Report, ReportReceipt
from slicewise.schemas.slices import Event, EventPage, Hop, Slice, SliceChange, SliceRequest

__all__ = [
    "Block",
    "BlockList",
    "BlockStatus",
    "Domain",
    "Event",
    "EventPage",
    "Hop",
    "LatencyEstimate",
    "LearnerSettings",
    "Network",
    "ParticleSet",
    "Rejection",
    "Report",
    "ReportReceipt",
    "Slice",
    "SliceChange",
    "SliceRequest",
]
