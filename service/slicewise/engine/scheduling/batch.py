"""What the decisions of one turn share."""

import time
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from slicewise.engine.scheduling.changes import Allocation, allocation_of
from slicewise.engine.scheduling.holdings import CalendarHoldings, Holdings, PresentHoldings
from slicewise.engine.state.calendar import Reservation
from slicewise.engine.state.timeline import Period
from slicewise.engine.state.view import View
from slicewise.learning.arrays import Bools, Floats, Rng
from slicewise.learning.learner import Choice, NetworkState
from slicewise.schemas.slices import SliceTerms


class Batch:
    def __init__(self, view: View, rng: Rng, memory: dict[str, Floats]) -> None:
        self.view, self.inventory, self.rng, self._memory = view, view.inventory, rng, memory
        self.now_ms = view.now_ms + int(1000 * (time.monotonic() - view.asked_at_s))
        self.holdings: Holdings = (
            CalendarHoldings(view, view.calendar.promises)
            if view.calendar
            else PresentHoldings(view)
        )

    def room_bps(self, reserved_bps: Floats) -> Floats:
        """Negative on a disabled block."""
        return np.where(self.inventory.enabled, self.inventory.capacities_bps - reserved_bps, -1)

    def misfits_among(self, blocks: Bools) -> Bools:
        states, is_misfit, found = self.view.states, self.inventory.learner.is_misfit, blocks.copy()
        found[blocks] = [is_misfit(states[block]) for block in np.flatnonzero(blocks).tolist()]
        return found

    @cached_property
    def all_misfits(self) -> Bools:
        return self.misfits_among(np.ones_like(self.inventory.enabled))

    def network(self, reserved_bps: Floats) -> NetworkState:
        return self.view.for_the_learner(reserved_bps, self._memory)

    def cost_of(self, chain: Sequence[int]) -> float:
        return sum([self.inventory.costs[block] for block in chain])

    def allocate(
        self,
        slice_id: str,
        terms: SliceTerms,
        choice: Choice,
        period: Period,
        held: Reservation | None = None,
    ) -> Allocation:
        inventory, record = self.inventory, allocation_of(terms, self.inventory)
        record["id"] = slice_id
        record["blocks"] = [inventory.keys[block] for block in choice.chain]
        record["predicted_ms"] = choice.predicted_ms
        record["expected_reward"] = choice.expected_reward
        record["p_meet"] = choice.p_meet
        record["cost"] = self.cost_of(choice.chain)
        if not choice.is_exact:
            record["inexact"] = True
        if terms.reliability is not None:
            if choice.p_meet < terms.reliability:
                record["at_risk"] = True
            if any(inventory.learner.is_unproven(self.view.states[b]) for b in choice.chain):
                record["unproven"] = True
        if by_calendar := self.view.calendar is not None:
            record["created_ms"] = self.now_ms  # so that it ends when the calendar was told
        self.holdings.replace(Reservation.of(record, choice.chain, period), held)
        return Allocation(record, by_calendar=by_calendar)
