"""Which routes a slice that exists should try, by the aim of its change.

keep    New terms: its own route if that will do, and otherwise another if it is movable.
leave   A move on request: the best other route.
steer   A review: any route that is up, if its own is down. Otherwise the one that an outage or a
        drain forced it off; or one that keeps its SLA, by learning/promises/steering.py.
"""

import math
from collections.abc import Callable
from operator import itemgetter

from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.changes import CannotPromise, Refusal, Refused
from slicewise.engine.scheduling.proposing import Plan
from slicewise.engine.scheduling.search import best_of
from slicewise.learning.learner import NoPromise
from slicewise.learning.promises import steering
from slicewise.learning.promises.routes import blocks_on
from slicewise.store.records import SliceRecord

Attempt = Callable[[Case], Plan | Refused]

_MOST_TRIES = 3
_NO_WORSE = 0.01  # chances this close differ only by sampling


def pursue(case: Case, keep_route: Attempt, find_route: Attempt) -> Plan | Refused | None:
    """Return the plan for a slice, or a refusal. A review that leaves it as it is gives None."""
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


def _safest(case: Case, find_route: Attempt, chance: float | None) -> Plan | None:
    """Find the cheapest other route with this chance, or else the safest."""
    if not isinstance(plan := find_route(case.settling_for_the_safest(chance)), Plan):
        return None
    # Judge it as the slice's own route is judged, or the slice would move to and fro without end.
    return plan._replace(choice=plan.choice._replace(p_meet=case.assess([plan.route])[0].p_meet))


def _flee(case: Case, find_route: Attempt) -> Plan | Refused:
    """Find the best route that is up, however slow or unmeasured it is."""
    return find_route(case.settling_for_the_safest(case.demand.reliability))


def _leave(case: Case, find_route: Attempt) -> Plan | Refused:
    """Find another route. A promise that has fallen already may go to any that is no worse."""
    assert case.held
    plan = _flee(case, find_route) if case.is_fleeing else find_route(case)
    if isinstance(plan, CannotPromise) and (promise := case.held.promise) and promise.at_risk:
        [now], safest = case.assess([case.held.route]), _safest(case, find_route, promise.promised)
        plan = safest if safest and safest.choice.p_meet >= now.p_meet - _NO_WORSE else plan
    return plan._replace(reason="requested") if isinstance(plan, Plan) else plan


def _review(case: Case, find_route: Attempt) -> Plan | None:
    """Take a movable slice off a block that is down, back home, or to where it keeps its SLA."""
    if not case.terms.movable:
        return None
    if case.is_fleeing:
        plan = _flee(case, find_route)
        return plan._replace(reason="outage") if isinstance(plan, Plan) else None
    return _return_home(case, find_route) or _steer(case, find_route)


def _return_home(case: Case, find_route: Attempt) -> Plan | None:
    """Take the route that the slice was forced off, if it would be granted anew."""
    assert case.record
    if "home" not in case.record or not (home := case.inventory.route_of(case.record["home"])):
        return None
    at_home = case.through(blocks_on(home))
    if promised := case.demand.reliability:
        chance = steering.affordable_chance(promised, _account(case.record))
        at_home.demand = case.demand._replace(reliability=chance)
    plan = find_route(at_home)
    return plan._replace(reason="returned") if isinstance(plan, Plan) else None


def _steer(case: Case, find_route: Attempt) -> Plan | None:
    record, held, cost_of = case.record, case.held, case.inventory.cost_of
    if not (record and held and held.promise):
        return None
    [now] = case.assess([held.route])
    is_displaced = record["cost"] > record.get("home_cost", math.inf)
    wish = steering.wish(held.promise, _account(record), now.p_meet, is_displaced)
    if not (wish and (found := _outside_a_burst(case, find_route, wish.chance))):
        return None
    chance, plan = max(found, key=itemgetter(0))
    is_cheaper = cost_of(blocks_on(plan.route)) < cost_of(held.blocks)
    is_worth_it = chance >= wish.least and (is_cheaper or wish.reason == "at_risk")
    return plan._replace(reason=wish.reason) if is_worth_it else None


def _outside_a_burst(case: Case, find_route: Attempt, chance: float) -> list[tuple[float, Plan]]:
    """Try routes until one has this chance just now. Return each as its chance and plan."""
    found: list[tuple[float, Plan]] = []
    while len(found) < _MOST_TRIES and (plan := _safest(case, find_route, chance)):
        hops_ms = [case.latest_ms(block) for block in plan.choice.chain]
        now, at_fault = steering.chance_just_now(plan.choice, hops_ms, case.terms.latency_ms)
        found.append((now, plan))
        if at_fault is None or now >= chance:
            break
        case = case.without(at_fault)
    return found


def _account(record: SliceRecord) -> steering.Account:
    tally = record.get("samples", 0), record.get("misses", 0), record.get("on_chain", 0)
    return steering.Account(*tally, record.get("recent", 0).bit_count(), record.get("moves", 0))
