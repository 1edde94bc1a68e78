"""When a movable slice should take another chain, to keep its SLA over its whole life.

A slice can afford the share of misses that its reliability allows, or half of that while it is in
debt. It leaves when its forecast is above that; or when its own last few samples, where a fade
shows first, put it above that by more than its credit covers. It goes to the cheapest chain that
it can afford, or else the safest, provided that this is clearly better or holds where its own does
not. Soon after a move, only a clearly better one will do. Once it has been calm for a while, and is
not in debt, it returns to a cheaper chain that holds with room.

The constants were set on seeds 0 to 7 of the lifetime replay on traces, as round numbers.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

from slicewise.learning.learner import Choice
from slicewise.limits import RECENT_SAMPLES

_FORECAST_WORTH = 60  # in samples, beside the recent ones
_SAMPLES_TO_SPEND_CREDIT_OVER = 50
_AFFORDED_IN_DEBT = 0.5
_CLEARLY_BETTER = 0.6
_ROOM_TO_RETURN = 0.6
_CALM_SAMPLES = 50


class Account(NamedTuple):
    samples: int
    misses: int
    samples_on_chain: int
    recent_misses: int
    """Among its last RECENT_SAMPLES on this chain."""
    moves: int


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
    credit = allowed * account.samples - account.misses
    in_debt, spare = credit < 0, min(max(credit, 0) / _SAMPLES_TO_SPEND_CREDIT_OVER, allowed)
    afforded = allowed * (_AFFORDED_IN_DEBT if in_debt else 1)

    is_calm = account.samples_on_chain >= _CALM_SAMPLES or not account.samples
    if forecast > afforded or seen > afforded + spare:
        clearly_better = _CLEARLY_BETTER * expected
        is_restless = account.moves and not is_calm
        other = best_other(1 - (min(afforded, clearly_better) if is_restless else afforded))
        if other is None:
            return None
        holds_instead = other.p_meet >= reliability > p_meet and not is_restless
        return (
            Move(other, "at_risk") if holds_instead or 1 - other.p_meet <= clearly_better else None
        )

    if is_worth_returning_to and is_calm and not in_debt:
        other = best_other(needed := 1 - _ROOM_TO_RETURN * allowed)
        if other and other.p_meet >= needed and is_worth_returning_to(other):
            return Move(other, "cheaper")
    return None
