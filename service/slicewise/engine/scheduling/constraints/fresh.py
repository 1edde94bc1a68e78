"""Keep new promises off blocks with no report within the network's `max_report_age_s`."""

from collections.abc import Sequence

from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.changes import Refusal
from slicewise.engine.scheduling.constraints.constraint import Evidence, Screening
from slicewise.errors import listed
from slicewise.learning.arrays import Bools
from slicewise.schemas.base import place_of


class Fresh(Evidence):
    name, about = "silent", "No recent report on {}."
    rule = "No report within max_report_age_s, and so no promise."

    def sound(self, case: Case, among: Bools) -> Bools | None:
        if (age_s := case.inventory.network.max_report_age_s) is None:
            return None
        oldest_s, fresh = case.draft.now_ms / 1000 - age_s, among.copy()
        records = [case.draft.view.records[block] for block in among.nonzero()[0].tolist()]
        fresh[among] = [min(r.measured_s, r.last_report_ms / 1000) >= oldest_s for r in records]
        return fresh

    def refusal(self, case: Case, step: Screening, own: Sequence[int]) -> Refusal:
        keys = case.inventory.keys_of(step.barred.nonzero()[0].tolist())
        detail = (
            f"No promise passes through {listed(keys)}, with no report in the last "
            f"{case.inventory.network.max_report_age_s:g} s (max_report_age_s). Check the reporter."
        )
        return Refusal("cannot_promise", detail, {"silent_blocks": list(map(place_of, keys))})
