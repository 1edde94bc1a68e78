"""The explanation of why a chain was chosen, or why none was."""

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
    """A reference to one block of the network."""

    domain: str = Field(description="The name of the block's domain.")
    block: str = Field(description="The block's name.")


class Alternative(Reply):
    """A chain of blocks that was considered for a slice but not chosen."""

    chain: list[Place] = Field(description="The blocks of the chain, one from each domain.")
    backup_chain: list[Place] = Field(
        [], description="The second chain, if the alternative is a pair of chains. Otherwise empty."
    )
    cost: float = Field(description="The sum of the costs of the alternative's blocks.")
    p_meet: float = Field(
        description="The probability that one latency sample on this alternative would meet the "
        "target."
    )
    expected_reward: float = Field(
        description="The alternative's score, from 0 to 1: the expected value of latency ÷ "
        "target, where a miss counts as 0."
    )
    reason: str = Field(
        description="Why the alternative was not chosen, as a name for programs, such as `dearer` "
        "or `falls_short`. Later releases may add names."
    )
    detail: str = Field(description="Why the alternative was not chosen, as a message for people.")


class RuledOut(Reply):
    """The blocks that one condition ruled out for a slice."""

    condition: str = Field(
        description="The condition that ruled the blocks out: `where`, `area`, `links`, "
        "`disabled`, `setup_failed`, `no_room`, `maintenance`, `down`, `misfit` or `silent`."
    )
    detail: str = Field(description="The condition, as a message for people.")
    count: int = Field(description="The number of blocks that the condition ruled out.")
    blocks: list[str] = Field(
        description="The first 20 blocks that the condition ruled out, each as `domain/block`."
    )


class Explanation(Reply):
    """The reasons why a slice got its chain of blocks, or was refused."""

    alternatives: list[Alternative] = Field(
        description="The best few chains that were not chosen, each with the reason."
    )
    ruled_out: list[RuledOut] = Field(
        description="The blocks that the slice could not use, grouped by condition. A block is "
        "listed only under the first condition that it failed."
    )
