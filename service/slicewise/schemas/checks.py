"""Whether a network's reservations, indexes and slices agree."""

from pydantic import Field

from slicewise.schemas.base import Reply


class Check(Reply):
    slices: int = Field(description="The records that were read, ended slices included.")
    problem_count: int = Field(description="All that were found. 0 if it is sound.")
    problems: list[str] = Field(description="The first hundred, for people.")
