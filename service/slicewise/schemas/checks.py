"""The result of checking that a network's reservations, indexes and slices agree."""

from pydantic import Field

from slicewise.schemas.base import Reply


class Check(Reply):
    """The result of a consistency check of a network's stored data."""

    slices: int = Field(description="The number of slices that were checked, including ended ones.")
    problem_count: int = Field(
        description="The number of inconsistencies that were found. 0 means that the data is sound."
    )
    problems: list[str] = Field(
        description="The first 100 inconsistencies, as messages for people. Empty if there are "
        "none."
    )
