"""The pipeline that decides every new slice, change, move, review and dry run.

    1. validate    Are the terms sound, and within the tenant's quota?       validation.py
    2. filter      Which blocks do the constraints leave open?               filtering.py
    3. search      Which chain, or pair of chains, among those is the best?  search.py
    4. admit       Would its load break a promise? If so, take the next.     admission.py
    5. make room   If nothing fits, may it displace other slices?            preemption.py
    6. propose     Write the slice's new record, for the store to commit.    proposing.py

one_chain.py and two_chains.py each run stages 2 to 4, and protection.py chooses between them. A
slice that exists may go through those stages more than once: aims.py says whether its own chains
are tried, or others. Before stage 2, margin.py tightens a tenant's target. Stage 5 repeats stages 2
to 4 without the possible victims. An explanation is made from the same stages, in explaining.py.
"""

import math
from collections.abc import Iterator, Sequence

from slicewise.engine.scheduling import aims, protection, validation
from slicewise.engine.scheduling.admission import would_break_a_promise
from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.causes import short_of
from slicewise.engine.scheduling.changes import (
    Allocation,
    CannotPromise,
    Change,
    Decision,
    Later,
    Refusal,
    Refused,
    Stay,
)
from slicewise.engine.scheduling.constraints import maintenance, room
from slicewise.engine.scheduling.draft import Draft
from slicewise.engine.scheduling.explaining import explain
from slicewise.engine.scheduling.filtering import Filtered
from slicewise.engine.scheduling.margin import with_its_margin
from slicewise.engine.scheduling.one_chain import find_chain
from slicewise.engine.scheduling.preemption import make_room, may_gain_from_displacing, must_wait
from slicewise.engine.scheduling.proposing import Plan, propose
from slicewise.engine.scheduling.search import with_guesses
from slicewise.engine.state.allocations import Reservation, reservation_of, terms_of
from slicewise.learning.learner import NoPromise
from slicewise.learning.promises.routes import Route, blocks_on
from slicewise.limits import DISPLACED_KEPT
from slicewise.store.records.slices import SliceRecord


def decide_all(draft: Draft, orders: Sequence[Sequence[Change]]) -> Iterator[list[Decision]]:
    """Yield each order's decisions, as if the orders had come one after another.

    An order is granted whole or not at all, so its decisions stop at its first refusal. The
    decision for a release is None. Only an order with a single change may displace other slices.
    """
    cases = [[Case(draft, c, c.terms) if c.terms else None for c in order] for order in orders]
    for order, its_cases in zip(orders, with_guesses(cases), strict=True):
        decisions, kept = list[Decision](), len(draft.replacements)
        for change, case in zip(order, its_cases, strict=True):
            decisions.append(_decide(case, may_displace=len(order) == 1) if case else None)
            if not case and change.replaces:  # a release, whose room the later changes may use
                draft.replace(None, reservation_of(change.replaces, draft.inventory))
            if isinstance(decisions[-1], Refused):
                if len(draft.replacements) > kept:
                    draft.start_over_with(draft.replacements[:kept])
                break
        yield decisions


def _decide(case: Case, may_displace: bool) -> Decision:
    """Take one change through the stages."""
    if case.record and not case.held:
        return Stay()  # its block is gone, so the record is old, and the store will say `conflict`
    if case.change.aim == "keep" and case.terms == case.before:
        return Stay()
    if case.change.aim == "steer" and case.draft.is_cut_short:
        return Later()
    if refusal := validation.validate(case):
        return refusal
    plan = _plan(case)
    victims: list[Reservation] = []
    if may_displace and may_gain_from_displacing(case, plan):
        plan, victims = make_room(case, plan, _plan) or (plan, [])
        if must_wait(case, victims):
            case.draft.is_cut_short = True
            return Later()
        for victim in victims:
            case.draft.replace(None, victim)
    if plan is None:
        return Stay()
    if case.change.grounds:
        explain(case, plan, case.change.grounds)
    if isinstance(plan, CannotPromise) and plan.protects_promises:
        plan = plan._replace(in_the_way=list(case.in_the_way.items()))
    if not isinstance(plan, Plan):
        return plan if case.held else plan._replace(short_of=short_of(case))
    allocation = propose(case, plan)
    return _with_victims(case.draft, allocation, victims) if victims else allocation


