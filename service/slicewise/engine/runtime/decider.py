"""Run the pipeline for each turn, keeping the random generators and the learner's memory."""

from collections.abc import Sequence

import numpy as np

from slicewise.engine.runtime.threads import Threads
from slicewise.engine.scheduling.changes import Change, Decision
from slicewise.engine.scheduling.draft import Draft
from slicewise.engine.scheduling.pipeline import decide_all
from slicewise.engine.state.view import View
from slicewise.learning.arrays import Floats, Rng
from slicewise.learning.seeds import decision_rng, derive_rng
from slicewise.store.store import Store


class Decider:
    """The decision maker for one network. It works on the event loop or on a thread."""

    def __init__(self, network: str, store: Store, threads: Threads) -> None:
        self._network, self._store, self._threads = network, store, threads
        self._seeded_for: tuple[str, int | None] | None = None
        self._generation = 0
        self._rng: Rng | None = None
        self._dry_run_rng = np.random.default_rng()
        self._memory: dict[str, Floats] = {}

    async def decide(self, view: View, orders: Sequence[Sequence[Change]]) -> list[list[Decision]]:
        """Return a list of decisions for each order. The decision for a release is None.

        If one of an order's changes is refused, the order's list ends with that refusal.
        """
        self._follow(view)
        decided: list[list[Decision]] = [[None] * len(order) for order in orders]
        real = [i for i, o in enumerate(orders) if any(c.terms for c in o) and not o[0].dry_run]
        drafts = [(real, await self._real_rng(view), self._memory)] if real else []
        # A dry run has its own draft and random numbers, so that it changes no real decision.
        dry = [i for i, order in enumerate(orders) if order[0].dry_run]
        drafts += [([i], self._dry_run_rng, dict(self._memory)) for i in dry]
        for places, rng, memory in drafts:
            steps = decide_all(Draft(view, rng, memory), [orders[i] for i in places])
            found = await self._threads.in_steps(view.inventory.needs.thread, steps)
            for i, decisions in zip(places, found, strict=True):
                decided[i] = decisions
        return decided

    def _follow(self, view: View) -> None:
        """Reset what a new view has made stale.

        A new network or seed resets the random generators and the learner's memory. Any other
        change of the document resets only the memory.
        """
        seed = view.inventory.network.learner.seed
        if self._seeded_for != (view.meta["uid"], seed):
            self._seeded_for, self._rng, self._memory = (view.meta["uid"], seed), None, {}
            if seed is not None:
                self._dry_run_rng = derive_rng(seed, "dry runs", view.meta["placed"])
        if self._generation != view.meta["generation"]:
            self._generation, self._memory = view.meta["generation"], {}

    async def _real_rng(self, view: View) -> Rng:
        if self._rng is None and (seed := view.inventory.network.learner.seed) is not None:
            self._rng = decision_rng(seed, await self._store.take_random_stream(self._network))
        self._rng = self._rng or np.random.default_rng()
        return self._rng
