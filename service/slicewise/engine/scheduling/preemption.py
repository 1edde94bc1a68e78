"""The fifth stage: if a slice does not fit, make room by displacing less important slices.

This stage takes the route whose most important victim is least important. Among such routes it
takes the one with the fewest victims, and then the one that the search ranks highest.
"""

import bisect
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from slicewise.engine.scheduling import victims as covering
from slicewise.engine.scheduling.admission import admitted_on
from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.changes import Refusal, Refused
from slicewise.engine.scheduling.holdings import WholeCalendar
from slicewise.engine.scheduling.proposing import Plan, Planner
from slicewise.engine.state.allocations import Reservation
from slicewise.learning.arrays import Floats
from slicewise.learning.promises.routes import blocks_on
from slicewise.limits import DISPLACED

_MOST_ROUTES = 32  # the most routes whose victims are counted
_MOST_CANDIDATES = 2 * DISPLACED  # possible victims on one route; the largest are kept
_MOST_REPRIEVES = 64  # with more victims than this, no attempt is made to spare each one


class Displacement(NamedTuple):
    """A plan, and the slices that must give way to it."""

    plan: Plan
    victims: list[Reservation]


def make_room(case: Case, first: Plan | Refused | None, plan_for: Planner) -> Displacement | None:
    """Find a plan that fits once less important slices are displaced, or return None.

    `first` is the answer that the slice got without displacing any.
    """
    holdings = case.draft.holdings
    if not isinstance(holdings, WholeCalendar):
        return None
    pool = [
        other
        for other in holdings.preemptible()
        if other.priority > case.terms.priority and other.id != case.change.id
        if other.period.start_ms < case.period.end_ms and case.period.start_ms < other.period.end_ms
    ]
    # The least important go first, and of those the smallest.
    pool.sort(key=lambda other: (-other.priority, other.load_bps))

    def plans_without(victims: list[Reservation]) -> Iterator[tuple[Plan, list[int]]]:
        return _plans(case.on(case.draft.without(victims)), first, plan_for)

    levels = sorted({other.priority for other in pool}, reverse=True)
    if len(levels) > 1 and not next(plans_without(pool), None):
        return None
    for level in levels:
        candidates = [other for other in pool if other.priority >= level]
        if best := _with_fewest_victims(case, holdings, candidates, plans_without(candidates)):
            return _sharing_instead(case, best, plan_for) if len(best.plan.route) > 1 else best
    return None


def _sharing_instead(case: Case, room: Displacement, plan_for: Planner) -> Displacement:
    """Spare as many of a protected slice's victims as its pair of chains can do without.

    The pair is planned again with each victim left in place. If that leaves a domain with only one
    open block, the two chains share that block.
    """
    for victim in room.victims[::-1] if len(room.victims) <= _MOST_REPRIEVES else ():
        fewer = [each for each in room.victims if each is not victim]
        plan = plan_for(case.on(case.draft.without(fewer))) if fewer else None
        if (
            isinstance(plan, Plan)
            and len(plan.route) > 1
            and not may_gain_from_displacing(case, plan)
        ):
            room = Displacement(plan, fewer)
    return room


def must_wait(case: Case, victims: Sequence[Reservation]) -> bool:
    """Say whether pre-emption must wait for the next turn, because a victim is not stored yet.

    That is so if one of `victims` was placed or moved in this turn. With no calendar, no victim can
    be chosen, so the slice waits if this turn has placed any less important preemptible slice.
    """
    if case.draft.view.calendar:
        return any("state" not in (victim.preemptible or {}) for victim in victims)
    # These are the network's first preemptible slices, so no victim could be chosen yet.
    made = (new for new, _ in case.draft.replacements if new and new.preemptible)
    return any(new.priority > case.terms.priority for new in made)


def may_gain_from_displacing(case: Case, answer: Plan | Refused | None) -> bool:
    """Say whether displacing other slices might improve on an answer.

    It might if the slice was refused with `no_capacity` or `CannotPromise`. It also might in these
    cases, unless the slice is a booking:

    - A new slice got a block that is out of service.
    - A slice that is leaving such a block got a route that does not hold its promise.
    - Such a slice got no route, and its own has no chain in service or does not hold its promise.
    """
    if type(answer) is Plan and not case.draft.view.any_out:
        return False
    promised, is_out = case.demand.reliability or 0, case.draft.view.is_out
    if isinstance(answer, Refused):
        return not isinstance(answer, Refusal) or answer.code == "no_capacity"
    if case.period.start_ms:
        return False  # today's outage may be over when a booking starts
    if not (case.is_fleeing and case.is_out and case.held):
        return bool(answer and not case.held and is_out(blocks_on(answer.route)))
    if answer:
        return answer.choice.p_meet < promised
    return all(map(is_out, case.held.route)) or case.expect(case.held.route).p_meet < promised


