"""One change, with all that the stages of the pipeline need to know about it."""

import math
from collections.abc import Iterable, Sequence
from copy import copy

import numpy as np

from slicewise.engine.scheduling.changes import Change
from slicewise.engine.scheduling.draft import Draft
from slicewise.engine.state.allocations import reservation_of, terms_of
from slicewise.engine.state.timeline import Period, end_of
from slicewise.learning.arrays import Floats
from slicewise.learning.layout import BPS_PER_MBPS, reservation_bps
from slicewise.learning.learner import Choice, Demand
from slicewise.learning.promises.promise import Promise, promised_chance
from slicewise.learning.promises.routes import Flow, Route, blocks_on
from slicewise.learning.promises.steering import Account
from slicewise.limits import RECENT_SAMPLES
from slicewise.schemas.slices import SliceTerms
from slicewise.schemas.times import to_ms
from slicewise.store.records.slices import SliceRecord, failed_blocks

_LIKELY_ENOUGH = 0.9  # the chance that a chain needs, for a slice that prefers the cheapest


def period_for(terms: SliceTerms, record: SliceRecord | None, now_ms: int) -> Period:
    """Return the period to reserve for these terms.

    It begins at 0 if the slice is active or starts at once. An active slice's `ttl_s` counts from
    its original start.
    """
    if record and record["state"] == "active":
        return Period(0, end_of(record.get("starts_ms", record["created_ms"]), terms.ttl_s))
    start_ms = to_ms(terms.starts_at) if terms.starts_at else now_ms
    return Period(start_ms if terms.starts_at else 0, end_of(start_ms, terms.ttl_s))


