"""Why a chain was chosen, or none was."""

from pydantic import Field

from slicewise.schemas.base import Reply

LOSSES = {
    "falls_short": "Its chance is below the reliability.",
    "breaks_a_promise": "The load would break a promise that is already made.",
    "needs_a_move": "A change keeps its chain if that will do, or if the slice is not movable.",
    "was_left": "It is the chain that the slice leaves.",
    "no_margin": "It costs less, but leaves too little room for bursts of misses.",
    "less_safe": "Its chance is lower.",
    "dearer": "It would do, but costs more.",
    "no_safer": "It would do too, at the same cost.",
    "overlooked": "It would do, but the search did not reach it.",
    "lower_reward": "Its expected reward, the share of the target that it uses, is no higher.",
    "exploring": "It looks better so far, but the learner tried another, to learn about that.",
}
"""Why a chain lost, if no constraint ruled it out: the `reason`, and its `detail`."""


class Place(Reply):
    domain: str = Field(description="The domain's name.")
    block: str = Field(description="The name of a block in that domain.")


class Alternative(Reply):
    chain: list[Place] = Field(description="One block from each domain.")
    backup_chain: list[Place] = Field([], description="If this is a pair of chains, the second.")
    cost: float = Field(description="The sum of its blocks' costs.")
    p_meet: float = Field(description="The chance that one sample on it would meet the target.")
    expected_reward: float = Field(description="As for a slice.")
    reason: str = Field(description="Why it lost, for programs. More may be added.")
    detail: str = Field(description="The same, for people.")


class RuledOut(Reply):
    condition: str = Field(
        description="`where`, `area`, `links`, `disabled`, `setup_failed`, `no_room`, "
        "`maintenance`, `down`, `misfit` or `silent`."
    )
    detail: str = Field(description="The condition, for people.")
    count: int = Field(description="The blocks that it ruled out.")
    blocks: list[str] = Field(description="The first 20, as `domain/block`.")


class Explanation(Reply):
    alternatives: list[Alternative] = Field(description="The best few other chains.")
    ruled_out: list[RuledOut] = Field(description="Each block is under the first that it failed.")
