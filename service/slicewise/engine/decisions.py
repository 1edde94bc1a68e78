"""Decide a turn's changes from a view, as if they had come one after another."""

from collections.abc import Sequence

from slicewise.engine.batch import Batch
from slicewise.engine.changes import Allocation, Change, Decision
from slicewise.engine.replacing import decide_replacement
from slicewise.engine.view import View
from slicewise.learning.arrays import Floats, Rng
from slicewise.learning.layout import reservation_bps
from slicewise.learning.learner import Choice, Demand


def decide_all(
    view: View, changes: Sequence[Change], rng: Rng, memory: dict[str, Floats]
) -> list[Decision]:
    """Every change must have terms."""
    batch, most = Batch(view, rng, memory), view.inventory.needs.demands_per_call
    decisions: list[Decision] = []
    while waiting := changes[len(decisions) :][:most]:
        if (first := waiting[0]).replaces and first.terms:
            decisions.append(decide_replacement(batch, first, first.replaces, first.terms))
        else:
            new_count = next((i for i, change in enumerate(waiting) if change.replaces), most)
            decisions += _place_some(batch, waiting[:new_count])
    return decisions


def _place_some(batch: Batch, changes: Sequence[Change]) -> list[Decision]:
    """Decide at least one new slice, stopping where an earlier one has taken the room."""
    wanted = [change.terms for change in changes if change.terms]
    answers = batch.choose([Demand(t.load_mbps, t.latency_ms, t.reliability) for t in wanted])
    decisions: list[Decision] = []
    for change, terms, answer in zip(changes, wanted, answers, strict=True):
        if not isinstance(answer, Choice):
            decisions.append(answer)
        elif batch.fits(answer.chain, reservation_bps(terms.load_mbps)):
            record = batch.allocate(change.id, terms, answer)
            if change.not_applied:
                record["not_applied"] = change.not_applied
            decisions.append(Allocation(record))
        else:
            break
    return decisions
