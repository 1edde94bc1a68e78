"""Decide when a movable slice should take another chain, to keep its SLA over its whole life.

A slice tolerates the share of misses that its reliability allows. A slice that has overspent its
error budget moves sooner: it tolerates only half that share. Misses come in bursts, so a chain is
judged twice: by its forecast, and by that forecast blended with the slice's last few samples. In
the second test, a slice with error budget to spare tolerates more, up to twice the usual share.

A slice leaves when its chain fails either test, provided that there is evidence: its promise is at
risk, its error budget is overspent, or it has just missed. The slice looks for the cheapest chain
that it would tolerate, or else the safest. It moves if that chain is clearly better, or holds the
promise where its own chain does not. Soon after a move, only a clearly better chain will do. Once
the slice has stayed for a while, and is within its error budget, it returns to a cheaper chain that
holds with a margin.

The constants are round numbers, chosen by replaying slices' whole lives on traces.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from slicewise.learning.arrays import Floats
from slicewise.learning.learner import Choice
from slicewise.learning.promises.promise import Promise
from slicewise.limits import CALM_SAMPLES, RECENT_SAMPLES

_FORECAST_WORTH = 40  # the forecast counts as this many samples, beside the recent ones
_SAMPLES_TO_SPEND_CREDIT_OVER = 50
_AFFORDED_IN_DEBT = 0.5
CLEARLY_BETTER = 0.7
"""A route is clearly better than another if it has at most this share of the other's misses."""
_ROOM_TO_RETURN = 0.6


class Account(NamedTuple):
    """A slice's counts of samples, misses and moves so far."""

    samples: int
    misses: int
    samples_on_chain: int
    recent_misses: int
    """The misses among the slice's last RECENT_SAMPLES samples on its present chain."""
    moves: int

    @property
    def may_seek_a_cheaper_route(self) -> bool:
        """Whether the slice has had enough samples on its route to look for a cheaper one.

        A slice that has never had a sample may look too.
        """
        return self.samples_on_chain >= CALM_SAMPLES or not self.samples

    def credit(self, promised: float) -> float:
        """Return the error budget that is left: the misses allowed so far, less those seen."""
        return (1 - promised) * self.samples - self.misses

    def seen_share(self, forecast_share: float) -> float:
        """Blend a forecast share of misses with the slice's own last samples."""
        return _blended(
            forecast_share, self.recent_misses, min(self.samples_on_chain, RECENT_SAMPLES)
        )


class Wish(NamedTuple):
    """The move that a slice should look for.

    The slice looks for the cheapest other route whose chance reaches `chance`, or else the safest.
    It takes that route if the route's chance is at least `least`. If the reason is "cheaper", the
    route must also cost less than its own.
    """

    reason: Literal["at_risk", "cheaper"]
    chance: float
    least: float


def _blended(forecast_share: float, recent_misses: int, recent_samples: int) -> float:
    return (_FORECAST_WORTH * forecast_share + recent_misses) / (_FORECAST_WORTH + recent_samples)


def chance_just_now(
    choice: Choice, latest_ms: Sequence[Floats], target_ms: float
) -> tuple[float, int | None]:
    """Return a chain's chance, lowered by its blocks' last samples, and the block most to blame.

    `latest_ms` holds each block's last latencies. The block to blame is the one that was furthest
    above its predicted mean when their sum missed the target. It is None if the sum never missed.
    """
    hops_ms = _in_step(latest_ms)
    if not (missed := hops_ms.sum(axis=0) > target_ms).any():
        return choice.p_meet, None
    excess_ms = hops_ms[:, missed].mean(axis=1) - choice.predicted_ms
    return lowered(choice.p_meet, latest_ms, target_ms), choice.chain[int(excess_ms.argmax())]


def lowered(chance: float, latest_ms: Sequence[Floats], target_ms: float) -> float:
    """Return a chain's chance, lowered if its blocks' last samples would have missed the target."""
    missed = _in_step(latest_ms).sum(axis=0) > target_ms
    return min(chance, 1 - _blended(1 - chance, int(missed.sum()), len(missed)))


def _in_step(latest_ms: Sequence[Floats]) -> Floats:
    """Stack the blocks' last latencies (hops, samples), cut to the length of the shortest."""
    count = min(map(len, latest_ms))
    return np.array([each[len(each) - count :] for each in latest_ms])


def affordable_chance(promised: float, account: Account) -> float:
    """Return the lowest chance with which a slice may stay on a route."""
    in_debt = account.credit(promised) < 0
    return 1 - _AFFORDED_IN_DEBT * (1 - promised) if in_debt else promised


def wish(promise: Promise, account: Account, p_meet: float, is_displaced: bool) -> Wish | None:
    """Return the move that a slice should look for, or None if it should stay.

    A slice `is_displaced` if it has moved to a route that costs more than its first.
    """
    promised = promise.promised
    allowed, forecast = 1 - promised, 1 - p_meet
    seen, credit = account.seen_share(forecast), account.credit(promised)
    in_debt, spare = credit < 0, min(max(credit, 0) / _SAMPLES_TO_SPEND_CREDIT_OVER, allowed)
    afforded = 1 - affordable_chance(promised, account)

    has_cause = promise.at_risk or in_debt or account.recent_misses
    if has_cause and (forecast > afforded or seen > afforded + spare):
        clearly_better = 1 - CLEARLY_BETTER * max(forecast, seen)
        if account.moves and not account.may_seek_a_cheaper_route:
            return Wish("at_risk", max(1 - afforded, clearly_better), clearly_better)
        least = min(clearly_better, promised) if p_meet < promised else clearly_better
        return Wish("at_risk", 1 - afforded, least)
    if is_displaced and account.may_seek_a_cheaper_route and not in_debt:
        return Wish("cheaper", 1 - _ROOM_TO_RETURN * allowed, 1 - _ROOM_TO_RETURN * allowed)
    return None
