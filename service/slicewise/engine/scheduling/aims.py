"""Choose which routes an existing slice should try. That depends on the aim of its change.

keep    The slice has new terms. Keep its route if that meets them. Otherwise find another route,
        if the slice is movable.
leave   A caller asked for a move, or the slice is being drained or pre-empted. Find the best other
        route.
steer   The slice is due for review. If its route is out of service or failed to set it up, find the
        best route that is left. Otherwise return to the route that it was forced off, or find a
        route that keeps its SLA, as steering.py or protecting.py in learning/promises advises.
"""

import math

from slicewise.engine.scheduling import protection
from slicewise.engine.scheduling.admission import admitted_on
from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.changes import CannotPromise, Refusal, Refused
from slicewise.engine.scheduling.filtering import Filtered
from slicewise.engine.scheduling.one_chain import best_by_latest_samples, cheapest_or_safest
from slicewise.engine.scheduling.proposing import Attempt, Plan
from slicewise.engine.scheduling.search import best_of
from slicewise.learning.learner import NoPromise
from slicewise.learning.promises import protecting, steering
from slicewise.learning.promises.routes import Route, blocks_on, shared_by
from slicewise.schemas.slices import MoveReason

_NO_WORSE = 0.01  # chances this close differ only by sampling


def pursue(case: Case, keep_route: Attempt, find_route: Attempt) -> Plan | Refused | None:
    """Plan a route for an existing slice, as the aim of its change requires.

    `keep_route` tries the slice's own route, and `find_route` searches for another. Return None if
    a review finds that the slice should stay where it is.
    """
    if case.change.aim == "steer":
        return _review(case, find_route)
    if case.change.aim == "leave":
        return _leave(case, find_route)
    own = keep_route(case)
    if isinstance(own, Plan) or not case.terms.movable:
        return own
    other = find_route(case)
    # If its own chain is in the wrong place, what the other chains lack says more.
    if isinstance(other, Plan) or (isinstance(own, Refusal) and own.code == "no_route"):
        return other
    if not (isinstance(own, CannotPromise) and isinstance(other, CannotPromise)):
        return own
    nearest = best_of(case, [own.reason, other.reason])
    assert isinstance(nearest, NoPromise)
    protects_promises = own.protects_promises or other.protects_promises
    return CannotPromise(nearest, own.keys, protects_promises, other.remarks or own.remarks)


def _flee(case: Case, find_route: Attempt) -> Plan | Refused:
    """Find another route for a fleeing slice, and take the safest if none holds its promise."""
    return find_route(case.settling_for_the_safest(case.demand.reliability))


def _leave(case: Case, find_route: Attempt) -> Plan | Refused:
    """Find another route for a slice that was asked to move.

    A slice whose promise is already at risk may take any route that is no worse than its own.
    """
    assert case.held
    plan = _flee(case, find_route) if case.is_fleeing else find_route(case)
    if isinstance(plan, CannotPromise) and (promise := case.held.promise) and promise.at_risk:
        [now], other = (
            case.assess([case.held.route]),
            cheapest_or_safest(case, find_route, promise.promised),
        )
        plan = other if other and other.choice.p_meet >= now.p_meet - _NO_WORSE else plan
    return plan._replace(reason="requested") if isinstance(plan, Plan) else plan


def _review(case: Case, find_route: Attempt) -> Plan | None:
    """Plan a move for a slice that is due for review, or return None if it should stay.

    In order of urgency, a slice leaves a failed block, returns to its home route, or moves to keep
    its SLA or to save cost.
    """
    if not case.terms.movable:
        return None
    if case.is_fleeing:
        plan = _flee(case, find_route)
        reason: MoveReason = "maintenance" if case.is_out else "setup_failed"
        reason = "outage" if case.is_down else reason
        return plan._replace(reason=reason) if isinstance(plan, Plan) else None
    if home := _return_home(case, find_route):
        return home
    return _steer_protected(case, find_route) if case.may_have_two_chains else _steer(case)


def _return_home(case: Case, find_route: Attempt) -> Plan | None:
    """Plan a return to the route that the slice was forced off, if it would be granted now."""
    assert case.record
    if "home" not in case.record or not (home := case.inventory.route_of(case.record["home"])):
        return None
    if case.may_have_two_chains:
        return _return_protected(case, home)
    at_home = case.through(blocks_on(home))
    if promised := case.demand.reliability:
        chance = steering.affordable_chance(promised, case.account)
        at_home.demand = case.demand._replace(reliability=chance)
    plan = find_route(at_home)
    return plan._replace(reason="returned") if isinstance(plan, Plan) else None


