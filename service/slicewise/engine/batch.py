"""A view, with the reservations and promises of the decisions that one turn has made so far."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from slicewise.engine.changes import CannotPromise, NoRoom, Refusal, TooLarge, allocation_of
from slicewise.engine.view import View
from slicewise.learning.arrays import Bools, Floats, Rng
from slicewise.learning.layout import BPS_PER_MBPS, reservation_bps
from slicewise.learning.learner import Chain, Choice, Demand, NetworkState, NoPromise, Promise
from slicewise.schemas.slices import SliceTerms
from slicewise.store.records import SliceRecord

_GroupKey = tuple[Chain, float, bool]


class Batch:
    def __init__(self, view: View, rng: Rng, memory: dict[str, Floats]) -> None:
        self.view, self.inventory = view, view.inventory
        self._rng, self._memory = rng, memory
        self.reserved_bps = view.reserved_bps.copy()
        self._promises: dict[_GroupKey, Promise] = {}
        self._touched: set[_GroupKey] = set()
        for group in view.groups.values() if self.inventory.needs.guard else ():
            for made in group.deciding:
                self._note(made)

    @property
    def room_bps(self) -> Floats:
        """Negative on a disabled block."""
        return np.where(
            self.inventory.enabled, self.inventory.capacities_bps - self.reserved_bps, -1
        )

    @cached_property
    def misfits(self) -> Bools:
        return np.array(list(map(self.inventory.learner.is_misfit, self.view.states)))

    def network(self) -> NetworkState:
        return self.view.for_the_learner(
            self.reserved_bps, list(self._promises.values()), self._memory
        )

    def choose(
        self, demands: Sequence[Demand], without_block: int | None = None
    ) -> list[Choice | Refusal]:
        """Answer each demand as if it were the only one."""
        inventory, room_bps = self.inventory, self.room_bps
        if without_block is not None:
            room_bps[without_block] = -1
        has_room = room_bps >= np.array([reservation_bps(d.load_mbps) for d in demands])[:, None]
        allowed, promising = has_room, [demand.reliability is not None for demand in demands]
        if any(promising):
            allowed = has_room & ~np.outer(promising, self.misfits)
        if demands[0].at_best:  # it makes no new promise through the blocks that it is on
            allowed[0, demands[0].already_on] = has_room[0, demands[0].already_on]
        possible = self._has_a_chain(allowed).tolist()
        asked = [
            i
            for i, demand in enumerate(demands)
            if possible[i] and demand.load_mbps <= inventory.network.max_load_mbps
        ]
        answers = {}
        if asked:
            wanted = [demands[i] for i in asked]
            found = inventory.learner.decide(self.network(), wanted, allowed[asked], self._rng)
            answers = dict(zip(asked, found, strict=True))
        return [
            answer
            if isinstance(answer := answers.get(i), Choice)
            else self._refusal(demand, answer, room_bps, has_room[i])
            for i, demand in enumerate(demands)
        ]

    def _has_a_chain(self, blocks: Bools) -> Bools:
        found: Bools = np.logical_and.reduce(self.inventory.layout.domains_with(blocks), axis=-1)
        return found

    def _refusal(
        self, demand: Demand, reason: NoPromise | None, room_bps: Floats, has_room: Bools
    ) -> Refusal:
        network, keys = self.inventory.network, self.inventory.keys
        if demand.load_mbps > network.max_load_mbps:
            return TooLarge(network.max_load_mbps)
        if self._has_a_chain(has_room):
            left_out = np.flatnonzero(has_room & self.misfits) if demand.reliability else ()
            return CannotPromise(reason or NoPromise(0, None), keys, [keys[b] for b in left_out])
        largest_bps = np.maximum.reduceat(room_bps, self.inventory.layout.domain_starts)
        room_mbps = float(largest_bps.min()) / BPS_PER_MBPS
        domain = network.domains[int(largest_bps.argmin())].name
        return NoRoom(domain, room_mbps if room_mbps >= 0 else None)

    def fits(self, chain: Chain, load_bps: int) -> bool:
        reserved_bps, capacities_bps = self.reserved_bps, self.inventory.capacities_bps
        return all(reserved_bps.item(b) + load_bps <= capacities_bps.item(b) for b in chain)

    def reserve(self, chain: Chain, load_bps: float) -> None:
        for block in chain:
            self.reserved_bps[block] = max(self.reserved_bps.item(block) + load_bps, 0)

    def allocate(self, slice_id: str, terms: SliceTerms, choice: Choice) -> SliceRecord:
        inventory, record = self.inventory, allocation_of(terms, self.inventory)
        self.reserve(choice.chain, record["load_bps"])
        record["id"] = slice_id
        record["blocks"] = [inventory.keys[block] for block in choice.chain]
        record["predicted_ms"] = choice.predicted_ms
        record["expected_reward"] = choice.expected_reward
        record["p_meet"] = choice.p_meet
        record["cost"] = self.cost_of(choice)
        if terms.reliability is not None:
            if at_risk := choice.p_meet < terms.reliability:
                record["at_risk"] = True
            if any(inventory.learner.is_unproven(self.view.states[b]) for b in choice.chain):
                record["unproven"] = True
            self._note(Promise(choice.chain, record["promised"], terms.latency_ms, at_risk))
            self._touched.add((choice.chain, record["promised"], at_risk))
        return record

    def cost_of(self, choice: Choice) -> float:
        return sum([self.inventory.costs[block] for block in choice.chain])

    def _note(self, made: Promise) -> None:
        key, deciding = (made.chain, made.reliability, made.at_risk), max if made.at_risk else min
        self._promises[key] = deciding(made, self._promises.get(key, made))

    def set_promise_aside(self, held: SliceRecord) -> Promise | None:
        """Stop guarding a slice's own promise, and guard its group's runner-up. Returns it."""
        chain, at_risk = self.inventory.chain_of(held["blocks"]), held.get("at_risk", False)
        own = Promise(chain, held.get("promised", 0), held["latency_ms"], at_risk)
        key = (chain, own.reliability, at_risk)
        # Once this turn has touched the group, its runner-up is no longer known.
        if self._promises.get(key) != own or key in self._touched:
            return None
        del self._promises[key]
        self._touched.add(key)
        for group in self.view.groups.values():
            for made in group.deciding if group.chain == chain else ():
                stored = group.stored
                next_ms = (
                    stored.get("next_at_risk_ms") if at_risk else stored.get("next_holding_ms")
                )
                if made != own:
                    self._note(made)
                elif next_ms is not None:
                    self._note(made._replace(latency_ms=next_ms))
        return own

    def take_promise_back(self, own: Promise | None) -> None:
        if own:
            self._note(own)
