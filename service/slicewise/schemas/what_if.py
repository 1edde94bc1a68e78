"""A question about an outage or a drain that has not happened, and its answer."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from slicewise import limits
from slicewise.schemas.base import Input, Reply, examples
from slicewise.schemas.explanations import Place
from slicewise.schemas.places import LabelValue
from slicewise.schemas.times import Instant

BlockKey = Annotated[str, Field(min_length=3, max_length=300)]


class Scenario(Input):
    """An outage or a drain to simulate. Give at least one of `down`, `risks` and `drained`."""

    model_config = examples({"down": ["ran/macro"]})

    down: list[BlockKey] = Field(
        [],
        max_length=limits.BLOCKS,
        description="The blocks to treat as failed, each as `domain/block`.",
    )
    risks: list[LabelValue] = Field(
        [],
        max_length=limits.RISKS,
        description="The shared-risk groups to treat as failed. Every block that lists one of "
        "these in its `risks` fails.",
    )
    drained: list[BlockKey] = Field(
        [],
        max_length=limits.BLOCKS,
        description="The blocks to treat as drained, each as `domain/block`. A drain also moves "
        "the slices that are not `movable`.",
    )
    starts_at: Instant | None = Field(
        None,
        description="The start of the period to simulate. Only the slices, bookings and "
        "maintenance windows of that period count. If absent, the scenario happens now, and a "
        "failure affects only active slices.",
    )
    ends_at: Instant | None = Field(
        None,
        description="The end of the period to simulate. Give both `starts_at` and `ends_at`, or "
        "neither.",
    )

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not (self.down or self.risks or self.drained):
            raise ValueError(
                "name at least one block in `down` or `drained`, or one of the `risks`"
            )
        if (self.starts_at is None) != (self.ends_at is None):
            raise ValueError("give both starts_at and ends_at, or neither")
        if self.starts_at and self.ends_at and self.ends_at <= self.starts_at:
            raise ValueError("ends_at must be after starts_at")
        return self


class Affected(Reply):
    """A slice that an outage or a drain affects, and what becomes of it."""

    id: str = Field(description="The slice's id.")
    priority: int = Field(description="The slice's importance, from 1 (the highest) to 15.")
    load_mbps: float = Field(description="The bandwidth that the slice reserves, in Mbps.")
    chain: list[Place] = Field(
        description="The blocks that carry the slice afterwards. For a released slice, the blocks "
        "that last carried it."
    )
    backup_chain: list[Place] = Field(
        [], description="The slice's second chain afterwards. Empty if it has only one chain."
    )
    at_risk: bool = Field(
        False, description="Whether the slice's promised `reliability` fails to hold afterwards."
    )
    detail: str = Field(description="Why the slice has this outcome, as a message for people.")


class Consequences(Reply):
    """The slices that an outage or a drain affects, the most important first."""

    moved: list[Affected] = Field(description="The slices that move to another chain of blocks.")
    stranded: list[Affected] = Field(
        description="The slices that are left with no working chain, or cannot leave a drained "
        "block."
    )
    degraded: list[Affected] = Field(
        [],
        description="The protected slices that lose one of their two chains, and carry on over "
        "the other.",
    )
    released: list[Affected] = Field(
        [], description="The slices that are ended to make room for more important slices."
    )
