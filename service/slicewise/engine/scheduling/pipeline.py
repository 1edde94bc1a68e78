"""The pipeline that decides every new slice, change, move, review and dry run.

    1. validate   Are the terms sound, and within the tenant's quota?        validation.py
    2. filter     Which blocks do the constraints leave open?                filtering.py
    3. search     Which chain among those does the learner like best?        search.py
    4. admit      Would its load break a promise? If so, take the next.      admission.py
    5. propose    Write the slice's new record, for the store to commit.     proposing.py

A slice that exists may go through stages 2 to 4 more than once: aims.py says whether its own chains
are tried, or others. An explanation is made from the same stages, in explaining.py.
"""

import math
from collections.abc import Iterator, Sequence

from slicewise.engine.scheduling import aims, validation
from slicewise.engine.scheduling.admission import breaks_a_promise, first_admitted
from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.changes import (
    CannotPromise,
    Change,
    Decision,
    Refusal,
    Refused,
    Stay,
)
from slicewise.engine.scheduling.constraints import room
from slicewise.engine.scheduling.draft import Draft
from slicewise.engine.scheduling.explaining import explain
from slicewise.engine.scheduling.filtering import Filtered
from slicewise.engine.scheduling.proposing import Plan, propose
from slicewise.engine.scheduling.search import Search, with_guesses
from slicewise.engine.state.allocations import reservation_of
from slicewise.engine.state.health import is_due_for_a_trial
from slicewise.learning.learner import Choice, NoPromise
from slicewise.learning.promises.routes import Route, combined


def decide_all(draft: Draft, orders: Sequence[Sequence[Change]]) -> Iterator[list[Decision]]:
    """Decide orders as if they had come one after another. Each is granted whole or not at all.

    An order's decisions stop at its first refusal.
    """
    cases = [[Case(draft, c, c.terms) if c.terms else None for c in order] for order in orders]
    for order, its_cases in zip(orders, with_guesses(cases), strict=True):
        decisions, kept = list[Decision](), len(draft.replacements)
        for change, case in zip(order, its_cases, strict=True):
            decisions.append(_decide(case) if case else None)
            if not case and change.replaces:  # a release, whose room the later changes may use
                draft.replace(None, reservation_of(change.replaces, draft.inventory))
            if isinstance(decisions[-1], Refused):
                if len(draft.replacements) > kept:
                    draft.start_over_with(draft.replacements[:kept])
                break
        yield decisions


def _decide(case: Case) -> Decision:
    """Take one change through the stages."""
    if case.record and not case.held:
        return Stay()  # its block is gone, so the record is old, and the store will say `conflict`
    if case.change.aim == "keep" and case.terms == case.before:
        return Stay()
    if refusal := validation.validate(case):
        return refusal
    plan = aims.pursue(case, _keep_route, _find_route) if case.held else _find_route(case)
    if plan is None:
        return Stay()
    if case.change.grounds:
        explain(case, plan, case.change.grounds)
    return propose(case, plan) if isinstance(plan, Plan) else plan


def _find_route(case: Case) -> Plan | Refused:
    """Find the best route for a new slice, or the best other route for a slice that exists."""
    # A chain from a shared search needs no guard, since learners that need one share no search.
    guess = case.guess if case.guess and room.fits(case, case.guess.chain) else None
    first = validation.too_large(case) or guess or _try_a_down_block(case) or _find_chain(case, ())
    if not isinstance(first, Choice):
        return first
    if not (len(case.held.route) > 1 if case.held else case.change.wants_backup):
        return Plan((first.chain,), first)
    second = _find_chain(case, (first.chain,))
    if not isinstance(second, Choice):
        return second
    return Plan((first.chain, second.chain), combined([first, second]))


def _try_a_down_block(case: Case) -> Choice | None:
    """Put a new slice with no promise on a down block that nobody probes, to see if it is back."""
    view, replacements = case.draft.view, case.draft.replacements
    if not view.down or case.held or case.terms.reliability or case.period.start_ms:
        return None
    for block in sorted(view.down):
        is_due = is_due_for_a_trial(view.usage[block], view.meta, case.draft.now_ms)
        if is_due and not any(new and block in new.blocks for new, _ in replacements):
            (trial := case.through([block])).trial_block = block
            found = _find_chain(trial, ())
            if isinstance(found, Choice) and not view.is_down(set(found.chain) - {block}):
                return found
    return None


def _find_chain(case: Case, beside: Route) -> Choice | Refused:
    """Filter, search and admit, for one chain that is apart from the chains `beside` it."""
    filtered, layout = Filtered(case), case.inventory.layout
    search = Search(case, layout.apart_from(filtered.open & case.among, beside))
    for chain in beside or (case.held.route[:1] if case.held else ()):
        # A chain from before a domain was added is too short for the search to find it again.
        if len(chain) == len(layout.domains):
            search.skip(chain)
    answer, protects_promises = first_admitted(case, search, beside)
    if isinstance(answer, NoPromise):
        return filtered.cannot_promise(answer, protects_promises)
    return _no_chain(case, filtered) if answer is None else answer


def _no_chain(case: Case, filtered: Filtered) -> Refused:
    """Say why the search had no chain to offer."""
    refusal = filtered.refusal()
    if case.is_fleeing and isinstance(refusal, CannotPromise):
        refusal = None  # it asks for no promise, only for a chain that is up
    is_full = isinstance(refusal, Refusal) and refusal.code == "no_capacity"
    if refusal and not (case.held and is_full):
        return refusal
    barred = filtered.cannot_promise(NoPromise(0, None))
    if barred.remarks and case.terms.reliability and not (is_full or case.is_fleeing):
        return barred
    down = [remark.detail for remark in barred.remarks if "down_blocks" in remark.extra]
    chain = "other chain that is up" if down else "other chain"
    detail = f"No {chain} has room for {case.terms.load_mbps:.12g} Mbps."
    return Refusal("no_capacity", " ".join([detail, *(down or ["Enable a block, or add one."])]))


def _keep_route(case: Case) -> Plan | Refused:
    """Filter and admit the slice's own route. Terms that ask for no more are always granted."""
    assert case.held
    filtered, route, promised = Filtered(case, own=True), case.held.route, case.demand.reliability
    if refusal := filtered.refusal():
        return refusal
    if case.takes_more and breaks_a_promise(case, route):
        return filtered.cannot_promise(NoPromise(0, None), protects_promises=True)
    [now] = case.assess([route])
    if not promised or now.p_meet >= promised or not case.needs_a_new_promise:
        return Plan(route, now)
    forecaster = case.draft.view.forecaster(case.others_bps(case.held.blocks) + case.load_bps)
    lowest_ms = forecaster.lowest_target_ms(route, case.terms.load_mbps, promised)
    offer_ms = lowest_ms if lowest_ms < math.inf else None
    return filtered.cannot_promise(NoPromise(now.p_meet, offer_ms))
