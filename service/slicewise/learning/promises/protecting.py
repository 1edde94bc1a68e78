"""Decide from its error budget when a protected slice should take another route.

A slice's budget is the misses that it can have in its next hundred samples and still meet its SLA:
the misses that its reliability allows in those samples, plus the error budget that it has left. An
overspent error budget counts as 0.

- It stays on a route that is expected to miss within that budget.
- When it chooses a route, it takes the cheapest that needs at most three quarters of the budget,
  and no more than its reliability allows. The rest is for bursts, which no forecast foresees.

A new slice has no credit, so it is protected sooner than one that has run well for a long time.
"""

from slicewise.learning.learner import Choice
from slicewise.learning.promises.promise import Promise
from slicewise.learning.promises.steering import CLEARLY_BETTER, Account, Wish

_SAMPLES_AHEAD = 100
_SHARE_TO_PLAN_FOR = 0.75
_ROUNDING = 1e-9


def _budget_share(promised: float, account: Account) -> float:
    return 1 - promised + max(account.credit(promised), 0) / _SAMPLES_AHEAD


def chance_to_choose(promised: float, account: Account) -> float:
    """Return the chance that a route should have when the slice takes it."""
    return max(promised, 1 - _SHARE_TO_PLAN_FOR * _budget_share(promised, account))


def is_limited_only_by_evidence(choice: Choice, promised: float, just_now: float) -> bool:
    """Say whether a chain holds the promise, and only a lack of reports limits its chance.

    `just_now` is the chain's chance, lowered by its blocks' last samples. It must reach both
    `promised` and the highest chance that the number of reports allows.
    """
    return just_now >= max(promised, 1 - choice.unknown_share - _ROUNDING)


def wish(
    promise: Promise, account: Account, p_meet: float, just_now: float, could_save: bool
) -> Wish | None:
    """Return the move that a protected slice should look for, or None if it should stay.

    `p_meet` is its route's chance by the forecasts, and `just_now` is that chance lowered by the
    blocks' last samples. `could_save` says whether a cheaper route may exist.
    """
    missed = max(1 - just_now, account.seen_share(1 - p_meet))
    chance = chance_to_choose(promise.promised, account)
    if promise.at_risk or missed > _budget_share(promise.promised, account):
        return Wish("at_risk", chance, min(1 - CLEARLY_BETTER * missed, chance))
    return (
        Wish("cheaper", chance, chance) if could_save and account.may_seek_a_cheaper_route else None
    )
