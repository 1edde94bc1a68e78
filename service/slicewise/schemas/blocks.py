"""What has been learned about each block."""

from datetime import datetime

from pydantic import Field

from slicewise.schemas.base import Reply
from slicewise.schemas.networks import MaintenanceWindow


class LatencyEstimate(Reply):
    load_mbps: float = Field(
        description="The block's total under `measured`; otherwise one slice's own."
    )
    mean_ms: float = Field(description="The mean latency at that load.")
    low_ms: float = Field(description="With `high_ms`, a 90% interval for the mean.")
    high_ms: float = Field(description="The upper end of that interval.")
    p95_ms: float | None = Field(description="Null if evidence or delivery is short of 95%.")


class BlockStatus(Reply):
    domain: str = Field(description="The name of its domain.")
    block: str = Field(description="Its name.")
    enabled: bool = Field(description="If not, it keeps its slices and gets no more.")
    in_maintenance: bool = Field(
        False, description="It is closed, from a minute before a maintenance window to its end."
    )
    next_maintenance: MaintenanceWindow | None = Field(
        None, description="Its first window that is not over."
    )
    refused_for_room: int = Field(
        0,
        description="New slices that were refused while it lacked the room for them, since its "
        "capacity was last raised.",
    )
    cost: float = Field(description="As in the network's document.")
    capacity_mbps: float | None = Field(description="Null if it has no limit.")
    reserved_mbps: float = Field(description="The sum of its active slices' loads.")
    active_slices: int = Field(description="The slices that pass through it.")
    booked_slices: int = Field(0, description="Still to start, as of now.")
    labels: dict[str, str] = Field({}, description="As in the network's document.")
    reports: int = Field(description="Samples: lost ones too, and all of a histogram's.")
    lost: int = Field(description="The samples that got no answer.")
    recent_loss: float = Field(0, description="The share of its last 100 samples that were lost.")
    down: bool = Field(False, description="It is in an outage.")
    down_since: datetime | None = Field(None, description="When that began.")
    declared_down: bool = Field(False, description="Someone declared it, so it lasts until `up`.")
    outage_risk: float = Field(
        0, description="The share of misses that repeated outages add to every promise through it."
    )
    last_report_at: datetime | None = Field(description="When its latest report was accepted.")
    silent: bool = Field(description="It has carried slices for a while with no report.")
    stale: bool = Field(
        False, description="Its live reports all look old: check the reporter's clock."
    )
    regenerations: int = Field(description="How often `rpts` has replaced its unlikely particles.")
    changed: bool = Field(description="Its latency has lately moved to another level.")
    misfit: bool = Field(description="Its reports contradict the learner's model or scale.")
    misfit_message: str | None = Field(description="What is wrong, and what to change.")
    estimates: list[LatencyEstimate] = Field(description="From no load up to the largest.")


class BlockList(Reply):
    blocks: list[BlockStatus] = Field(description="In the network's order.")
    learner: str = Field(description="The learner's kind.")
    blocks_down: int = Field(0, description="In the whole network, or in a manager's own domain.")
    slices_active: int = Field(description="In the whole network, like the other counts of slices.")
    slices_booked: int = Field(0, description="Still to start.")
    slices_at_risk: int = Field(description="Active slices whose promise does not hold now.")
    slices_placed: int = Field(description="Ever, bookings included.")
    slices_refused: int = Field(description="Ever, for want of a route, room or a promise.")


class ParticleSet(Reply):
    domain: str = Field(description="The name of the block's domain.")
    block: str = Field(description="The block's name.")
    regenerations: int = Field(description="How often `rpts` has replaced the unlikely ones.")
    particles: list[dict[str, float]] = Field(
        description="Each has a `weight`, and coordinates that are named with their units.",
        examples=[[{"baseline_ms": 2.1, "rise_ms": 6.4, "weight": 0.02}]],
    )


class Step(Reply):
    at: datetime = Field(description="When the load changes.")
    reserved_mbps: float = Field(description="From then until the next step.")


class Reservations(Reply):
    domain: str = Field(description="The name of the block's domain.")
    block: str = Field(description="The block's name.")
    capacity_mbps: float | None = Field(description="Null if it has no limit.")
    steps: list[Step] = Field(description="Each change of its reserved load, in order of time.")
    exact: bool = Field(description="If not, there were over 500, and each is a stretch's peak.")
