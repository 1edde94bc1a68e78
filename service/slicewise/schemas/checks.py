"""Whether a network's reservations, indexes and slices agree."""

from pydantic import Field

from slicewise.schemas.base import Reply


class Check(Reply):
    slices: int = Field(description="The records that were read, ended slices included.")
    problem_count: int
    problems: list[str] = Field(description="The first hundred, for people.")
