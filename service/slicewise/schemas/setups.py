"""A domain manager's answer to a slice: it has set the slice up, or it has failed to."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from slicewise import limits
from slicewise.schemas.base import Input, Name, Reply, examples

SetupState = Literal["applied", "failed"]


class SetupAnswer(Input):
    model_config = examples(
        {"revision": 1, "state": "applied"},
        {"revision": 3, "state": "failed", "detail": "The switch has no free queue."},
    )

    revision: int = Field(ge=1, lt=2**48, description="The slice's revision that was set up.")
    state: SetupState = Field(description="Whether the domain now carries the slice.")
    detail: str | None = Field(
        None, max_length=limits.DETAIL_LENGTH, description="The cause of a failure, for people."
    )
    block: Name | None = Field(
        None, description="The block that failed. Absent: all of the slice's blocks in the domain."
    )


class Setup(Reply):
    """One domain's latest answer."""

    revision: int = Field(description="The answer counts only while the slice is at this revision.")
    state: str = Field(description="`applied` or `failed`.")
    detail: str | None = Field(None, description="The cause of a failure.")
    at: datetime = Field(description="When the answer arrived.")
