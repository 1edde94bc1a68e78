"""What a promise is. The search, the guard and monitoring all go by the rules in this file.

A slice that asks for a reliability is promised `promised_chance` of it. The promise is made when
the slice's chance of meeting its target is at least that. A forecast wavers, and the cheapest chain
only just holds, so the promise falls only when its chance is lower than sampling could explain. It
recovers when it could be made anew.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from slicewise.learning.learner import Choice
from slicewise.learning.promises.routes import Flow, Forecaster, Route

# A promise at risk may get this much worse, or one broken promise would lock its blocks.
_MORE_MISSES_AT_RISK, _SLOWER_AT_RISK = 1.1, 1.25


@lru_cache(maxsize=256)
def promised_chance(reliability: float) -> float:
    """Round a reliability up, to two digits of its misses, so that promises form few groups."""
    scale = 10.0 ** (1 - math.floor(math.log10(1 - reliability) + 1e-9))
    return max(math.ceil(round(reliability * scale, 6)) / scale, reliability)


def needed_chance(forecaster: Forecaster, route: Route, promised: float, at_risk: bool) -> float:
    """Return the chance below which a promise falls; or at which it recovers, if it has fallen."""
    if at_risk:
        return promised
    return max(promised - forecaster.leeway(route, 1 - promised), promised / 2)


def rank(choice: Choice, cost: float, promised: float | None) -> tuple[float, ...]:
    """Sort the best first: the cheapest that holds, then the safest. With no promise, by reward."""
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
    """The slice that holds it, where that is known."""


def first_broken(
    promises: Iterable[Promise], before: Forecaster, after: Forecaster
) -> Promise | None:
    """Return a promise that a rise in loads would break, or much worsen if it has fallen."""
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
