"""One slice's terms against the network: its period, the blocks that are open to it, its chain."""

from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from slicewise import limits
from slicewise.engine.scheduling.batch import Batch
from slicewise.engine.scheduling.changes import (
    CannotPromise,
    HasStarted,
    Invalid,
    NoRoom,
    NoRoute,
    Refusal,
)
from slicewise.engine.state.calendar import Reservation
from slicewise.engine.state.timeline import Period, end_of
from slicewise.learning.arrays import Bools, Floats
from slicewise.learning.layout import BPS_PER_MBPS, reservation_bps
from slicewise.learning.learner import (
    Carried,
    Chain,
    Choice,
    Demand,
    NoPromise,
    rounded_reliability,
)
from slicewise.learning.search.parts import decide_within
from slicewise.schemas.explanations import Condition
from slicewise.schemas.slices import SliceTerms
from slicewise.schemas.times import from_ms, to_ms
from slicewise.store.records import SliceRecord

_DAY_MS = 86_400_000


def period_for(terms: SliceTerms, held: SliceRecord | None, now_ms: int) -> Period:
    if held and held["state"] == "active":
        return Period(0, end_of(held.get("starts_ms", held["created_ms"]), terms.ttl_s))
    start_ms = to_ms(terms.starts_at) if terms.starts_at else now_ms
    return Period(start_ms if terms.starts_at else 0, end_of(start_ms, terms.ttl_s))


