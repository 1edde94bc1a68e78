"""Keep a slice on the blocks that match its `where` and `area`, and that links connect.

The three constraints share one refusal, since it is often only together that they leave no route.
"""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.changes import Refusal
from slicewise.engine.scheduling.constraints.constraint import Constraint, Screening
from slicewise.learning.arrays import Bools

_SWAPPED = " The area's coordinates look swapped: longitude comes first, and then latitude."


class _Place(Constraint):
    need: ClassVar[str]

    def binds_own_chain(self, case: Case) -> bool:
        terms, before = case.terms, case.before
        return not before or (terms.where, terms.area) != (before.where, before.area)

    def refusal(self, case: Case, step: Screening, own: Sequence[int]) -> Refusal:
        layout = case.inventory.layout
        asked = {each: each.allows(case, step.among) for each in (Where(), Area())}
        masks = {
            constraint: allowed for constraint, allowed in asked.items() if allowed is not None
        }
        in_place = np.logical_and.reduce([case.inventory.all_blocks, *masks.values()])
        # Blame a domain with no matching block before a missing link, since that is clearer.
        stages = (in_place, layout.reached(in_place))
        emptied = (list(b) for left in stages for b in layout.domains if not left[b].any())
        failing = list(own[:1]) or next(emptied)
        unmet = [constraint for constraint, allowed in masks.items() if not allowed[failing].all()]
        causes = [*unmet, Links()] if in_place[failing].any() else unmet
        domain = case.inventory.domain_name(failing[0])
        needs = " and ".join(cause.need for cause in causes)
        detail = f"No block {'of its chain ' * bool(own)}in domain {domain!r} {needs}."
        for constraint in unmet:
            if isinstance(constraint, Area) and case.terms.area:
                swapped = case.inventory.places.covering(case.terms.area, swapped=True)
                detail += _SWAPPED * bool((swapped & ~masks[constraint])[failing].any())
        names = [cause.name for cause in causes]
        return Refusal("no_route", detail, {"domain": domain, "conditions": names})


class Where(_Place):
    name, rule, need = "where", "A label does not match.", "matches `where`"

    def allows(self, case: Case, among: Bools) -> Bools | None:
        return case.inventory.places.matching(case.terms.where) if case.terms.where else None


class Area(_Place):
    name, rule, need = "area", "Outside the coverage.", "covers the area"

    def allows(self, case: Case, among: Bools) -> Bools | None:
        return case.inventory.places.covering(case.terms.area) if case.terms.area else None


class Links(_Place):
    name, rule = "links", "Not on a connected chain that fits."
    need = "is linked from a block that fits"

    def allows(self, case: Case, among: Bools) -> Bools | None:
        return case.inventory.layout.on_connected_chains(among) if case.is_narrowed else None

    def binds_own_chain(self, case: Case) -> bool:
        return False  # a link that a slice uses cannot be cut
