"""When a movable slice should take another chain, to keep its SLA over its whole life.

It leaves when its expected share of misses is above what it can afford. That share is the
forecast's, raised by its own last few samples, since a fade shows there first. A slice that has
used up most of its allowance so far can afford only half of it. It goes to the cheapest chain that
it can afford and that is clearly better; failing that, to the safest, if that is clearly better or
at least holds. Once it has been calm and in credit for a while, it returns to a cheaper chain that
holds with room.

The constants were set on seeds 0 and 1 of the lifetime replay, as round numbers.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

from slicewise.learning.learner import Choice
from slicewise.limits import RECENT_SAMPLES

_FORECAST_WORTH = 60  # in samples, beside the recent ones
_MOST_OF_THE_ALLOWANCE = 0.75
_AFFORDED_IN_DEBT = 0.5
_CLEARLY_BETTER = 0.5
_ROOM_TO_RETURN = 0.5
_CALM_SAMPLES = 50


class Account(NamedTuple):
    samples: int
    misses: int
    samples_on_chain: int
    recent_misses: int
    """Among its last RECENT_SAMPLES on this chain."""


class Move(NamedTuple):
    choice: Choice
    reason: Literal["at_risk", "cheaper"]


def steer(
    reliability: float,
    account: Account,
    p_meet: float,
    best_other: Callable[[float], Choice | None],
    is_worth_returning_to: Callable[[Choice], bool] | None,
) -> Move | None:
    """`best_other` gives the cheapest other chain with a chance, or else the safest.

    The last argument is None for a slice that has never moved to a dearer chain.
    """
    allowed, forecast = 1 - reliability, 1 - p_meet
    recent = min(account.samples_on_chain, RECENT_SAMPLES)
    seen = (_FORECAST_WORTH * forecast + account.recent_misses) / (_FORECAST_WORTH + recent)
    expected = max(forecast, seen)
    in_debt = account.misses > _MOST_OF_THE_ALLOWANCE * allowed * account.samples
    afforded = allowed * (_AFFORDED_IN_DEBT if in_debt else 1)

    if expected > afforded:
        other = best_other(1 - min(afforded, _CLEARLY_BETTER * expected))
        if other and (
            1 - other.p_meet <= _CLEARLY_BETTER * expected or other.p_meet >= reliability > p_meet
        ):
            return Move(other, "at_risk")
        return None

    is_calm = account.samples_on_chain >= _CALM_SAMPLES or not account.samples
    if is_worth_returning_to and is_calm and not in_debt:
        other = best_other(needed := 1 - _ROOM_TO_RETURN * allowed)
        if other and other.p_meet >= needed and is_worth_returning_to(other):
            return Move(other, "cheaper")
    return None
