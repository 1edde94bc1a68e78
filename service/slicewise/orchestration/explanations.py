"""Put the grounds of a decision into words, in the shape of `Explanation`."""

from slicewise.engine import Grounds
from slicewise.errors import SlicewiseError
from slicewise.orchestration.presenting import Json, place_of
from slicewise.schemas.explanations import Condition, Loss

_BLOCKS_NAMED = 20
_RULES: dict[Condition, str] = {
    "where": "A label does not match.",
    "area": "Outside the coverage.",
    "links": "Not on a connected chain that fits.",
    "disabled": "Disabled.",
    "no_room": "No room for the load, at some time in its period.",
    "misfit": "Reports contradict the model, and so back no promise.",
}
_LOSSES: dict[Loss, str] = {
    "disabled": "Disabled: {}.",
    "no_room": "No room on {}.",
    "misfit": "Reports contradict the model on {}.",
    "falls_short": "Its chance is below the reliability.",
    "breaks_a_promise": "The load would break a promise that is already made.",
    "needs_a_move": "A change keeps its chain if that will do, or if the slice is not movable.",
    "was_left": "It is the chain that the slice leaves.",
    "dearer": "It would do, but costs more.",
    "no_safer": "It would do too, at the same cost.",
    "overlooked": "It would do, but the search did not reach it.",
    "lower_reward": "Its expected reward, the share of the target that it uses, is no higher.",
    "exploring": "It looks better so far, but the learner tried another, to learn about that.",
}


def explained(shown: Json, grounds: Grounds | None) -> Json:
    if grounds is None:
        return shown
    alternatives = [
        {
            "chain": list(map(place_of, rival.blocks)),
            "cost": rival.cost,
            "p_meet": rival.choice.p_meet,
            "expected_reward": rival.choice.expected_reward,
            "reason": rival.loss,
            "detail": _LOSSES[rival.loss].format(", ".join(rival.culprits)),
        }
        for rival in grounds.rivals
    ]
    ruled_out = [
        {
            "condition": name,
            "detail": _RULES[name],
            "count": len(keys),
            "blocks": keys[:_BLOCKS_NAMED],
        }
        for name, keys in grounds.ruled_out.items()
    ]
    return shown | {"explanation": {"alternatives": alternatives, "ruled_out": ruled_out}}


def explained_error(error: SlicewiseError, grounds: Grounds | None) -> SlicewiseError:
    if error.code in ("no_route", "no_capacity", "cannot_promise"):
        error.extra = explained(error.extra, grounds)
    return error
