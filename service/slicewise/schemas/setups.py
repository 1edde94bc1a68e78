"""A domain manager's answer to a slice: it has set the slice up, or it has failed to."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from slicewise import limits
from slicewise.schemas.base import Input, Name, Reply, examples

SetupState = Literal["applied", "failed"]


class SetupAnswer(Input):
    """A domain manager's answer on whether it has set a slice up on its equipment."""

    model_config = examples(
        {"revision": 1, "state": "applied"},
        {"revision": 3, "state": "failed", "detail": "The switch has no free queue."},
    )

    revision: int = Field(
        ge=1, lt=2**48, description="The `revision` of the slice that this answer is about."
    )
    state: SetupState = Field(
        description="The result: `applied` if the domain now carries the slice, or `failed` if it "
        "could not set the slice up."
    )
    detail: str | None = Field(
        None,
        max_length=limits.DETAIL_LENGTH,
        description="Why the set-up failed, as a message for people. It may be left out.",
    )
    block: Name | None = Field(
        None,
        description="The name of the block on which the set-up failed. If absent, a failure "
        "applies to all of the slice's blocks in the domain.",
    )


class Setup(Reply):
    """One domain's latest answer on whether it has set a slice up."""

    revision: int = Field(
        description="The `revision` of the slice that the answer is about. The answer counts only "
        "while the slice is at this revision."
    )
    state: str = Field(
        description="The result: `applied` if the domain set the slice up, or `failed` if it "
        "could not."
    )
    detail: str | None = Field(
        None, description="Why the set-up failed. Null if the domain gave no reason."
    )
    at: datetime = Field(description="When the answer arrived.")
