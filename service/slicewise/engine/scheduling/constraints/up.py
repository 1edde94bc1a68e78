"""Keep slices off blocks that are down.

A new slice with no promise may have such a block if nothing else fits.
"""

from collections.abc import Sequence

from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.changes import Refusal
from slicewise.engine.scheduling.constraints.constraint import Constraint, Screening
from slicewise.errors import listed
from slicewise.learning.arrays import Bools
from slicewise.schemas.base import place_of


class Up(Constraint):
    name, rule, about = "down", "Down.", "Down: {}."
    is_about_evidence = True

    def allows(self, case: Case, among: Bools) -> Bools | None:
        if not (down := case.draft.view.down - {case.trial_block}):
            return None
        layout, up = case.inventory.layout, ~case.inventory.mask_of(list(down))
        if case.held or case.terms.reliability:
            return up
        fewest_down = layout.where_possible(up, among)
        return fewest_down if layout.on_connected_chains(among & fewest_down).any() else None

    def binds_own_chain(self, case: Case) -> bool:
        return case.needs_a_new_promise

    def refusal(self, case: Case, step: Screening, own: Sequence[int]) -> Refusal:
        keys = case.inventory.keys_of(step.barred.nonzero()[0].tolist())
        detail = f"{listed(keys)} {'is' if len(keys) == 1 else 'are'} down: see `slicewise status`."
        return Refusal("no_capacity", detail, {"down_blocks": list(map(place_of, keys))})
