"""The fourth stage: admit a candidate only if its load breaks no promise that is already made."""

from collections.abc import Sequence

from slicewise.engine.scheduling.case import Case
from slicewise.engine.state.allocations import Reservation
from slicewise.learning.learner import Chain
from slicewise.learning.promises.promise import any_broken
from slicewise.learning.promises.routes import Route


def breaks_a_promise(case: Case, route: Route) -> bool:
    """Say whether the slice's load on these blocks would break another slice's promise."""
    if not case.inventory.needs.guard:
        return False
    new = Reservation(case.change.id, route, case.period, case.load_bps)
    return any(any_broken(*each) for each in case.draft.holdings.exposed_by(new, case.held))


def blocks_at_fault(case: Case, chain: Chain, beside: Route) -> Sequence[int]:
    """Return as few blocks of a chain as break a promise together, so that none is tried again."""
    at_fault = chain
    for block in chain:
        others = tuple(other for other in at_fault if other != block)
        if others and breaks_a_promise(case, (*beside, others)):
            at_fault = others
    return at_fault