class Placement:
    """`held` is the slice as it stands, if it exists. Its own reservation counts as room."""

    def __init__(
        self, batch: Batch, slice_id: str, terms: SliceTerms, held: SliceRecord | None = None
    ) -> None:
        self.batch, self.inventory, self.terms = batch, batch.inventory, terms
        self._id, self.load_bps = slice_id, reservation_bps(terms.load_mbps)
        self.held = Reservation.of(held, self.inventory.chain_of(held["blocks"])) if held else None
        self._has_started = bool(held and held["state"] == "active")
        self._is_narrowed = bool(terms.where or terms.area or self.inventory.layout.links)
        self.period = period_for(terms, held, batch.now_ms)

    def invalid(self, before: SliceTerms | None) -> Invalid | HasStarted | None:
        """Only what has changed is checked: the rest was accepted once."""
        terms, most_mbps = self.terms, self.inventory.network.max_load_mbps
        if terms.load_mbps > max(most_mbps, before.load_mbps if before else 0):
            return self._too_large()
        is_elsewhere = not before or before.where != terms.where
        if (
            terms.where
            and is_elsewhere
            and (unknown := self.inventory.places.unknown_in(terms.where))
        ):
            return Invalid("where", unknown)
        if terms.starts_at == (before and before.starts_at):
            return None
        if self._has_started:
            return HasStarted()
        (start_ms, end_ms), now_ms = self.period, self.batch.now_ms
        clock = f"It is now {from_ms(now_ms):%Y-%m-%dT%H:%M:%SZ}."
        if terms.starts_at and start_ms < now_ms - 1000 * limits.LATE_S:
            return Invalid(
                "starts_at", f"that is over {limits.LATE_S // 60} minutes in the past. {clock}"
            )
        if terms.starts_at and end_ms <= now_ms:
            return Invalid("starts_at", f"with this ttl_s, the whole period is past. {clock}")
        if start_ms > now_ms + limits.AHEAD_DAYS * _DAY_MS:
            return Invalid(
                "starts_at", f"a slice is booked at most {limits.AHEAD_DAYS:,} days ahead."
            )
        return None

    def _too_large(self) -> Invalid:
        return Invalid(
            "load_mbps",
            f"{self.terms.load_mbps:.12g} is above this network's max_load_mbps, "
            f"{self.inventory.network.max_load_mbps:.12g}.",
        )

    @cached_property
    def by_place(self) -> dict[Condition, Bools]:
        """The blocks that meet each condition that the terms set."""
        places, where, area = self.inventory.places, self.terms.where, self.terms.area
        found: dict[Condition, Bools] = {"where": places.matching(where)} if where else {}
        return found | {"area": places.covering(area)} if area else found

    @cached_property
    def _in_place(self) -> Bools:
        everywhere = np.ones(len(self.inventory.keys), dtype=bool)
        return reduce(np.logical_and, self.by_place.values(), everywhere)

    @cached_property
    def on_routes(self) -> Bools:
        return (
            self.inventory.layout.on_routes(self._in_place) if self._is_narrowed else self._in_place
        )

    @cached_property
    def _reserved_bps(self) -> Floats:
        blocks: Sequence[int] = range(len(self.inventory.keys))
        if self._is_narrowed:
            blocks = np.flatnonzero(self.on_routes).tolist()
        return self.peaks_bps(blocks, self.period)

    def peaks_bps(self, blocks: Sequence[int], period: Period) -> Floats:
        """Of the other slices."""
        return self.batch.holdings.peaks_bps(blocks, period, self.held)

    @cached_property
    def room_bps(self) -> Floats:
        room_bps = self.batch.room_bps(self._reserved_bps)
        return np.where(self.on_routes, room_bps, -np.inf) if self._is_narrowed else room_bps

    @cached_property
    def misfits(self) -> Bools:
        batch = self.batch
        return batch.misfits_among(self.on_routes) if self._is_narrowed else batch.all_misfits

    def harms(self, blocks: Chain) -> bool:
        new = Reservation(self._id, 0, blocks, self.period, self.load_bps, None)
        return self.inventory.needs.guard and self.batch.holdings.harms(new, self.held)

    def assess(self, chains: Sequence[Chain]) -> list[Choice]:
        """What it could expect on each."""
        blocks, terms = list({block for chain in chains for block in chain}), self.terms
        network = self.batch.network(self.peaks_bps(blocks, self.period) + self.load_bps)
        carried = [Carried(chain, terms.load_mbps, terms.latency_ms) for chain in chains]
        return self.inventory.learner.assess(network, carried)

    def choose(
        self, reliability: float | None, at_best: bool = False, without_block: int | None = None
    ) -> Choice | Refusal:
        inventory, terms, room_bps = self.inventory, self.terms, self.room_bps
        reliability = (
            reliability if at_best or not reliability else rounded_reliability(reliability)
        )
        if terms.load_mbps > inventory.network.max_load_mbps:
            return self._too_large()
        if without_block is not None:
            room_bps = np.where(np.arange(len(room_bps)) == without_block, -1, room_bps)
        allowed = inventory.layout.on_routes(room_bps >= self.load_bps)
        if not allowed.any():
            return self._no_room(room_bps) if self.on_routes.any() else self.no_route()
        left_out = allowed & self.misfits if reliability else np.zeros_like(allowed)
        if at_best and self.held:  # it makes no new promise through the blocks that it is on
            left_out[list(self.held.chain)] = False
        if left_out.any():
            allowed = inventory.layout.on_routes(allowed & ~left_out)

        answer: Choice | NoPromise = NoPromise(0, None)
        if allowed.any():
            demand = Demand(terms.load_mbps, terms.latency_ms, reliability, at_best, self.harms)
            network, rng = self.batch.network(self._reserved_bps), self.batch.rng
            if self._is_narrowed:
                answer = decide_within(inventory.learner, network, demand, allowed, rng)
            else:
                [answer] = inventory.learner.decide(network, [demand], allowed[None], rng)
        if not isinstance(answer, Choice):
            return cannot_promise(self.batch, answer, left_out)
        if at_best and self.misfits[list(answer.chain)].any():
            # Judge it as its own chain is judged, or it would move to and fro without end.
            return answer._replace(p_meet=self.assess([answer.chain])[0].p_meet)
        return answer

    def _no_room(self, room_bps: Floats) -> NoRoom:
        layout = self.inventory.layout
        widest_bps = layout.widest(room_bps)
        domain, room_mbps = int(widest_bps.argmin()), float(widest_bps.min()) / BPS_PER_MBPS
        return NoRoom(
            self.inventory.network.domains[domain].name,
            room_mbps if room_mbps >= 0 else None,
            is_narrowed=self._is_narrowed,
            is_planned=self.is_planned,
        )

    @property
    def is_planned(self) -> bool:
        return bool(self.period.start_ms or self.batch.view.meta["booked"])

    def no_route(self, chain: Chain | None = None) -> NoRoute:
        """With a chain, one that does not lie where it should."""
        layout, open_to_it = self.inventory.layout, self._in_place
        if chain:
            failing = [next(block for block in chain if not open_to_it[block])]
        else:
            # A domain with no block in place is the plainer cause, wherever it stands.
            emptied = (
                map(np.any, layout.by_domain(m)) for m in (open_to_it, layout.reached(open_to_it))
            )
            first = next(d for found in emptied for d, has_one in enumerate(found) if not has_one)
            failing = list(layout.domains[first])
        conditions = [name for name, meets in self.by_place.items() if not meets[failing].all()]
        looks_swapped = False
        if "area" in conditions and (area := self.terms.area):
            swapped = self.inventory.places.covering(area, swapped=True)
            looks_swapped = bool((swapped & ~self.by_place["area"])[failing].any())
        if open_to_it[failing].any():
            conditions.append("links")
        domain = self.inventory.network.domains[layout.domain_of[failing[0]]].name
        return NoRoute(domain, conditions, looks_swapped)

    def lies_in_place(self, chain: Chain) -> bool:
        return bool(self._in_place[list(chain)].all())


def cannot_promise(batch: Batch, reason: NoPromise, misfits: Bools) -> CannotPromise:
    keys = batch.inventory.keys
    return CannotPromise(reason, keys, [keys[block] for block in np.flatnonzero(misfits).tolist()])
