"""Explain a decision by listing the other chains that were weighed and the blocks ruled out."""

from slicewise.engine import Grounds
from slicewise.errors import SlicewiseError
from slicewise.orchestration.presenting import Json
from slicewise.orchestration.refusals import ABOUT_CHAINS
from slicewise.schemas.base import place_of

_BLOCKS_NAMED = 20


def explained(shown: Json, grounds: Grounds | None) -> Json:
    """Add an `explanation` to a reply, if the grounds of its decision were collected."""
    if grounds is None:
        return shown
    alternatives = [
        {
            "chain": list(map(place_of, rival.chains[0])),
            "backup_chain": [place_of(key) for chain in rival.chains[1:] for key in chain],
            "cost": rival.cost,
            "p_meet": rival.choice.p_meet,
            "expected_reward": rival.choice.expected_reward,
            "reason": rival.reason,
            "detail": rival.detail,
        }
        for rival in grounds.rivals
    ]
    ruled_out = [
        {
            "condition": name,
            "detail": rule,
            "count": len(keys),
            "blocks": keys[:_BLOCKS_NAMED],
        }
        for name, rule, keys in grounds.ruled_out
    ]
    return shown | {"explanation": {"alternatives": alternatives, "ruled_out": ruled_out}}


def explained_error(error: SlicewiseError, grounds: Grounds | None) -> SlicewiseError:
    """Add an `explanation` to an error, if it is a refusal for lack of a suitable chain."""
    if error.code in ABOUT_CHAINS:
        error.extra = explained(error.extra, grounds)
    return error