class Case:
    """A request to place, change or move a slice, with what the scheduler needs to decide it.

    If the slice exists, `record` is its stored record, `before` its terms and `held` its
    reservation. `held` is None if one of the slice's blocks is no longer in the network.

    `is_down` says that one of the slice's blocks is down. `is_out` says that one is down or, unless
    the slice is a booking, closed for maintenance. `avoids` has the keys of the blocks that failed
    to set the slice up. A slice *is fleeing* if it is being moved or reviewed while `is_out` is
    true or while its set-up has failed.

    `among` is a mask of the blocks that the search may choose. `trial_block` is a down block that
    the slice is sent through to test it, or -1. `is_narrowed` says that `where`, `area` or the
    network's links may rule some chains out.
    """

    def __init__(self, draft: Draft, change: Change, terms: SliceTerms) -> None:
        self.draft, self.inventory, self.change, self.terms = draft, draft.inventory, change, terms
        self.record = record = change.replaces
        self.before = terms_of(record) if record else None
        self.held = reservation_of(record, self.inventory) if record else None
        self.own_room = self.held  # counts as free room; None for a victim, which has lost it
        self.load_bps = reservation_bps(terms.load_mbps)
        self.period = period_for(terms, record, draft.now_ms)
        promised = promised_chance(terms.reliability) if terms.reliability else None
        self.demand = Demand(terms.load_mbps, terms.latency_ms, promised)
        self.is_narrowed = bool(terms.where or terms.area or self.inventory.layout.links)
        self.guess: Choice | None = None  # see `with_guesses` in search.py
        self.is_booking = self.period.start_ms > draft.now_ms
        self.is_down = bool(self.held and draft.view.is_down(self.held.blocks))
        self.is_out = self.is_down or bool(
            self.held and not self.is_booking and draft.view.is_out(self.held.blocks)
        )
        self.avoids = failed_blocks(record) if record else []
        self.is_fleeing = change.aim != "keep" and (self.is_out or bool(self.avoids))
        if record and change.aim == "steer" and not self.is_out:
            # Only an ordinary review still avoids the blocks that failed at earlier revisions. An
            # outage, or a caller's change or move, gives those blocks another chance.
            self.avoids = list(dict.fromkeys(record.get("avoids", []) + self.avoids))
        self.among, self.trial_block = draft.inventory.all_blocks, -1
        if to := [
            self.inventory.numbers[key] for key in change.to if key in self.inventory.numbers
        ]:
            self.among = self.through(to).among
        self.rejected: tuple[Route, ...] = ()
        self.minds_windows = True
        # The promises that the slice would break, each with the blocks at fault. Copies share this.
        self.in_the_way: dict[Promise, list[int]] = {}

    @property
    def passed_over(self) -> tuple[Route, ...]:
        """The routes that a search must not return: the slice's own, and any in `rejected`."""
        return (self.held.route, *self.rejected) if self.held else self.rejected

    @property
    def sought(self) -> Demand:
        """The demand to put to the learner.

        A slice that has no promise and prefers the cheapest chain is searched for as if it needed
        the chance `_LIKELY_ENOUGH`. If no chain has that chance, the safest is taken.
        """
        prefer = self.terms.prefer or self.inventory.network.prefer
        if prefer == "cheapest" and not self.demand.reliability:
            return self.demand._replace(reliability=_LIKELY_ENOUGH, settles_for_the_safest=True)
        return self.demand

    def on(self, draft: Draft) -> "Case":
        """Return a copy that is decided on another draft."""
        other = copy(self)
        other.draft, other.guess = draft, None
        return other

    def despite_windows(self) -> "Case":
        """Return a copy that may take a block on which maintenance is planned for later."""
        other = copy(self)
        other.minds_windows = False
        return other

    def rejecting(self, route: Route) -> "Case":
        """Return a copy that does not take this route."""
        other = copy(self)
        other.rejected = (*self.rejected, route)
        return other

    def through(self, blocks: Sequence[int]) -> "Case":
        """Return a copy that must use these blocks in their domains, and any block elsewhere.

        This replaces any earlier limit from `through` or `without`.
        """
        other, domain_of = copy(self), self.inventory.layout.domain_of
        other.among = self.inventory.mask_of(blocks) | ~np.isin(domain_of, domain_of[list(blocks)])
        return other

    def without(self, block: int) -> "Case":
        """Return a copy that does not take this block."""
        other = copy(self)
        other.among = self.among & ~self.inventory.mask_of([block])
        return other

    def settling_for_the_safest(self, chance: float | None) -> "Case":
        """Return a copy that seeks this chance of meeting its target, or else the safest route."""
        other = copy(self)
        other.demand = self.demand._replace(reliability=chance, settles_for_the_safest=True)
        return other

    @property
    def account(self) -> Account:
        """The slice's tally of samples, misses and moves. It is all zeros for a new slice."""
        record = self.record or {}
        tally = record.get("samples", 0), record.get("misses", 0), record.get("on_chain", 0)
        return Account(*tally, record.get("recent", 0).bit_count(), record.get("moves", 0))

    @property
    def may_have_two_chains(self) -> bool:
        """Whether the slice's terms ask for protection.

        `on_demand` counts only with a reliability, since otherwise there is no SLA to keep.
        """
        return self.terms.protection == "always" or bool(
            self.terms.protection and self.terms.reliability
        )

    @property
    def grows(self) -> bool:
        return bool(self.before and self.terms.load_mbps > self.before.load_mbps)

    @property
    def takes_more(self) -> bool:
        """Whether the slice would hold load, or time, that it does not hold now."""
        return not self.held or self.grows or not self.held.period.covers(self.period)

    @property
    def needs_a_new_promise(self) -> bool:
        """Whether the slice asks for a reliability that must be checked afresh.

        It must be checked if the slice is new, its load grows, its reliability rises or its target
        gets tighter. If latency depends on a block's total load, it must also be checked when one
        of the slice's blocks is busier in the new period than in the old.
        """
        terms, before, held = self.terms, self.before, self.held
        if not (terms.reliability and before and held):
            return bool(terms.reliability)
        is_stricter = terms.reliability > (before.reliability or 0)
        if self.grows or is_stricter or terms.latency_ms < before.latency_ms:
            return True
        then_bps = self.draft.holdings.peaks_bps(held.blocks, held.period, held)
        is_busier = bool((self.others_bps(held.blocks) > then_bps).any())
        return is_busier and not self.inventory.needs.own_load

    def others_bps(self, blocks: Iterable[int]) -> Floats:
        """Return each block's peak load in the period, leaving out this slice.

        The array covers every block, but its figures are reliable only for `blocks`.
        """
        return self.draft.holdings.peaks_bps(blocks, self.period, self.own_room)

    def latest_ms(self, block: int) -> Floats:
        """Return a block's last few latencies, as they would be with this slice on it."""
        others_bps = 0 if self.inventory.needs.own_load else self.others_bps([block]).item(block)
        load_mbps = (others_bps + self.load_bps) / BPS_PER_MBPS
        return self.inventory.learner.latest_ms(
            self.draft.view.states[block], RECENT_SAMPLES, load_mbps
        )

    def expect(self, route: Route) -> Choice:
        """Forecast the slice's latency on one route, as `assess` does, but leave no latency NaN.

        A block with no forecast is given the latency target divided by one more than the number of
        blocks in the chain.
        """
        [choice] = self.assess([route])
        guess_ms = self.terms.latency_ms / (len(route[0]) + 1)
        hops_ms = [guess_ms if math.isnan(ms) else ms for ms in choice.predicted_ms]
        return choice._replace(predicted_ms=hops_ms)

    def assess(self, routes: Sequence[Route]) -> list[Choice]:
        """Forecast the slice's latency on each route. A block with no forecast gets NaN."""
        others_bps = self.others_bps(list({b for route in routes for b in blocks_on(route)}))
        flows = [Flow(route, self.terms.load_mbps, self.terms.latency_ms) for route in routes]
        return self.draft.view.forecaster(others_bps + self.load_bps).assess(flows)
