"""The network as the decisions of one turn see it: a view, and what they have changed so far."""

import time
from collections.abc import Sequence
from copy import copy

from slicewise.engine.scheduling.holdings import WholeCalendar, holdings_of
from slicewise.engine.state.allocations import Reservation
from slicewise.engine.state.view import View
from slicewise.learning.arrays import Floats, Rng

Replacement = tuple[Reservation | None, Reservation | None]
"""A new reservation, and the one that it replaces."""


class Draft:
    """A view of the network, together with the decisions that this turn has made so far.

    `holdings` has the loads and promises as those decisions leave them. `memory` holds the arrays
    that the learner keeps from one decision to the next.
    """

    def __init__(self, view: View, rng: Rng, memory: dict[str, Floats]) -> None:
        self.view, self.inventory, self.rng, self.memory = view, view.inventory, rng, memory
        self.now_ms = view.now_ms + int(1000 * (time.monotonic() - view.asked_at_s))
        self.is_cut_short = False  # a review was put off, so the less important ones must wait too
        self.start_over_with([])

    def without(self, victims: Sequence[Reservation]) -> "Draft":
        """Return a copy that lacks these reservations. Use it only to try routes.

        The copy shares its list of replacements with this draft, so do not call `replace` on it.
        """
        assert isinstance(self.holdings, WholeCalendar)
        other = copy(self)
        other.holdings = self.holdings.without(victims)
        return other

    def replace(self, new: Reservation | None, held: Reservation | None) -> None:
        """Note that the reservation `new` takes the place of `held`. Either may be None."""
        self.holdings.replace(new, held)
        self.replacements.append((new, held))

    def start_over_with(self, replacements: list[Replacement]) -> None:
        """Go back to the view, and make only these replacements."""
        self.holdings = holdings_of(self.view)
        self.replacements: list[Replacement] = []
        for replacement in replacements:
            self.replace(*replacement)
