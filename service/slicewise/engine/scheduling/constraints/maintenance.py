"""Keep slices off blocks that will be under maintenance during the slice's period.

No slice starts on a block that is closed, and a booking with an end never overlaps a window.

Two kinds of slice avoid a block with a window if they can be granted without it: a booking with no
end, and a slice that is not movable and would end after the window begins.

Any other slice may take the block. A movable slice leaves in time. For a slice with no end, one
window is no reason to get a worse chain for ever.
"""

from collections.abc import Sequence

from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.changes import Refusal
from slicewise.engine.scheduling.constraints.constraint import Constraint, Screening
from slicewise.engine.state.timeline import FOREVER_MS
from slicewise.errors import listed
from slicewise.learning.arrays import Bools
from slicewise.schemas.base import place_of


def is_only_preferred(case: Case) -> bool:
    """Say whether the slice prefers blocks with no maintenance window, but may take others."""
    has_an_end = case.period.end_ms < FOREVER_MS
    is_concerned = not has_an_end if case.is_booking else has_an_end and not case.terms.movable
    return is_concerned and "next_window_ms" in case.draft.view.meta


class Maintenance(Constraint):
    name, rule, about = "maintenance", "Closed for maintenance.", "Closed for maintenance: {}."

    def allows(self, case: Case, among: Bools) -> Bools | None:
        view, inventory = case.draft.view, case.inventory
        if "next_window_ms" not in view.meta:
            return None
        start_ms, end_ms = max(case.period.start_ms, case.draft.now_ms), case.period.end_ms
        closed = inventory.closed_at(start_ms) if case.is_booking else list(view.closed)
        is_open, has_an_end = ~inventory.mask_of(closed), end_ms < FOREVER_MS
        is_clear = is_open & ~inventory.mask_of(inventory.under_maintenance(start_ms, end_ms))
        if case.is_booking and has_an_end:
            return is_clear
        return is_clear if case.minds_windows and is_only_preferred(case) else is_open

    def binds_own_chain(self, case: Case) -> bool:
        is_longer = not (case.held and case.held.period.covers(case.period))
        return case.is_booking and is_longer and not is_only_preferred(case)

    def refusal(self, case: Case, step: Screening, own: Sequence[int]) -> Refusal:
        keys = case.inventory.keys_of(step.barred.nonzero()[0].tolist())
        when = "in that period" if case.is_booking else "now"
        detail = (
            f"{listed(keys)} {'is' if len(keys) == 1 else 'are'} closed for maintenance {when}."
        )
        return Refusal("no_capacity", detail, {"closed_blocks": list(map(place_of, keys))})
