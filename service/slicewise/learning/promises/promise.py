"""The rules that define a promise, for the search, the guard and monitoring alike.

A slice that asks for a reliability is promised `promised_chance(reliability)`. The promise is made
when the slice's chance of meeting its target is at least that. Forecasts vary, and the cheapest
chain only just holds, so the promise falls (is marked at risk) only when its chance is lower than
sampling error could explain. It recovers when it could be made anew.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from slicewise.learning.learner import Choice
from slicewise.learning.promises.routes import Flow, Forecaster, Route

# A promise at risk may get this much worse, or else it would bar all new load from its blocks.
_MORE_MISSES_AT_RISK, _SLOWER_AT_RISK = 1.1, 1.25


@lru_cache(maxsize=256)
def promised_chance(reliability: float) -> float:
    """Round a reliability up, so that its share of misses has two significant digits.

    For example, 0.98765 becomes 0.988. Promises with the same route and the same chance are checked
    as one group, and the rounding keeps the groups few.
    """
    scale = 10.0 ** (1 - math.floor(math.log10(1 - reliability) + 1e-9))
    return max(math.ceil(round(reliability * scale, 6)) / scale, reliability)


def needed_chance(forecaster: Forecaster, route: Route, promised: float, at_risk: bool) -> float:
    """Return the forecast below which a promise is marked at risk, or stays at risk.

    A promise that is at risk must reach `promised` to recover. Any other promise may fall short of
    `promised` by the sampling error, but never by more than half.
    """
    if at_risk:
        return promised
    return max(promised - forecaster.leeway(route, 1 - promised), promised / 2)


def rank(choice: Choice, cost: float, promised: float | None) -> tuple[float, ...]:
    """Return a sort key that puts the best choice first.

    The choices that hold the promise come first, by cost. Ties, and the choices that do not hold,
    are ordered by chance. With no promise, the highest expected reward comes first.
    """
    if promised is None:
        return (-choice.expected_reward,)
    holds = choice.p_meet >= promised
    return not holds, cost * holds, -choice.p_meet


class Promise(NamedTuple):
    """A target that a route must meet with the chance `promised`."""

    route: Route
    promised: float
    latency_ms: float
    at_risk: bool = False
    slice_id: str = ""
    """The id of the slice that has this promise, or empty if it is not known."""


def first_broken(
    promises: Iterable[Promise], before: Forecaster, after: Forecaster
) -> Promise | None:
    """Return the first promise that a rise in load would break, or None.

    `before` and `after` forecast without and with the new load. A promise that is already at risk
    counts as broken only if it would get much worse.
    """
    for promise in promises:
        route, promised, latency_ms, at_risk, _ = promise
        flow = [Flow(route, 0, latency_ms)]
        if (chance_then := after.chances(flow)[0]) >= promised:
            continue
        [chance_now] = before.chances(flow)
        now_ms, then_ms = (each.lowest_target_ms(route, 0, promised) for each in (before, after))
        # A promise that holds again may still bear its mark, until the next turn.
        if (not at_risk or chance_now >= promised) and then_ms > now_ms:
            return promise
        misses_more = 1 - chance_then > _MORE_MISSES_AT_RISK * (1 - chance_now)
        if misses_more or then_ms > _SLOWER_AT_RISK * now_ms:
            return promise
    return None
