"""The fourth stage: admit a candidate only if its load breaks no promise that is already made."""

import itertools
from collections.abc import Sequence

from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.constraints import room
from slicewise.engine.scheduling.search import Answer, Search
from slicewise.engine.state.allocations import Reservation
from slicewise.learning.learner import Chain, Choice, NoPromise
from slicewise.learning.promises.promise import first_broken
from slicewise.learning.promises.routes import Route, blocks_on

_SKIPS_BEFORE_CHECKING_ALL = 4
MOST_SKIPS = 64  # then the search gives up, and says that it was not exact


def first_admitted(case: Case, search: Search) -> tuple[Answer | None, bool]:
    """Return the search's first candidate whose load breaks no promise, or else a refusal.

    The answer is None if the search had no candidate. With a refusal, the second value says whether
    a chain was skipped to protect other slices' promises. The search is given up after `MOST_SKIPS`
    candidates have been skipped.
    """
    skipped: list[Answer] = []
    for candidate in itertools.islice(search, MOST_SKIPS):
        if not would_break_a_promise(case, (candidate.chain,)):
            if isinstance(candidate, Choice):
                return candidate, False
            return _with_what_was_skipped(candidate, skipped), any(
                type(a) is Choice for a in skipped
            )
        skipped.append(candidate)
        search.skip(_blocks_at_fault(case, candidate.chain))
        if len(skipped) == _SKIPS_BEFORE_CHECKING_ALL:  # many blocks may be at their limit
            for block in search.blocks.nonzero()[0].tolist():
                if would_break_a_promise(case, ((block,),)):
                    search.skip((block,))
    nothing = NoPromise(0, None, is_exact=len(skipped) < MOST_SKIPS)
    return _with_what_was_skipped(nothing, skipped) if skipped else None, True


def admitted_on(case: Case, route: Route, chance: float) -> Choice | None:
    """Return the slice's forecast on a given route, or None if the slice may not have the route.

    The route must have room, the slice's load must break no other promise, and the slice's chance
    of meeting its target must be at least `chance`. No other constraint is checked.
    """
    if not room.fits(case, blocks_on(route)) or would_break_a_promise(case, route):
        return None
    return choice if (choice := case.expect(route)).p_meet >= chance else None


def _with_what_was_skipped(reason: NoPromise, skipped: Sequence[Answer]) -> NoPromise:
    """Add to a refusal the skipped candidates' best chance, and the probes that they asked for."""
    answers = (*skipped, reason)
    best = max(a.p_meet if isinstance(a, Choice) else a.best_p_meet for a in answers)
    probes = dict.fromkeys(p for a in answers if isinstance(a, NoPromise) for p in a.probes)
    return reason._replace(best_p_meet=best, probes=tuple(probes))


def would_break_a_promise(case: Case, route: Route) -> bool:
    """Say whether the slice's load on these blocks would break another slice's promise.

    If so, note that promise in `case.in_the_way`. The route may be only part of a chain. The answer
    is always False if the network's learner does not guard promises.
    """
    if not case.inventory.needs.guard:
        return False
    new = Reservation(case.change.id, route, case.period, case.load_bps)
    for promises, before, after in case.draft.holdings.exposed_by(new, case.own_room):
        # A slice that flees an outage need not spare the promises that have fallen already.
        spared = (p for p in promises if not (p.at_risk and case.is_fleeing))
        if promise := first_broken(spared, before, after):
            shared = [block for block in blocks_on(promise.route) if block in new.blocks]
            if len(shared) <= len(case.in_the_way.get(promise, shared)):
                case.in_the_way[promise] = shared
            return True
    return False


def _blocks_at_fault(case: Case, chain: Chain) -> Sequence[int]:
    """Return a minimal set of a chain's blocks on which the load still breaks a promise.

    The search can then skip every chain through that set, and not only this chain.
    """
    at_fault = chain
    for block in chain:
        others = tuple(other for other in at_fault if other != block)
        if others and would_break_a_promise(case, (others,)):
            at_fault = others
    return at_fault
