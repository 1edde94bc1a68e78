"""What one worker carries from each decision on a network to the next: its random numbers."""

from collections.abc import Sequence

import numpy as np

from slicewise.engine.runtime.threads import Threads
from slicewise.engine.scheduling.changes import Change, Decision
from slicewise.engine.scheduling.decisions import decide_all
from slicewise.engine.state.view import View
from slicewise.learning.arrays import Floats, Rng
from slicewise.learning.seeds import decision_rng, derive_rng
from slicewise.store.store import Store


class Decider:
    def __init__(self, network: str, store: Store, threads: Threads) -> None:
        self._network, self._store, self._threads = network, store, threads
        self._seeded_for: tuple[str, int | None] | None = None
        self._generation = 0
        self._rng: Rng | None = None
        self._dry_run_rng = np.random.default_rng()
        self._memory: dict[str, Floats] = {}
        self._last_states: object = None

    async def decide(self, view: View, changes: Sequence[Change]) -> list[Decision]:
        self._follow(view)
        decisions: list[Decision] = [None] * len(changes)
        real = {
            i: change for i, change in enumerate(changes) if change.terms and not change.dry_run
        }
        if real:
            rng = await self._real_rng(view)
            found = await self._decide(view, list(real.values()), rng, self._memory)
            for i, decision in zip(real, found, strict=True):
                decisions[i] = decision
        for i, change in enumerate(changes):
            if change.dry_run:  # alone, and on numbers of its own, so it changes no other chain
                memory = dict(self._memory)
                [decisions[i]] = await self._decide(view, [change], self._dry_run_rng, memory)
        return decisions

    async def _decide(
        self, view: View, changes: list[Change], rng: Rng, memory: dict[str, Floats]
    ) -> list[Decision]:
        is_slow = view.inventory.is_slow(has_learned=view.states is not self._last_states)
        self._last_states = view.states
        is_slow = is_slow or any(change.replaces or change.grounds for change in changes)
        return await self._threads.in_steps(is_slow, decide_all(view, changes, rng, memory))

    def _follow(self, view: View) -> None:
        seed = view.inventory.network.learner.seed
        if self._seeded_for != (view.meta["uid"], seed):
            self._seeded_for, self._rng, self._memory = (view.meta["uid"], seed), None, {}
            if seed is not None:
                self._dry_run_rng = derive_rng(seed, "dry runs", view.meta["placed"])
        if self._generation != view.meta["generation"]:
            self._generation, self._memory = view.meta["generation"], {}

    async def _real_rng(self, view: View) -> Rng:
        if self._rng is None:
            seed = view.inventory.network.learner.seed
            if seed is None:
                self._rng = np.random.default_rng()
            else:
                self._rng = decision_rng(seed, await self._store.take_random_stream(self._network))
        return self._rng
