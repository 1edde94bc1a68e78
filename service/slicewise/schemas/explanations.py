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
    domain: str = Field(description="The domain's name.")
    block: str = Field(description="The name of a block in that domain.")


class Alternative(Reply):
    chain: list[Place] = Field(description="One block from each domain.")
    cost: float = Field(description="The sum of its blocks' costs.")
    p_meet: float = Field(description="The chance that one sample on it would meet the target.")
    expected_reward: float = Field(description="As for a slice.")
    reason: str = Field(description="Why it lost, for programs. More may be added.")
    detail: str = Field(description="The same, for people.")


class RuledOut(Reply):
    condition: str = Field(
        description="`where`, `area`, `links`, `disabled`, `no_room` or `misfit`."
    )
    detail: str = Field(description="The condition, for people.")
    count: int = Field(description="The blocks that it ruled out.")
    blocks: list[str] = Field(description="The first 20, as `domain/block`.")


class Explanation(Reply):
    alternatives: list[Alternative] = Field(description="The best few other chains.")
    ruled_out: list[RuledOut] = Field(description="Each block is under the first that it failed.")