def _plans(
    case: Case, first: Plan | Refused | None, plan_for: Planner
) -> Iterator[tuple[Plan, list[int]]]:
    """Yield the plans whose victims are worth counting, the best first.

    Each plan comes with an empty list. The caller may add blocks to that list, and later plans then
    avoid those blocks. The search stops at a plan that uses a block out of service. If the slice
    had a plan before pre-emption (`first`), the search also stops at a plan that would itself call
    for pre-emption.
    """
    for _ in range(_MOST_ROUTES):
        plan = plan_for(case)
        if not isinstance(plan, Plan) or (
            isinstance(first, Plan) and may_gain_from_displacing(case, plan)
        ):
            return
        if case.draft.view.is_out(blocks_on(plan.route)):
            return
        yield plan, (ruled_out := list[int]())
        case = case.rejecting(plan.route)
        for block in ruled_out:
            case = case.without(block)


def _with_fewest_victims(
    case: Case,
    holdings: WholeCalendar,
    candidates: list[Reservation],
    plans: Iterator[tuple[Plan, list[int]]],
) -> Displacement | None:
    """Return the plan that needs the fewest victims among `candidates`, with its victims."""
    best, most = None, DISPLACED
    for plan, ruled_out in plans:
        blocks = set(blocks_on(plan.route))
        on_route = [other for other in candidates if not blocks.isdisjoint(other.blocks)]
        if len(on_route) > _MOST_CANDIDATES:
            on_route = sorted(on_route, key=lambda other: -other.load_bps)[:_MOST_CANDIDATES]
        shortages = {block: _shortages(case, holdings, block, on_route) for block in blocks}
        counts = {b: covering.fewest_for_each(*s).max(initial=0) for b, s in shortages.items()}
        if max(counts.values()) <= most:
            freed, lacking = (
                np.concatenate(parts) for parts in zip(*shortages.values(), strict=True)
            )
            found = _admitted(case, plan, on_route, covering.fewest(freed, lacking))
            if found and len(found.victims) <= most:
                best, most = found, len(found.victims) - 1
        if most < 1:
            break
        ruled_out += [block for block in blocks if counts[block] > most]
    return best


def _shortages(
    case: Case, holdings: WholeCalendar, block: int, others: Sequence[Reservation]
) -> tuple[Floats, Floats]:
    """Return the room that each of `others` would free on a block, and the room still needed.

    Both arrays are in bit/s, and have a row for each stretch of time in which the block lacks room
    for the slice. The first array has a column for each of `others`.
    """
    periods_ms = np.array([other.period for other in others], dtype=np.intp).reshape(-1, 2)
    start_ms = max(case.period.start_ms, case.draft.view.present_ms)
    end_ms = max(case.period.end_ms, start_ms + 1)
    edges_ms = np.unique(np.append(periods_ms, [start_ms, end_ms]).clip(start_ms, end_ms))
    peaks_bps = holdings.timeline(block, case.own_room).peaks_bps(edges_ms[:-1], edges_ms[1:])
    lacking_bps = peaks_bps + case.load_bps - case.inventory.capacities_bps[block]
    times_ms = edges_ms[:-1][lacking_bps > 0, None]
    loads_bps = np.array([other.load_bps * (block in other.blocks) for other in others], float)
    is_there = (periods_ms[:, 0] <= times_ms) & (times_ms < periods_ms[:, 1])
    return is_there * loads_bps, lacking_bps[lacking_bps > 0]


def _admitted(
    case: Case, plan: Plan, others: list[Reservation], for_room: list[int]
) -> Displacement | None:
    """Admit a plan by displacing some of `others`, or return None if that is not enough.

    `for_room` indexes the victims that the slice's load needs. More victims are added if a promise
    needs that, and any that prove needless are spared.
    """
    promised = case.demand.reliability or 0
    chance = promised if plan.choice.p_meet >= promised else 0

    def without(victims: list[Reservation]) -> Displacement | None:
        choice = admitted_on(case.on(case.draft.without(victims)), plan.route, chance)
        is_exact = plan.choice.is_exact
        return choice and Displacement(
            plan._replace(choice=choice._replace(is_exact=is_exact)), victims
        )

    needed = [others[place] for place in for_room]
    if found := without(needed):
        return found
    spare = set(range(len(others))) - set(for_room)
    rest = sorted((others[place] for place in sorted(spare)), key=lambda other: -other.load_bps)
    count = bisect.bisect(range(len(rest)), False, key=lambda n: bool(without(needed + rest[:n])))
    found = without(needed + rest[:count])
    for victim in found.victims if found and len(found.victims) <= _MOST_REPRIEVES else ():
        found = found and (without([each for each in found.victims if each is not victim]) or found)
    return found
