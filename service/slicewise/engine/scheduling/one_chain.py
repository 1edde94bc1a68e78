"""Find a single chain for a slice.

This filters the blocks, searches them for the best chain, and checks that the slice's load there
would break no other slice's promise. pipeline.py describes those stages.
"""

from operator import itemgetter

from slicewise.engine.scheduling.admission import first_admitted
from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.changes import CannotPromise, Refusal, Refused
from slicewise.engine.scheduling.constraints import room
from slicewise.engine.scheduling.filtering import Filtered
from slicewise.engine.scheduling.proposing import Attempt, Plan
from slicewise.engine.scheduling.search import Search
from slicewise.engine.state.health import is_due_for_a_trial
from slicewise.errors import listed
from slicewise.learning.learner import Choice, NoPromise
from slicewise.learning.promises import steering

_MOST_TRIES = 3


def find_chain(case: Case) -> Plan | Refused:
    """Find the best chain for a new slice, or the best other chain for a slice that exists."""
    # A chain from a shared search needs no guard, since learners that need one share no search.
    guess = case.guess if case.guess and room.fits(case, case.guess.chain) else None
    found = guess or _try_a_down_block(case) or _search(case)
    return Plan((found.chain,), found) if isinstance(found, Choice) else found


def _try_a_down_block(case: Case) -> Choice | None:
    """Return a chain through a down block that is due for a trial, or None.

    The slice's reports will show whether the block is back. Only a new slice that starts now and
    asks for no promise is used for a trial, and the rest of its chain must be up.
    """
    view, replacements = case.draft.view, case.draft.replacements
    if not view.down or case.held or case.terms.reliability or case.period.start_ms:
        return None
    for block in sorted(view.down):
        is_due = is_due_for_a_trial(view.usage[block], view.meta, case.draft.now_ms)
        if is_due and not any(new and block in new.blocks for new, _ in replacements):
            (trial := case.through([block])).trial_block = block
            found = _search(trial)
            if isinstance(found, Choice) and not view.is_down(set(found.chain) - {block}):
                return found
    return None


def _search(case: Case) -> Choice | Refused:
    filtered = Filtered(case)
    search = Search(case, filtered.open & case.among)
    for chain, *second in case.passed_over:
        # A chain from before a domain was added is too short for the search to find it again.
        if not second and len(chain) == len(case.inventory.layout.domains):
            search.skip(chain)
    answer, protects_promises = first_admitted(case, search)
    if isinstance(answer, NoPromise):
        return filtered.cannot_promise(answer, protects_promises)
    return _no_chain(case, filtered) if answer is None else answer


def _no_chain(case: Case, filtered: Filtered) -> Refused:
    """Say why the search had no chain to offer."""
    for step in filtered.steps if case.change.to else ():
        keys = set(case.inventory.keys_of(step.barred.nonzero()[0].tolist()))
        if named := [key for key in case.change.to if key in keys]:
            return Refusal(
                "no_capacity", f"It cannot move to {listed(named)}. {step.constraint.rule}"
            )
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
    chain += f" through {listed(case.change.to)}" if case.change.to else ""
    detail = f"No {chain} has room for {case.terms.load_mbps:.12g} Mbps."
    return Refusal("no_capacity", " ".join([detail, *(down or ["Enable a block, or add one."])]))


def cheapest_or_safest(case: Case, find_route: Attempt, chance: float | None) -> Plan | None:
    """Find the cheapest route whose chance of meeting the target is at least `chance`.

    If no route reaches it, take the route with the highest chance. The slice's present route is
    left out. Return None if there is no other route.
    """
    if not isinstance(plan := find_route(case.settling_for_the_safest(chance)), Plan):
        return None
    # Assess the new route as the slice's own is assessed, or the slice could move to and fro.
    return plan._replace(choice=plan.choice._replace(p_meet=case.assess([plan.route])[0].p_meet))


def best_by_latest_samples(case: Case, chance: float) -> tuple[float, Plan] | None:
    """Look for another chain that reaches `chance` when its blocks' latest samples count too.

    The latest samples can show a burst of high latency that the forecast does not show yet. A few
    chains are tried, each without the blocks that spoiled the earlier tries. Return the best
    chain's chance by those samples, which may be below `chance`, and its plan. Return None if there
    is no other chain.
    """
    found: list[tuple[float, Plan]] = []
    while len(found) < _MOST_TRIES and (plan := cheapest_or_safest(case, find_chain, chance)):
        hops_ms = [case.latest_ms(block) for block in plan.choice.chain]
        now, at_fault = steering.chance_just_now(plan.choice, hops_ms, case.terms.latency_ms)
        found.append((now, plan))
        if at_fault is None or now >= chance:
            break
        case = case.without(at_fault)
    return max(found, key=itemgetter(0), default=None)