def _return_protected(case: Case, home: Route) -> Plan | None:
    """Plan a protected slice's return to exactly the chains of its home route.

    A search among the home's blocks would not do, since it could pair them differently.
    """
    layout, promised = case.inventory.layout, case.demand.reliability or 0
    is_open = Filtered(case).open
    is_sound = all(
        layout.on_connected_chains(is_open & case.inventory.mask_of(c))[c[0]] for c in home
    )
    if not is_sound or (len(home) > 1 and case.inventory.risks.common_to(home)):
        return None
    if not (choice := admitted_on(case, home, promised)):
        return None
    has_margin = case.terms.protection == "always" or (
        choice.p_meet >= protecting.chance_to_choose(promised, case.account)
        or protecting.is_limited_only_by_evidence(choice, promised, choice.p_meet)
    )
    return Plan(home, choice, "returned") if has_margin else None


def _steer(case: Case) -> Plan | None:
    """Plan a move for an unprotected slice, to keep its SLA or to return to a cheaper chain."""
    held, cost_of = case.held, case.inventory.cost_of
    if not (held and held.promise):
        return None
    [now] = case.assess([held.route])
    wish = steering.wish(held.promise, case.account, now.p_meet, _is_on_a_dearer_route(case))
    if not (wish and (found := best_by_latest_samples(case, wish.chance))):
        return None
    chance, plan = found
    is_cheaper = cost_of(blocks_on(plan.route)) < cost_of(held.blocks)
    is_worth_it = chance >= wish.least and (is_cheaper or wish.reason == "at_risk")
    return plan._replace(reason=wish.reason) if is_worth_it else None


def _steer_protected(case: Case, find_route: Attempt) -> Plan | None:
    """Add, replace or remove a second chain, or move, as the slice's error budget calls for."""
    held = case.held
    assert held
    is_always = case.terms.protection == "always"
    if is_always and (apart := _further_apart(case, held.route, find_route)):
        return apart
    if not (promise := held.promise):
        return None
    could_save = _is_on_a_dearer_route(case) or (len(held.route) > 1 and not is_always)
    [now], just_now = case.assess([held.route]), protection.chance_just_now(case, held.route)
    wish = protecting.wish(promise, case.account, now.p_meet, just_now, could_save)
    if not (wish and (plan := cheapest_or_safest(case, find_route, wish.chance))):
        return None
    chance = protection.chance_just_now(case, plan.route)
    is_limited_only_by_evidence = protecting.is_limited_only_by_evidence(
        plan.choice, promise.promised, chance
    )
    own, other = ((len(r), case.inventory.cost_of(blocks_on(r))) for r in (held.route, plan.route))
    is_worth_it = (chance >= wish.least or is_limited_only_by_evidence) and (
        other < own or wish.reason == "at_risk"
    )
    return plan._replace(reason=wish.reason) if is_worth_it else None


def _further_apart(case: Case, own: Route, find_route: Attempt) -> Plan | None:
    """Plan a move to a better separated pair of chains, or return None if there is none.

    This applies to a slice that has only one chain, or whose chains share a block in a domain that
    now offers a choice. The new pair must hold the promise, or be no less safe than `own`.
    """
    layout, promised = case.inventory.layout, case.demand.reliability
    if len(own) > 1:
        is_shared = layout.sole_choices(Filtered(case).open) if shared_by(own) else None
        if is_shared is None or is_shared[list(shared_by(own))].all():
            return None
    if not (plan := cheapest_or_safest(case, find_route, promised)):
        return None
    is_no_worse = plan.choice.p_meet >= min(promised or 0, case.expect(own).p_meet)
    is_further_apart = len(shared_by(plan.route)) < len(shared_by(own) or own[0])
    return plan._replace(reason="protected") if is_no_worse and is_further_apart else None


def _is_on_a_dearer_route(case: Case) -> bool:
    """Say whether the slice's route costs more than its `home_cost`, so a move could save cost.

    `home_cost` is the cost of the route that the slice was forced off, or left to keep its SLA. For
    protection on demand, it is the cost of the cheapest chain. A slice that has no `home_cost` is
    never on a dearer route.
    """
    assert case.record
    return case.record["cost"] > case.record.get("home_cost", math.inf)
