"""Find the grounds of a decision: the blocks that were ruled out, and the chains that lost."""

import numpy as np

from slicewise.engine.scheduling.changes import Grounds, Refusal, Rival
from slicewise.engine.scheduling.placement import Placement
from slicewise.learning.arrays import Bools
from slicewise.learning.learner import Chain, Choice, rounded_reliability
from slicewise.learning.search.scoring import is_small, neighbours
from slicewise.schemas.explanations import Condition, Loss

_RIVALS, _CHEAPER_RIVALS = 5, 3


def fill_in(
    grounds: Grounds, placement: Placement, answer: Choice | Refusal, is_tied: bool = False
) -> None:
    """It draws no random number, so asking changes no decision. Call it before allocating.

    A slice `is_tied` to its chain if it keeps that, or may not leave it.
    """
    keys, conditions = placement.inventory.keys, _conditions(placement)
    grounds.ruled_out, left = {}, np.ones(len(keys), dtype=bool)
    for name, meets in conditions.items():
        if len(failing := np.flatnonzero(left & ~meets)):
            grounds.ruled_out[name] = [keys[block] for block in failing.tolist()]
        left &= meets

    winner = answer if isinstance(answer, Choice) else None
    own = {winner and winner.chain, placement.held and not winner and placement.held.chain}
    others = placement.assess([chain for chain in _nearby(placement, winner) if chain not in own])
    grounds.rivals = []
    for other in _best_few(placement, others, winner):
        loss, culprits = _loss(placement, other, winner, conditions, is_tied)
        blocks, cost = [keys[b] for b in other.chain], placement.batch.cost_of(other.chain)
        grounds.rivals.append(Rival(blocks, cost, other, loss, [keys[b] for b in culprits]))


def _conditions(placement: Placement) -> dict[Condition, Bools]:
    inventory, conditions = placement.inventory, dict(placement.by_place)
    in_place = np.logical_and.reduce([np.ones_like(inventory.enabled), *conditions.values()])
    # If a domain has no block in place, links are not to blame for the others.
    if all(blocks.any() for blocks in inventory.layout.by_domain(in_place)):
        conditions["links"] = placement.on_routes
    conditions["disabled"] = inventory.enabled | ~placement.on_routes
    conditions["no_room"] = (placement.room_bps >= placement.load_bps) | ~placement.on_routes
    return (
        conditions | {"misfit": ~placement.misfits} if placement.terms.reliability else conditions
    )


def _nearby(placement: Placement, winner: Choice | None) -> list[Chain]:
    """All the chains in place; or if they are many, those one block away from the winner."""
    marked = placement.on_routes
    if not marked.any():
        return []
    layout, blocks = placement.inventory.layout.part(marked), np.flatnonzero(marked)
    if is_small(layout):
        chains = layout.all_chains
    elif winner and len(winner.chain) == len(layout.domains) and marked[list(winner.chain)].all():
        chains = neighbours(layout, blocks.searchsorted([winner.chain]))[0]
    else:
        chains = neighbours(layout, layout.lowest_chains(layout.costs)[None])[0]
    return list(dict.fromkeys(map(tuple, blocks[chains].tolist())))


def _best_few(placement: Placement, others: list[Choice], winner: Choice | None) -> list[Choice]:
    reliability, cost_of = placement.terms.reliability, placement.batch.cost_of
    if reliability is None:
        return sorted(others, key=lambda other: -other.expected_reward)[:_RIVALS]

    def rank(other: Choice) -> tuple[float, ...]:
        holds = other.p_meet >= reliability
        return not holds, cost_of(other.chain) * holds, -other.p_meet

    # The cheaper ones come first, since they are the ones that a caller will wonder about.
    ranked = sorted(others, key=rank)
    cheaper = [o for o in ranked if winner and cost_of(o.chain) < cost_of(winner.chain)]
    shown = cheaper[:_CHEAPER_RIVALS]
    return [*shown, *(other for other in ranked if other not in shown)][:_RIVALS]


def _loss(
    placement: Placement,
    other: Choice,
    winner: Choice | None,
    conditions: dict[Condition, Bools],
    is_tied: bool,
) -> tuple[Loss, list[int]]:
    for name in ("disabled", "no_room", "misfit"):
        if name in conditions and (culprits := [b for b in other.chain if not conditions[name][b]]):
            return name, culprits
    reliability, cost_of = placement.terms.reliability, placement.batch.cost_of
    loss: Loss = "overlooked"
    if reliability and other.p_meet < (
        rounded_reliability(reliability) if placement.inventory.needs.guard else reliability
    ):
        loss = "falls_short"
    elif placement.harms(other.chain):
        loss = "breaks_a_promise"
    elif is_tied:
        loss = "needs_a_move"
    elif placement.held and other.chain == placement.held.chain:
        loss = "was_left"
    elif winner and reliability is None:
        loss = "lower_reward" if other.expected_reward <= winner.expected_reward else "exploring"
    elif winner and cost_of(other.chain) >= cost_of(winner.chain):
        loss = "dearer" if cost_of(other.chain) > cost_of(winner.chain) else "no_safer"
    return loss, []