def _plan(case: Case) -> Plan | Refused | None:
    """Run the stages from filter to admit. Return None if a review leaves the slice as it is."""
    return with_its_margin(case, _pursue)


def _pursue(case: Case) -> Plan | Refused | None:
    return aims.pursue(case, _keep_route, _find_route) if case.held else _find_route(case)


def _find_route(case: Case) -> Plan | Refused:
    """Find the best route for a new slice, or the best other route for a slice that exists."""
    find = protection.find_route if case.may_have_two_chains else find_chain
    plan = validation.too_large(case) or find(case)
    if not isinstance(plan, Plan) and maintenance.is_only_preferred(case):
        return validation.too_large(case) or find(case.despite_windows())
    return plan


def _keep_route(case: Case) -> Plan | Refused:
    """Filter and admit the slice's own route under its new terms.

    Terms that ask for no more than the slice has are always granted.
    """
    assert case.held and case.before
    route, promised = _own_route(case), case.demand.reliability
    filtered = Filtered(case, own=blocks_on(route))
    if refusal := filtered.refusal():
        return refusal
    if case.terms.protection == "always" != case.before.protection and len(route) == 1:
        return protection.promised_pair(case, keeps=route[0])
    if route in case.rejected:
        return Refusal("no_capacity", "Its own chain has been tried.")
    if case.takes_more and would_break_a_promise(case, route):
        return filtered.cannot_promise(NoPromise(0, None), protects_promises=True)
    now = case.assess([route])[0] if route == case.held.route else case.expect(route)
    if not promised or now.p_meet >= promised or not case.needs_a_new_promise:
        return Plan(route, now)
    forecaster = case.draft.view.forecaster(case.others_bps(case.held.blocks) + case.load_bps)
    lowest_ms = forecaster.lowest_target_ms(route, case.terms.load_mbps, promised)
    offer_ms = lowest_ms if lowest_ms < math.inf else None
    return filtered.cannot_promise(NoPromise(now.p_meet, offer_ms))


def _own_route(case: Case) -> Route:
    """Return the route that the slice would keep under its new terms.

    A slice that gives up its protection keeps only one of its two chains. It prefers a chain with
    room, and then the safer chain. If both are safe enough, it keeps the first.
    """
    assert case.held
    if case.may_have_two_chains or len(case.held.route) == 1:
        return case.held.route
    with_room = [chain for chain in case.held.route if room.fits(case, chain)] or case.held.route
    choices = case.assess([(chain,) for chain in with_room])
    return (max(choices, key=lambda c: min(c.p_meet, case.demand.reliability or 0.5)).chain,)


def _with_victims(draft: Draft, allocation: Allocation, victims: list[Reservation]) -> Allocation:
    """Find new routes for an allocation's victims, and add the outcomes to the allocation.

    The most important victim chooses first. A victim that cannot move will be released.
    """
    records = [v.preemptible for v in sorted(victims, key=lambda v: v.priority) if v.preemptible]
    outcomes = tuple((record, _moved_aside(draft, record)) for record in records)
    allocation = allocation._replace(victims=outcomes)
    allocation.record["displaced"] = allocation.displaced[:DISPLACED_KEPT]
    return allocation


def _moved_aside(draft: Draft, record: SliceRecord) -> Allocation | None:
    """Return a victim's allocation on another route, or None if it cannot move."""
    if not (terms := terms_of(record)).movable:
        return None
    case = Case(draft, Change(record["id"], terms, record, aim="leave"), terms)
    case.own_room = None
    plan = _plan(case)
    return propose(case, plan._replace(reason="preempted")) if isinstance(plan, Plan) else None
