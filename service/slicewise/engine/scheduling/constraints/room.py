"""Keep a slice off blocks that lack room for its load at any time in its period."""

from collections.abc import Sequence

import numpy as np

from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.changes import Refusal
from slicewise.engine.scheduling.constraints.constraint import Constraint, Screening
from slicewise.learning.arrays import Bools, Floats
from slicewise.learning.layout import BPS_PER_MBPS


def _room_bps(case: Case, among: Bools) -> Floats:
    return case.inventory.capacities_bps - case.others_bps(among.nonzero()[0])


def fits(case: Case, blocks: Sequence[int]) -> bool:
    """Say whether these blocks all have room for the slice.

    For a few blocks, this is quicker than running the constraint.
    """
    capacities_bps, others_bps = case.inventory.capacities_bps, case.others_bps(blocks)
    return all(others_bps.item(b) + case.load_bps <= capacities_bps.item(b) for b in blocks)


class Room(Constraint):
    name, about = "no_room", "No room on {}."
    rule = "No room for the load, at some time in its period."

    def allows(self, case: Case, among: Bools) -> Bools:
        return _room_bps(case, among) >= case.load_bps

    def binds_own_chain(self, case: Case) -> bool:
        return case.takes_more

    def refusal(self, case: Case, step: Screening, own: Sequence[int]) -> Refusal:
        inventory, terms, among = case.inventory, case.terms, step.among
        room_bps = np.where(among, _room_bps(case, among), -np.inf)
        if own:
            tightest = min(own, key=room_bps.item)
            domain, most_bps = inventory.domain_name(tightest), room_bps.item(tightest)
            lacking = f"Block {inventory.keys[tightest]} has no"
        else:
            widest_bps = inventory.layout.widest(room_bps)
            domain = inventory.network.domains[widest_bps.argmin()].name
            most_bps, route = widest_bps.min().item(), " on a route that fits" * case.is_narrowed
            lacking = f"No block in domain {domain!r}{route} has"
        period, ways, most_mbps = "", "Ask for less", max(most_bps, 0) / BPS_PER_MBPS
        if case.period.start_ms or case.draft.view.meta["booked"]:
            period = " throughout its period" if terms.ttl_s else " from its start on, with no end"
            ways += " or for another time" if terms.ttl_s else ", give it a ttl_s"
        detail = (
            f"{lacking} room for {terms.load_mbps:.12g} Mbps{period}; the most is "
            f"{most_mbps:.12g}. {ways}, release a slice, or add capacity."
        )
        return Refusal("no_capacity", detail, {"domain": domain, "room_mbps": most_mbps})
