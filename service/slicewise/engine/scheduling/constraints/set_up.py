"""Keep a slice off the blocks that failed to set it up. Other slices may still use them."""

from collections.abc import Sequence

from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.changes import Refusal
from slicewise.engine.scheduling.constraints.constraint import Constraint, Screening
from slicewise.errors import listed
from slicewise.learning.arrays import Bools


class SetUp(Constraint):
    name, rule, about = "setup_failed", "It failed to set this slice up.", "Set-up failed: {}."

    def allows(self, case: Case, among: Bools) -> Bools | None:
        if not case.avoids:
            return None
        numbers = case.inventory.numbers
        return ~case.inventory.mask_of([numbers[key] for key in case.avoids if key in numbers])

    def binds_own_chain(self, case: Case) -> bool:
        return False

    def refusal(self, case: Case, step: Screening, own: Sequence[int]) -> Refusal:
        detail = f"{listed(case.avoids)} failed to set this slice up, and no other block fits."
        return Refusal("no_capacity", detail)
