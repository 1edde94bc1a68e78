"""Decide a turn's changes from a view, as if they had come one after another."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from slicewise.engine.scheduling.batch import Batch
from slicewise.engine.scheduling.changes import Allocation, Change, Decision
from slicewise.engine.scheduling.explaining import fill_in
from slicewise.engine.scheduling.placement import Placement, cannot_promise
from slicewise.engine.scheduling.quotas import Quotas
from slicewise.engine.scheduling.replacing import decide_replacement
from slicewise.engine.state.timeline import Period
from slicewise.engine.state.view import View
from slicewise.learning.arrays import Floats, Rng
from slicewise.learning.layout import reservation_bps
from slicewise.learning.learner import Choice, Demand, rounded_reliability

_FROM_NOW_ON = Period(0)


def decide_all(
    view: View, changes: Sequence[Change], rng: Rng, memory: dict[str, Floats]
) -> Iterator[Decision]:
    """Every change must have terms."""
    for change, decision in zip(
        changes, _decisions(Batch(view, rng, memory), changes), strict=True
    ):
        if change.origin and isinstance(decision, Allocation):
            decision.record.update(change.origin)
        yield decision


def _decisions(batch: Batch, changes: Sequence[Change]) -> Iterator[Decision]:
    inventory, quotas = batch.inventory, Quotas(batch.view, batch.now_ms)
    takes_many = not (batch.view.calendar or inventory.layout.links or inventory.needs.guard)
    most = inventory.needs.demands_per_call if takes_many else 0
    while changes:
        plain = list(itertools.takewhile(_is_plain, changes[:most]))
        if not (decided := _place_together(batch, plain) if plain else []):
            decided = [quotas.refusal(changes[0]) or _decide_one(batch, changes[0])]
            if isinstance(decided[0], Allocation):
                quotas.grant(changes[0])
        yield from decided
        changes = changes[len(decided) :]


def _decide_one(batch: Batch, change: Change) -> Decision:
    assert change.terms
    if change.replaces:
        return decide_replacement(batch, change, change.replaces, change.terms)
    placement = Placement(batch, change.id, change.terms)
    if (invalid := placement.invalid(None)) is not None:
        return invalid
    answer = placement.choose(change.terms.reliability)
    if change.grounds:
        fill_in(change.grounds, placement, answer)
    if isinstance(answer, Choice):
        return batch.allocate(change.id, change.terms, answer, placement.period)
    return answer


def _is_plain(change: Change) -> bool:
    terms = change.terms
    return not (change.replaces or change.grounds or not terms or terms.where or terms.area)


def _place_together(batch: Batch, changes: Sequence[Change]) -> list[Decision]:
    """A quick way for new slices that may go anywhere: one call to the learner for all.

    It stops before one that has no chain, or whose room an earlier one has taken.
    """
    inventory, wanted = batch.inventory, [change.terms for change in changes if change.terms]
    reserved_bps = batch.holdings.peaks_bps((), _FROM_NOW_ON, None)
    room_bps, loads_bps = (
        batch.room_bps(reserved_bps),
        [reservation_bps(t.load_mbps) for t in wanted],
    )
    allowed = has_room = room_bps >= np.array(loads_bps)[:, None]
    if any(promising := [terms.reliability is not None for terms in wanted]):
        allowed = has_room & ~np.outer(promising, batch.misfits_among(inventory.enabled))
    domains_open = np.logical_or.reduceat(allowed, inventory.layout.domain_starts, axis=1)
    demands = []
    for terms, have_room in zip(wanted, domains_open.tolist(), strict=True):
        if not all(have_room) or terms.load_mbps > inventory.network.max_load_mbps:
            break
        promised = terms.reliability and rounded_reliability(terms.reliability)
        demands.append(Demand(terms.load_mbps, terms.latency_ms, promised))
    if not demands:
        return []

    network, decisions = batch.network(reserved_bps), list[Decision]()
    answers = inventory.learner.decide(network, demands, allowed[: len(demands)], batch.rng)
    for row, answer in enumerate(answers):
        if not isinstance(answer, Choice):
            decisions.append(cannot_promise(batch, answer, has_room[row] & ~allowed[row]))
            continue
        for block in answer.chain:
            room_bps[block] = left_bps = room_bps.item(block) - loads_bps[row]
            if left_bps < 0:
                return decisions
        decisions.append(batch.allocate(changes[row].id, wanted[row], answer, _FROM_NOW_ON))
    return decisions
