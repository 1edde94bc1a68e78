"""Why a chain was chosen, or none was."""

from typing import Literal

from pydantic import Field

from slicewise.schemas.base import Reply

Condition = Literal["where", "area", "links", "disabled", "no_room", "misfit"]
Loss = Literal[
    "disabled",
    "no_room",
    "misfit",
    "falls_short",
    "breaks_a_promise",
    "needs_a_move",
    "was_left",
    "dearer",
    "no_safer",
    "overlooked",
    "lower_reward",
    "exploring",
]


class Place(Reply):
    domain: str
    block: str


class Alternative(Reply):
    chain: list[Place]
    cost: float
    p_meet: float
    expected_reward: float
    reason: str = Field(description="Why it lost, for programs. More may be added.")
    detail: str = Field(description="The same, for people.")


class RuledOut(Reply):
    condition: str = Field(
        description="`where`, `area`, `links`, `disabled`, `no_room` or `misfit`."
    )
    detail: str
    count: int
    blocks: list[str] = Field(description="The first 20, as `domain/block`.")


class Explanation(Reply):
    alternatives: list[Alternative] = Field(description="The best few other chains.")
    ruled_out: list[RuledOut] = Field(description="Each block is under the first that it failed.")
