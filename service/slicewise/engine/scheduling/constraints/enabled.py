"""Keep new load off disabled blocks. A slice on a disabled block may stay, but not grow."""

from collections.abc import Sequence

from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.changes import Refusal
from slicewise.engine.scheduling.constraints.constraint import Constraint, Screening
from slicewise.learning.arrays import Bools


class Enabled(Constraint):
    name, rule, about = "disabled", "Disabled.", "Disabled: {}."

    def allows(self, case: Case, among: Bools) -> Bools | None:
        return case.inventory.enabled if case.inventory.has_disabled else None

    def binds_own_chain(self, case: Case) -> bool:
        return case.grows

    def refusal(self, case: Case, step: Screening, own: Sequence[int]) -> Refusal:
        inventory = case.inventory
        if own and case.before:
            domain, room_mbps = inventory.domain_name(own[0]), case.before.load_mbps
            detail = f"Block {inventory.keys[own[0]]} is disabled, so a slice on it cannot grow."
        else:
            number = inventory.layout.widest((step.among & step.allowed).astype(float)).argmin()
            domain, room_mbps = inventory.network.domains[number].name, 0.0
            route = " on a route that fits" * case.is_narrowed
            detail = f"Every block in domain {domain!r}{route} is disabled. Enable one."
        return Refusal("no_capacity", detail, {"domain": domain, "room_mbps": room_mbps})
