"""Decide a batch of changes from a view, as if they had come one after another."""

from collections.abc import Sequence

import numpy as np

from slicewise.engine.changes import (
    CannotPromise,
    Change,
    Decision,
    NoRoom,
    TooLarge,
    allocation_of,
)
from slicewise.engine.view import View
from slicewise.learning.arrays import Floats, Rng
from slicewise.learning.layout import BPS_PER_MBPS, to_bps
from slicewise.learning.learner import Choice, Demand, NetworkState, NoPromise, Promise
from slicewise.schemas.slices import SliceTerms
from slicewise.store.records import SliceRecord


def decide_all(
    view: View, changes: Sequence[Change], rng: Rng, memory: dict[str, Floats]
) -> list[Decision]:
    """Every change must have terms."""
    batch, most = _Batch(view, rng, memory), view.inventory.needs.demands_per_call
    decisions: list[Decision] = []
    while waiting := changes[len(decisions) :][:most]:
        if waiting[0].replaces:  # it alone may count its own reservation as room
            decisions.append(batch.decide_replacement(waiting[0], waiting[0].replaces))
        else:
            new_count = next((i for i, change in enumerate(waiting) if change.replaces), most)
            decisions += batch.decide_some(waiting[:new_count])
    return decisions


class _Batch:
    """The view, with the reservations and promises of the decisions so far."""

    def __init__(self, view: View, rng: Rng, memory: dict[str, Floats]) -> None:
        self._view, self._inventory = view, view.inventory
        self._rng, self._memory = rng, memory
        self._reserved_bps = view.reserved_bps.copy()
        groups = view.promises.values() if view.inventory.needs.guard else ()
        self._promises = {(p.chain, p.reliability, p.at_risk): p for group in groups for p in group}

    def decide_replacement(self, change: Change, held: SliceRecord) -> Decision:
        numbers = self._inventory.numbers
        blocks = [numbers[key] for key in held["blocks"] if key in numbers]
        before_bps = self._reserved_bps.copy()
        self._reserved_bps[blocks] = np.maximum(before_bps[blocks] - held["load_bps"], 0)
        [decision] = self.decide_some([change])
        if not isinstance(decision, dict):
            self._reserved_bps = before_bps
        return decision

    def decide_some(self, changes: Sequence[Change]) -> list[Decision]:
        """Decide at least one, stopping where an earlier one has taken the room."""
        inventory = self._inventory
        room_bps = np.where(inventory.enabled, inventory.capacities_bps - self._reserved_bps, -1)
        wanted = [change.terms for change in changes if change.terms]
        answers = self._ask_learner(wanted, room_bps)
        decisions: list[Decision] = []
        for i, (change, terms) in enumerate(zip(changes, wanted, strict=True)):
            answer = answers.get(i)
            if answer is None:
                decisions.append(self._no_room(terms, room_bps))
            elif isinstance(answer, NoPromise):
                lacking = [inventory.keys[block] for block in answer.blocks_lacking_evidence]
                decisions.append(CannotPromise(answer, lacking))
            elif record := self._allocate(change, terms, answer):
                decisions.append(record)
            else:
                break
        return decisions

    def _ask_learner(
        self, wanted: Sequence[SliceTerms], room_bps: Floats
    ) -> dict[int, Choice | NoPromise]:
        """Its answers to those for which some chain has room."""
        inventory, layout = self._inventory, self._inventory.layout
        allowed = room_bps >= np.array([to_bps(terms.load_mbps) for terms in wanted])[:, None]
        possible = np.logical_and.reduce(layout.domains_with(allowed), axis=1).tolist()
        demands = {
            i: Demand(terms.load_mbps, terms.latency_ms, terms.reliability)
            for i, terms in enumerate(wanted)
            if possible[i] and terms.load_mbps <= inventory.network.max_load_mbps
        }
        if not demands:
            return {}
        network = NetworkState(
            layout,
            self._view.states,
            self._reserved_bps / BPS_PER_MBPS,
            list(self._promises.values()),
            self._view.meta["slice_reports"] / len(layout.domain_sizes),
            self._memory,
        )
        found = inventory.learner.decide(
            network, list(demands.values()), allowed[list(demands)], self._rng
        )
        return dict(zip(demands, found, strict=True))

    def _no_room(self, terms: SliceTerms, room_bps: Floats) -> TooLarge | NoRoom:
        network = self._inventory.network
        if terms.load_mbps > network.max_load_mbps:
            return TooLarge(network.max_load_mbps)
        largest_bps = np.maximum.reduceat(room_bps, self._inventory.layout.domain_starts)
        room_mbps = float(largest_bps.min()) / BPS_PER_MBPS
        domain = network.domains[int(largest_bps.argmin())].name
        return NoRoom(domain, room_mbps if room_mbps >= 0 else None)

    def _allocate(self, change: Change, terms: SliceTerms, choice: Choice) -> SliceRecord | None:
        inventory, reserved_bps, record = self._inventory, self._reserved_bps, allocation_of(terms)
        for block in choice.chain:
            if reserved_bps.item(block) + record["load_bps"] > inventory.capacities_bps.item(block):
                return None
        for block in choice.chain:
            reserved_bps[block] = reserved_bps.item(block) + record["load_bps"]
        if "promised" in record:
            promise = Promise(choice.chain, record["promised"], terms.latency_ms)
            group = (promise.chain, promise.reliability, False)
            self._promises[group] = min(promise, self._promises.get(group, promise))

        record["id"] = change.id
        record["blocks"] = [inventory.keys[block] for block in choice.chain]
        record["predicted_ms"] = choice.predicted_ms
        record["expected_reward"] = choice.expected_reward
        record["p_meet"] = choice.p_meet
        record["cost"] = sum([inventory.costs[block] for block in choice.chain])
        if change.not_applied:
            record["not_applied"] = change.not_applied
        return record
