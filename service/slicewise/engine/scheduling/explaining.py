"""Find the grounds of a decision: the blocks that were ruled out, and the chains that lost."""

import itertools
from collections.abc import Sequence

import numpy as np

from slicewise.engine.scheduling.admission import would_break_a_promise
from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.changes import Grounds, Refused, Rival
from slicewise.engine.scheduling.constraints.place import Links
from slicewise.engine.scheduling.filtering import Filtered
from slicewise.engine.scheduling.proposing import Plan
from slicewise.errors import listed
from slicewise.learning.arrays import Bools
from slicewise.learning.learner import Chain, Choice
from slicewise.learning.promises.promise import rank
from slicewise.learning.promises.routes import Route, blocks_on, shared_by
from slicewise.learning.search.scoring import is_small, neighbours
from slicewise.schemas.explanations import LOSSES

_RIVALS, _CHEAPER_RIVALS = 5, 3
_CHAINS_PAIRED = 8


def explain(case: Case, plan: Plan | Refused, grounds: Grounds) -> None:
    """Fill in `grounds` with the blocks that were ruled out, and the best routes that lost.

    It draws no random numbers, so asking for an explanation changes no decision.
    """
    inventory, filtered = case.inventory, Filtered(case)
    grounds.ruled_out, grounds.rivals = [], []
    for step in filtered.steps:
        # If `where` or `area` has emptied a domain, do not blame links for the other domains.
        is_moot = not all(map(np.any, inventory.layout.by_domain(step.among)))
        if step.barred.any() and not (is_moot and isinstance(step.constraint, Links)):
            keys = inventory.keys_of(step.barred.nonzero()[0].tolist())
            grounds.ruled_out.append((step.constraint.name, step.constraint.rule, keys))

    winner = plan if isinstance(plan, Plan) else None
    taken = winner.route if winner else case.held.route if case.held else ()
    chains = _nearby(case, filtered.in_place, winner and winner.choice)
    is_always = case.terms.protection == "always"
    routes: list[Route] = [] if is_always else [(chain,) for chain in chains]
    if is_always or (case.may_have_two_chains and not (winner and len(winner.route) == 1)):
        routes += _nearby_pairs(case, filtered, chains, taken)
    routes = [route for route in routes if set(route) != set(taken)]
    for other in _best_few(case, list(map(Plan, routes, case.assess(routes))), winner):
        named, blocks = list(map(inventory.keys_of, other.route)), blocks_on(other.route)
        why = _barred(case, filtered, blocks) or _outdone(case, other, winner)
        grounds.rivals.append(Rival(named, inventory.cost_of(blocks), other.choice, *why))


def _nearby_pairs(case: Case, filtered: Filtered, chains: list[Chain], taken: Route) -> list[Route]:
    """List the pairs that could be shown as rivals, made from `taken` and the cheapest `chains`.

    `taken` is the chosen route, or the slice's own route after a refusal. Two chains may share a
    block only in a domain that has at most one open block.
    """
    layout = case.inventory.layout
    few = dict.fromkeys([*taken, *sorted(chains, key=case.inventory.cost_of)[:_CHAINS_PAIRED]])
    choices = np.add.reduceat(filtered.open, layout.domain_starts, dtype=int)[layout.domain_of]
    pairs = itertools.combinations([chain for chain in few if len(chain) == len(layout.domains)], 2)
    return [pair for pair in pairs if all(choices[block] <= 1 for block in shared_by(pair))]


def _nearby(case: Case, marked: Bools, winner: Choice | None) -> list[Chain]:
    """List the chains of `marked` blocks that could be shown as rivals.

    If there are many, list only the chains one block away from the winner, or from the cheapest
    chain.
    """
    if not marked.any():
        return []
    layout, blocks = case.inventory.layout.part(marked), np.flatnonzero(marked)
    if is_small(layout):
        chains = layout.all_chains
    elif winner and len(winner.chain) == len(layout.domains) and marked[list(winner.chain)].all():
        chains = neighbours(layout, blocks.searchsorted([winner.chain]))[0]
    else:
        chains = neighbours(layout, layout.lowest_chains(layout.costs)[None])[0]
    return list(dict.fromkeys(map(tuple, blocks[chains].tolist())))


def _best_few(case: Case, others: list[Plan], winner: Plan | None) -> list[Plan]:
    """Choose the rivals to show, the best first.

    If a promise was granted, a few rivals that cost less than the winner come before the rest,
    since callers wonder why those lost.
    """
    promised = case.demand.reliability
    ranked = sorted(others, key=lambda other: rank(other.choice, _cost(case, other), promised))
    price = _cost(case, winner) if promised and winner else -np.inf
    shown = [other for other in ranked if _cost(case, other) < price][:_CHEAPER_RIVALS]
    return [*shown, *(other for other in ranked if other not in shown)][:_RIVALS]


def _cost(case: Case, plan: Plan) -> float:
    return case.inventory.cost_of(blocks_on(plan.route))


def _barred(case: Case, filtered: Filtered, blocks: Sequence[int]) -> tuple[str, str] | None:
    """Return the name and the words of the first constraint that bars a route, or None."""
    for step in filtered.steps:
        if keys := case.inventory.keys_of(filter(step.barred.item, blocks)):
            return step.constraint.name, step.constraint.about.format(", ".join(keys))
    return None


def _outdone(case: Case, other: Plan, winner: Plan | None) -> tuple[str, str]:
    """Return why a route lost although no constraint bars it, as a code and in words."""
    promised, own = case.demand.reliability, case.held.route if case.held else ()
    is_tied = not case.terms.movable or (winner and winner.route == own)
    if len(other.route) > 1 and (risks := case.inventory.risks.common_to(other.route)):
        return "shared_risk", f"Both chains run the risk {listed(risks)}."
    loss = "overlooked"
    if promised and other.choice.p_meet < promised:
        loss = "falls_short"
    elif would_break_a_promise(case, other.route):
        loss = "breaks_a_promise"
    elif own and case.change.aim == "keep" and is_tied:
        loss = "needs_a_move"
    elif set(other.route) == set(own):
        loss = "was_left"
    elif winner and not (promised or case.may_have_two_chains):
        is_worse = other.choice.expected_reward <= winner.choice.expected_reward
        loss = "lower_reward" if is_worse else "exploring"
    elif winner and not promised and other.choice.p_meet < winner.choice.p_meet:
        loss = "less_safe"
    elif winner and _cost(case, other) >= _cost(case, winner):
        loss = "dearer" if _cost(case, other) > _cost(case, winner) else "no_safer"
    elif winner and case.may_have_two_chains and other.choice.p_meet < winner.choice.p_meet:
        loss = "no_margin"
    return loss, LOSSES[loss]
