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
    """What to suppose. The blocks are written as `domain/block`."""

    model_config = examples({"down": ["ran/macro"]})

    down: list[BlockKey] = Field([], max_length=limits.BLOCKS, description="These blocks fail.")
    risks: list[LabelValue] = Field(
        [], max_length=limits.RISKS, description="Every block with one of these risks fails."
    )
    drained: list[BlockKey] = Field(
        [], max_length=limits.BLOCKS, description="These are drained, so fixed slices move too."
    )
    starts_at: Instant | None = Field(
        None, description="With `ends_at`: only the slices and bookings of that period count."
    )
    ends_at: Instant | None = Field(None, description="The end of that period.")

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
    """A slice, and what becomes of it."""

    id: str = Field(description="The slice.")
    priority: int = Field(description="1 is the most important.")
    load_mbps: float = Field(description="The load that it reserves.")
    chain: list[Place] = Field(description="The chain that it has afterwards, or had last.")
    backup_chain: list[Place] = Field([], description="Its second chain, if it has one.")
    at_risk: bool = Field(False, description="Its promise does not hold there.")
    detail: str = Field(description="Why, for people.")


class Consequences(Reply):
    """The slices that an outage or a drain affects, the most important first."""

    moved: list[Affected] = Field(description="They get another chain.")
    stranded: list[Affected] = Field(
        description="They are left with no working chain, or on a block that is drained."
    )
    degraded: list[Affected] = Field([], description="They lose one of their two chains.")
    released: list[Affected] = Field([], description="They end, to make room for others.")
