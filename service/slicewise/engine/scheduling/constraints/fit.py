"""Keep new promises off blocks whose reports contradict the learner's model."""

from collections.abc import Sequence

from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.changes import Refusal
from slicewise.engine.scheduling.constraints.constraint import Constraint, Step
from slicewise.errors import listed
from slicewise.learning.arrays import Bools
from slicewise.schemas.base import place_of


class Fit(Constraint):
    name, about = "misfit", "Reports contradict the model on {}."
    rule = "Reports contradict the model, and so back no promise."
    bars_only_promises = True

    def allows(self, case: Case, among: Bools) -> Bools | None:
        if not case.demand.reliability:
            return None
        fits = ~case.draft.view.misfits_among(among)
        if case.demand.at_best and case.held:  # the promise through its own blocks is not new
            fits[list(case.held.blocks)] = True
        return fits

    def binds_own_chain(self, case: Case) -> bool:
        return case.needs_a_new_promise

    def refusal(self, case: Case, step: Step, own: Sequence[int]) -> Refusal:
        keys = case.inventory.keys_of(step.barred.nonzero()[0].tolist())
        detail = (
            f"No promise passes through {listed(keys)}, whose reports are a misfit: "
            "see `slicewise status`, or `misfit_message` in GET /blocks."
        )
        return Refusal("cannot_promise", detail, {"misfit_blocks": list(map(place_of, keys))})
