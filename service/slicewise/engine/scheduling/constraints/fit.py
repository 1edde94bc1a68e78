"""Keep new promises off blocks whose reports contradict the learner's model."""

from collections.abc import Sequence

from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.changes import Refusal
from slicewise.engine.scheduling.constraints.constraint import Evidence, Screening
from slicewise.errors import listed
from slicewise.learning.arrays import Bools
from slicewise.schemas.base import place_of


class Fit(Evidence):
    name, about = "misfit", "Reports contradict the model on {}."
    rule = "Reports contradict the model, and so back no promise."

    def sound(self, case: Case, among: Bools) -> Bools:
        return ~case.draft.view.misfits_among(among)

    def refusal(self, case: Case, step: Screening, own: Sequence[int]) -> Refusal:
        keys = case.inventory.keys_of(step.barred.nonzero()[0].tolist())
        detail = (
            f"No promise passes through {listed(keys)}, whose reports are a misfit: "
            "see `slicewise status`, or `misfit_message` in GET /blocks."
        )
        return Refusal("cannot_promise", detail, {"misfit_blocks": list(map(place_of, keys))})
