"""Keep a tenant's latency target a margin above the lowest target on offer.

A promise at the very lowest target would break under any more load, so the guard would refuse
everyone else. A tenant's promise is therefore decided as if its target were tighter.
"""

from copy import copy

from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.changes import CannotPromise, Refused
from slicewise.engine.scheduling.proposing import Plan, Planner


def with_its_margin(case: Case, plan_for: Planner) -> Plan | Refused | None:
    """Call `plan_for` with the slice's target tightened by its tenant's margin.

    The answer is then restated for the caller: a plan gets its forecast for the real target, and
    the lowest target that a refusal offers is raised by the margin. The margin applies only if the
    slice needs a new promise.
    """
    if not (case.change.tenant and case.change.tenant.latency_margin and case.needs_a_new_promise):
        return plan_for(case)
    factor, tight = 1 + case.change.tenant.latency_margin, copy(case)
    tight.terms = case.terms.model_copy(update={"latency_ms": case.terms.latency_ms / factor})
    tight.demand, tight.guess = case.demand._replace(latency_ms=tight.terms.latency_ms), None
    answer = plan_for(tight)
    if isinstance(answer, Plan):
        choice = case.expect(answer.route)._replace(is_exact=answer.choice.is_exact)
        return answer._replace(choice=choice)
    if isinstance(answer, CannotPromise) and (lowest_ms := answer.reason.lowest_latency_ms):
        return answer._replace(reason=answer.reason._replace(lowest_latency_ms=factor * lowest_ms))
    return answer
