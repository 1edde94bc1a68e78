"""Find a pair of chains for a protected slice: filter the blocks, search them, and admit a pair.

The chains share no block and no risk, except in a domain where only one block is open.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from slicewise.engine.scheduling.admission import MOST_SKIPS, would_break_a_promise
from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.filtering import Filtered
from slicewise.engine.scheduling.proposing import Plan
from slicewise.engine.scheduling.search import Search
from slicewise.learning.arrays import Bools, Floats, Ints
from slicewise.learning.learner import Chain
from slicewise.learning.promises import steering
from slicewise.learning.promises.pairs import missed_by_each
from slicewise.learning.promises.routes import Flow, Route, blocks_on
from slicewise.learning.search.pairs import Chains, PairSearch
from slicewise.learning.search.parts import part_of
from slicewise.limits import LATENCY_MS

_CHANCE_WITH_NO_PROMISE = 0.99
_ROUNDS_FOR_AN_OFFER = 4


class Pairs:
    """An iterator over the pairs of chains among some blocks, each pair with its chance.

    The pairs that have the needed chance come first, by cost, and then a few of the safest others.
    With `keeps`, every pair includes that chain. If the slice would settle for the safest pair,
    each chain is also judged by its last few samples.
    """

    def __init__(self, case: Case, blocks: Bools, keeps: Chain | None = None) -> None:
        self._case, self._keeps, layout = case, keeps, case.inventory.layout
        own = case.inventory.mask_of(keeps or ())
        self._is_shared = layout.sole_choices(blocks | own)
        self._usable = layout.on_connected_chains(blocks & case.among | own)
        loads_bps = case.others_bps(self._usable.nonzero()[0]) + case.load_bps
        self._forecaster = case.draft.view.forecaster(loads_bps)
        self._search: PairSearch | None = None
        self.needed = case.demand.reliability or _CHANCE_WITH_NO_PROMISE
        self._has_all_chains = True

    @property
    def is_exact(self) -> bool:
        """Whether the search so far is sure to have missed no better pair."""
        return self._has_all_chains and (not self._search or self._search.is_exact)

    def __iter__(self) -> Iterator[tuple[Route, float]]:
        return self._at(self._case.terms.latency_ms)

    def _at(self, target_ms: float, by_safety: bool = False) -> Iterator[tuple[Route, float]]:
        if not self._usable.any():
            return
        case, forecaster, load_mbps = self._case, self._forecaster, self._case.terms.load_mbps
        listed, bounds = self._list_chains(target_ms)
        blocks, latest_ms = self._usable.nonzero()[0], cache(case.latest_ms)

        def chain(number: int) -> Chain:
            return tuple(listed[number].tolist())

        def chance_of(number: int) -> float:
            [chance] = forecaster.chances([Flow((chain(number),), load_mbps, target_ms)])
            if not case.demand.settles_for_the_safest:
                return chance
            return steering.lowered(chance, list(map(latest_ms, chain(number))), target_ms)

        def chance_of_pair(first: int, second: int, *chances: float) -> float:
            flow = Flow((chain(first), chain(second)), load_mbps, target_ms)
            return forecaster.chance_from(flow, *chances)

        costs = (case.inventory.layout.costs * ~self._is_shared)[listed].sum(axis=1)
        clashes = case.inventory.risks.clashes(blocks.tolist(), self._is_shared[blocks])
        chains = Chains(
            blocks.searchsorted(listed), costs, bounds, clashes, chance_of, chance_of_pair
        )
        kept = (listed == self._keeps).all(axis=1).argmax().item() if self._keeps else None
        search = PairSearch(chains, self.needed, kept)
        if not by_safety:
            self._search = search
        is_hopeless = by_safety or self._chance_of_shared_blocks(target_ms) < self.needed
        for first, second, chance in search.safest() if is_hopeless else search:
            route = (chain(first), chain(second))
            if not any(set(route) == set(other) for other in case.passed_over):
                yield route, chance

    def _chance_of_shared_blocks(self, target_ms: float) -> float:
        shared = tuple(self._is_shared.nonzero()[0].tolist())
        flow = Flow((shared,), self._case.terms.load_mbps, target_ms)
        return self._forecaster.chances([flow])[0] if shared else 1

    def _list_chains(self, target_ms: float) -> tuple[Ints, Floats]:
        """Return the chains to pair, and a bound on each one's chance."""
        learner, network = self._forecaster
        part = network if self._usable.all() else part_of(network, self._usable)
        bounds = learner.bound_chances(part, self._case.terms.load_mbps, target_ms)
        if bounds is not None:
            return self._usable.nonzero()[0][part.layout.all_chains], bounds
        self._has_all_chains = False
        chains = np.array(sorted(self._a_few_chains()))
        return chains, np.ones(len(chains))

    def _a_few_chains(self) -> set[Chain]:
        """Return a few chains to pair, for when the learner cannot give a bound for every chain.

        They are the learner's best chain at each of two chances, and partners that share no block
        or risk with it.
        """
        case, risks = self._case, self._case.inventory.risks
        found = {self._keeps} if self._keeps else set()
        for chance in (self.needed, 1 - missed_by_each(1 - self.needed)):
            blocks, asking = self._usable, case.settling_for_the_safest(chance)
            for number in range(3):
                answer = next(iter(Search(asking, blocks)), None)
                if not (chain := (number == 0 and self._keeps) or (answer and answer.chain)):
                    break
                found.add(chain)
                own = [block for block in chain if not self._is_shared[block]]
                clashing = case.inventory.mask_of(own) | risks.exposed_to(risks.of(own))
                blocks = blocks & (self._is_shared | ~clashing)
        return found

    def lowest_target_ms(self) -> float:
        """Estimate the lowest target that some pair meets with the needed chance, or infinity."""
        lowest_ms, target_ms = math.inf, self._case.terms.latency_ms
        for _ in range(_ROUNDS_FOR_AN_OFFER):  # which pair is the safest depends on the target
            for route, _ in itertools.islice(self._at(target_ms, by_safety=True), 1):
                its_ms = self._forecaster.lowest_target_ms(
                    route, self._case.terms.load_mbps, self.needed
                )
                lowest_ms = min(lowest_ms, its_ms)
            if target_ms == (target_ms := min(lowest_ms, LATENCY_MS)):
                break
        return lowest_ms


def find_pair(case: Case, keeps: Chain | None = None) -> tuple[Plan | None, Pairs, bool]:
    """Find the cheapest pair that has the needed chance, or else the safest pair.

    A pair that would break another promise is skipped. Return the plan or None, the search, and
    whether any pair was skipped.
    """
    blocks, has_skipped = Filtered(case).open, False
    while True:
        pairs = Pairs(case, blocks, keeps)
        for route, _ in itertools.islice(pairs, MOST_SKIPS):
            if not would_break_a_promise(case, route):
                choice = case.expect(route := _in_order(case, route))
                return Plan(route, choice._replace(is_exact=pairs.is_exact)), pairs, has_skipped
            has_skipped, added = True, set(blocks_on(route)) - set(keeps or ())
            if full := [block for block in added if would_break_a_promise(case, ((block,),))]:
                blocks = blocks & ~case.inventory.mask_of(full)
                break
        else:
            return None, pairs, has_skipped


def _in_order(case: Case, route: Route) -> Route:
    """Order a pair so that a chain which the slice already has comes first.

    Otherwise keep the search's order, which puts first the chain that it expects to be safer.
    """
    own = [chain for chain in (case.held.route if case.held else ()) if chain in route]
    return route[::-1] if own and own[0] != route[0] else route
