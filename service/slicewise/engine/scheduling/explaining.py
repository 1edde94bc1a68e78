"""Find the grounds of a decision: the blocks that were ruled out, and the chains that lost."""

import numpy as np

from slicewise.engine.scheduling.admission import breaks_a_promise
from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.changes import Grounds, Refused, Rival
from slicewise.engine.scheduling.constraints.place import Links
from slicewise.engine.scheduling.filtering import Filtered
from slicewise.engine.scheduling.proposing import Plan
from slicewise.learning.arrays import Bools
from slicewise.learning.learner import Chain, Choice
from slicewise.learning.promises.promise import rank
from slicewise.learning.search.scoring import is_small, neighbours
from slicewise.schemas.explanations import LOSSES

_RIVALS, _CHEAPER_RIVALS = 5, 3


def explain(case: Case, plan: Plan | Refused, grounds: Grounds) -> None:
    """Fill in the grounds. It draws no random number, so asking changes no decision."""
    inventory, filtered = case.inventory, Filtered(case)
    grounds.ruled_out, grounds.rivals = [], []
    for step in filtered.steps:
        # If a domain has no block in place, links are not to blame for the other domains' blocks.
        is_moot = not all(map(np.any, inventory.layout.by_domain(step.among)))
        if step.barred.any() and not (is_moot and isinstance(step.constraint, Links)):
            keys = inventory.keys_of(step.barred.nonzero()[0].tolist())
            grounds.ruled_out.append((step.constraint.name, step.constraint.rule, keys))

    winner = plan.choice if isinstance(plan, Plan) else None
    taken = plan.route if isinstance(plan, Plan) else case.held.route if case.held else ()
    in_place = next(step.among for step in filtered.steps if step.constraint.about)
    others = case.assess([(c,) for c in _nearby(case, in_place, winner) if c not in taken])
    for other in _best_few(case, others, winner):
        keys, cost = inventory.keys_of(other.chain), inventory.cost_of(other.chain)
        why = _barred(case, filtered, other.chain) or _outdone(case, other, winner)
        grounds.rivals.append(Rival(keys, cost, other, *why))


def _nearby(case: Case, marked: Bools, winner: Choice | None) -> list[Chain]:
    """List all the chains in place; or, if they are many, those one block away from the winner."""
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


def _best_few(case: Case, others: list[Choice], winner: Choice | None) -> list[Choice]:
    """Choose the rivals to show. Cheaper ones come first, since callers wonder about those."""
    promised, cost_of = case.demand.reliability, case.inventory.cost_of
    ranked = sorted(others, key=lambda other: rank(other, cost_of(other.chain), promised))
    price = cost_of(winner.chain) if promised and winner else -np.inf
    shown = [other for other in ranked if cost_of(other.chain) < price][:_CHEAPER_RIVALS]
    return [*shown, *(other for other in ranked if other not in shown)][:_RIVALS]


def _barred(case: Case, filtered: Filtered, chain: Chain) -> tuple[str, str] | None:
    """Name the first constraint that rules a chain out, if one does, and give its words."""
    for step in filtered.steps:
        if keys := case.inventory.keys_of(filter(step.barred.item, chain)):
            return step.constraint.name, step.constraint.about.format(", ".join(keys))
    return None


def _outdone(case: Case, other: Choice, winner: Choice | None) -> tuple[str, str]:
    """Say why a chain that every constraint allows was not chosen."""
    promised, cost_of, loss = case.demand.reliability, case.inventory.cost_of, "overlooked"
    own = case.held.route[0] if case.held else None
    is_tied = not case.terms.movable or (winner and winner.chain == own)
    if promised and other.p_meet < promised:
        loss = "falls_short"
    elif breaks_a_promise(case, (other.chain,)):
        loss = "breaks_a_promise"
    elif own and case.change.aim == "keep" and is_tied:
        loss = "needs_a_move"
    elif other.chain == own:
        loss = "was_left"
    elif winner and not promised:
        loss = "lower_reward" if other.expected_reward <= winner.expected_reward else "exploring"
    elif winner and cost_of(other.chain) >= cost_of(winner.chain):
        loss = "dearer" if cost_of(other.chain) > cost_of(winner.chain) else "no_safer"
    return loss, LOSSES[loss]
