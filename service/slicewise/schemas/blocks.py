"""What has been learned about each block."""

from datetime import datetime

from pydantic import Field

from slicewise.schemas.base import Reply


class LatencyEstimate(Reply):
    load_mbps: float
    mean_ms: float
    low_ms: float = Field(description="With `high_ms`, a 90% interval for the mean.")
    high_ms: float
    p95_ms: float | None = Field(description="Null if evidence or delivery is short of 95%.")


class BlockStatus(Reply):
    domain: str
    block: str
    enabled: bool
    cost: float
    capacity_mbps: float | None
    reserved_mbps: float
    active_slices: int
    booked_slices: int = Field(0, description="Still to start, as of now.")
    labels: dict[str, str] = Field({})
    reports: int = Field(description="Samples: lost ones too, and all of a histogram's.")
    lost: int
    last_report_at: datetime | None
    silent: bool = Field(description="It has carried slices for a while with no report.")
    stale: bool = Field(
        False, description="Its live reports all look old: check the reporter's clock."
    )
    regenerations: int
    changed: bool = Field(description="Its latency has lately moved to another level.")
    misfit: bool = Field(description="Its reports contradict the learner's model or scale.")
    misfit_message: str | None
    estimates: list[LatencyEstimate] = Field(description="From no load up to the largest.")


class BlockList(Reply):
    blocks: list[BlockStatus]
    learner: str
    slices_active: int
    slices_booked: int = 0
    slices_at_risk: int
    slices_placed: int
    slices_refused: int


class ParticleSet(Reply):
    domain: str
    block: str
    regenerations: int
    particles: list[dict[str, float]] = Field(
        description="Each has a `weight`, and coordinates that are named with their units.",
        examples=[[{"baseline_ms": 2.1, "rise_ms": 6.4, "weight": 0.02}]],
    )


class Step(Reply):
    at: datetime
    reserved_mbps: float = Field(description="From then until the next step.")


class Reservations(Reply):
    domain: str
    block: str
    capacity_mbps: float | None
    steps: list[Step]
    exact: bool = Field(description="If not, there were over 500, and each is a stretch's peak.")
