"""The replies about blocks: their status, their learned latency and their reservations."""

from datetime import datetime

from pydantic import Field

from slicewise.schemas.base import Reply
from slicewise.schemas.networks import MaintenanceWindow


class LatencyEstimate(Reply):
    """The latency that Slicewise has learned for a block at one load."""

    load_mbps: float = Field(
        description="The load, in Mbps, to which this estimate applies. It is the block's total "
        "load under the `measured` learner, and one slice's own load under the other learners."
    )
    mean_ms: float = Field(description="The block's mean latency at this load, in milliseconds.")
    low_ms: float = Field(
        description="The lower end of a 90% interval for the mean latency, in milliseconds."
    )
    high_ms: float = Field(
        description="The upper end of a 90% interval for the mean latency, in milliseconds."
    )
    p95_ms: float | None = Field(
        description="The 95th percentile of the block's latency at this load, in milliseconds. "
        "Null if there are too few reports to tell, or the block delivers under 95% of its "
        "packets."
    )


class BlockStatus(Reply):
    """The state of one block: a resource, such as a cell or a link, that carries slices."""

    domain: str = Field(description="The name of the block's domain.")
    block: str = Field(description="The block's name.")
    enabled: bool = Field(
        description="Whether the block takes new slices. A disabled block keeps the slices that "
        "it has."
    )
    in_maintenance: bool = Field(
        False,
        description="Whether the block is closed for maintenance, which it is from a minute "
        "before a maintenance window until the window ends.",
    )
    next_maintenance: MaintenanceWindow | None = Field(
        None, description="The block's current or next maintenance window. Null if none is planned."
    )
    refused_for_room: int = Field(
        0,
        description="The number of new slices that were refused while this block lacked the "
        "capacity for them. The count restarts when the block's capacity is raised.",
    )
    cost: float = Field(
        description="What a slice pays to use the block, as set in the network's document."
    )
    capacity_mbps: float | None = Field(
        description="The most bandwidth that slices may reserve on the block, in Mbps. Null if "
        "there is no limit."
    )
    reserved_mbps: float = Field(
        description="The bandwidth that active slices reserve on the block, in Mbps."
    )
    active_slices: int = Field(
        description="The number of active slices that pass through the block."
    )
    booked_slices: int = Field(
        0, description="The number of slices that are booked on the block and have not started yet."
    )
    labels: dict[str, str] = Field(
        {},
        description="The block's labels, as set in the network's document. Empty if it has none.",
    )
    reports: int = Field(
        description="The number of samples reported for the block, including lost ones. A "
        "histogram counts as all of its samples."
    )
    lost: int = Field(description="The number of the block's samples that were reported as lost.")
    recent_loss: float = Field(
        0, description="The share of the block's last 100 samples that were lost, from 0 to 1."
    )
    down: bool = Field(False, description="Whether the block is in an outage.")
    down_since: datetime | None = Field(
        None, description="When the block's current outage began. Null while the block is up."
    )
    declared_down: bool = Field(
        False,
        description="Whether a caller declared the current outage. Good reports do not end a "
        "declared outage: the block must be declared up.",
    )
    outage_risk: float = Field(
        0,
        description="The share of samples that the block is expected to lose in further outages, "
        "judged by its repeated outages so far. It counts against every promised `reliability` "
        "through the block.",
    )
    last_report_at: datetime | None = Field(
        description="When the block's latest report was accepted. Null if it has never had one."
    )
    silent: bool = Field(
        description="Whether the block carries slices but has had no report for longer than the "
        "server's `--silence-s` (60 seconds by default)."
    )
    stale: bool = Field(
        False,
        description="Whether the block's last ten reports all had an old `measured_at`. If so, "
        "check the reporter's clock.",
    )
    regenerations: int = Field(
        description="The number of times that the `rpts` learner has replaced its unlikely "
        "guesses (particles) at the block's latency. Always 0 under the other learners."
    )
    changed: bool = Field(
        description="Whether the block's latency has recently shifted to another level. Only the "
        "`measured` and `adaptive` learners detect this."
    )
    misfit: bool = Field(
        description="Whether the block's reports contradict the learner's model or the network's "
        "`latency_scale_ms`. No new `reliability` is promised through such a block."
    )
    misfit_message: str | None = Field(
        description="How the block's reports contradict the learner's model, and what to change. "
        "Null unless `misfit` is true."
    )
    estimates: list[LatencyEstimate] = Field(
        description="The block's learned latency at a range of loads, rising from 0, or only at "
        "the `load_mbps` that the query gave. Empty while the `measured` learner has too few "
        "reports."
    )


class BlockList(Reply):
    """A network's blocks, with counts of its slices."""

    blocks: list[BlockStatus] = Field(
        description="The blocks that match the query, in the order of the network's document."
    )
    learner: str = Field(
        description="The algorithm that learns the blocks' latency: `measured`, `rpts`, `pts` or "
        "`adaptive`."
    )
    blocks_down: int = Field(
        0,
        description="The number of blocks that are down in the whole network, whatever the "
        "filters. A domain manager gets the number for its own domain.",
    )
    slices_active: int = Field(description="The number of active slices in the whole network.")
    slices_booked: int = Field(
        0,
        description="The number of slices in the whole network that are booked and have not "
        "started yet.",
    )
    slices_at_risk: int = Field(
        description="The number of active slices in the whole network whose promised "
        "`reliability` does not hold now."
    )
    slices_placed: int = Field(
        description="The number of slices ever placed or booked in the network."
    )
    slices_refused: int = Field(
        description="The number of requests for a slice that the network has ever refused for "
        "lack of a route or of capacity, or because the `reliability` could not be promised."
    )


class ParticleSet(Reply):
    """The learner's weighted guesses (particles) at one block's latency."""

    domain: str = Field(description="The name of the block's domain.")
    block: str = Field(description="The block's name.")
    regenerations: int = Field(
        description="The number of times that the `rpts` learner has replaced the block's "
        "unlikely particles. Always 0 under the other learners."
    )
    particles: list[dict[str, float]] = Field(
        description="The guesses. Each has `baseline_ms` (the mean latency at no load), `rise_ms` "
        "(what full load adds) and `weight` (its probability). Empty while the `measured` learner "
        "has too few reports.",
        examples=[[{"baseline_ms": 2.1, "rise_ms": 6.4, "weight": 0.02}]],
    )


class Step(Reply):
    """The bandwidth that is reserved on a block from one time until the next step."""

    at: datetime = Field(description="When this step begins.")
    reserved_mbps: float = Field(
        description="The bandwidth that is reserved from `at` until the next step, in Mbps."
    )


class Reservations(Reply):
    """The bandwidth that active and booked slices reserve on one block, over time."""

    domain: str = Field(description="The name of the block's domain.")
    block: str = Field(description="The block's name.")
    capacity_mbps: float | None = Field(
        description="The most bandwidth that slices may reserve on the block, in Mbps. Null if "
        "there is no limit."
    )
    steps: list[Step] = Field(
        description="The reserved bandwidth at the start of the period and after each change, in "
        "order of time."
    )
    exact: bool = Field(
        description="Whether every change is listed. If false, there were over 500 steps, so the "
        "period was divided evenly and each step gives the peak of its part."
    )
