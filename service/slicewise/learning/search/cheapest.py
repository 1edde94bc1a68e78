"""Find the cheapest chain that reaches a reliability, when there are too many to try them all.

This is a beam search. Latencies are rounded down to a grid, and costs to whole units, so that no
chain looks slower or dearer than it is.

1. Work backwards through the domains, by dynamic programming. For each cost budget and each time
   left, find a bound: the best chance that the rest of a chain could have.
2. Work forwards, a domain at a time, and extend each partial chain along its links. The bound gives
   the least that the chain could cost once whole. Keep only the cheapest few, which are the beam.
3. Try the whole chains by the learner's own model, cheapest first.

The answer is exact if no chain that was dropped could have cost less. Otherwise the rounding may
have filled the beam with chains that just fail. The search then runs again, with some steps added
to the latencies to offset the rounding.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from slicewise.learning.arrays import Bools, Floats, Ints
from slicewise.learning.layout import Layout
from slicewise.learning.learner import Chain

STEPS = 96
"""The number of equal steps into which the time that a chain may take is cut."""

_COST_UNITS = 64
_FIRST_EXTENSIONS, _EXTENSIONS = 150, 4000  # looked at in each domain
_TRIED_AT_ONCE, _MOST_REJECTED = 24, 40
_ROUNDING = 1e-5  # of single precision, over all the sums
_NEGLIGIBLE = 1e-12  # smaller chances would multiply to subnormal numbers, which are slow

Singles = NDArray[np.float32]


@dataclass(frozen=True)
class Model:
    """The chances that a learner supplies to the search, for one demand."""

    steps: Floats
    """The chance (blocks, STEPS) that each block takes each whole number of steps."""
    chances: Callable[[Ints], Floats]
    """A function that returns the chance of each of some whole chains (chains, domains)."""
    most_tried: int
    """The most whole chains that one pass of the search may try."""
    accepts: Callable[[Chain], bool]
    """The final check of a chain whose chance is high enough. It may be slow."""


class Found(NamedTuple):
    """A search's chain, if any, and whether it is proven to be the cheapest."""

    chain: Chain | None
    is_exact: bool


def cheapest_chain(layout: Layout, allowed: Bools, model: Model, reliability: float) -> Found:
    """Find the cheapest chain of allowed blocks whose chance is at least `reliability`."""
    search, hops = _Search(layout, allowed, model, reliability), len(layout.domains)
    likely = (reliability, hops // 2)
    search.run(*likely, _FIRST_EXTENSIONS)  # a good chain to beat spares most of the work
    proven_below = search.run(reliability - _ROUNDING, 0, _EXTENSIONS)
    if search.best_cost > proven_below:
        search.run(*likely, _EXTENSIONS)
        if not search.best:
            search.run(reliability, hops, _EXTENSIONS)
    return Found(search.best, search.best_cost <= proven_below * (1 + 1e-12))


class _Search:
    """A beam search for one demand, which keeps its bounds and its best chain between passes."""

    def __init__(self, layout: Layout, allowed: Bools, model: Model, reliability: float) -> None:
        self._layout, self._model, self._reliability = layout, model, reliability
        self._blocks = [
            np.flatnonzero(allowed & (layout.domain_of == d)) for d in range(len(layout.domains))
        ]
        self._steps = _singles(model.steps)
        self._rejected: set[Chain] = set()
        self.best: Chain | None = None
        self.best_cost = math.inf

        costs = [layout.costs[blocks] for blocks in self._blocks]
        self._least_after = [sum(each.min() for each in costs[d + 1 :]) for d in range(len(costs))]
        extras = [each - each.min() for each in costs]
        self._unit = _cost_unit(extras[1:])
        self._adders = {d: _adders(self._steps[self._blocks[d]]) for d in range(1, len(costs))}
        self._bounds: dict[int, Singles] = {}
        """For each domain but the first, the best chance that a chain could have from there on.

        The axes are (the domain's blocks, budgets for the later domains, steps already taken).
        """
        rest = np.ones((1, STEPS), np.float32)
        for domain in range(len(costs) - 1, 0, -1):
            self._bounds[domain] = rest @ self._adders[domain].transpose(0, 2, 1)
            rest = _best_by_budget(
                self._bounds[domain], (extras[domain] / self._unit + 1e-9).astype(int)
            )
        self._after_first = rest

    def run(self, needed: float, steps_back: int, extensions: int) -> float:
        """Make one forward pass to improve on `best`, and return the least cost that it skipped.

        A partial chain is kept only if its bound reaches `needed`. `steps_back` steps are added to
        every chain's latency, to offset the rounding down. The beam is cut so that about
        `extensions` ways to add a block are looked at in each domain.
        """
        first = self._blocks[0]
        taken = np.zeros((len(first), STEPS), np.float32)
        taken[:, steps_back:] = self._steps[first, : STEPS - steps_back]
        chains, passed_over = np.empty((1, 0), np.intp), math.inf
        for domain, blocks in enumerate(self._blocks):
            if domain:
                flat = taken @ self._bounds[domain].reshape(-1, STEPS).T
                chances = flat.reshape(len(chains), len(blocks), -1)
            else:
                chances = (taken @ self._after_first.T)[None]
            rows, picks, least = self._extensions(chains, domain, chances, needed)
            is_last = domain == len(self._blocks) - 1
            width = (
                min(self._model.most_tried, extensions)
                if is_last
                else max(extensions // len(self._blocks[domain + 1]), 8)
            )
            passed_over = min(passed_over, least[width:].min(initial=math.inf))
            rows, picks = rows[:width], picks[:width]
            chains = np.column_stack([chains[rows], blocks[picks]])
            if is_last or not len(chains):
                break
            taken = _added(taken[rows], self._adders[domain], picks) if domain else taken[picks]
        return min(passed_over, self._try(chains))

    def _extensions(
        self, chains: Ints, domain: int, chances: Singles, needed: float
    ) -> tuple[Ints, Ints, Floats]:
        """Return the extensions by one block that could beat `best`, the most promising first.

        The arrays hold each extension's row in `chains`, its block's place among the domain's
        allowed blocks, and the least that it could cost once whole.
        """
        layout, blocks = self._layout, self._blocks[domain]
        is_open = chances[..., -1] >= needed
        if domain and layout.links:
            starts = layout.domain_starts
            is_open &= layout.links[domain - 1][chains[:, -1] - starts[domain - 1]][
                :, blocks - starts[domain]
            ]
        rows, picks = np.nonzero(is_open)
        units = (chances >= needed).argmax(axis=-1)[rows, picks]
        least = layout.costs[chains].sum(axis=1)[rows] + layout.costs[blocks[picks]]
        least += self._least_after[domain] + self._unit * units
        order = np.flatnonzero(least < self.best_cost)
        ties = 1e-6 * self._unit * chances[rows, picks, units].astype(float)
        order = order[(least - ties)[order].argsort()]
        return rows[order], picks[order], least[order]

    def _try(self, chains: Ints) -> float:
        """Try whole chains in order, and make the first that is accepted the new `best`.

        If too many have been rejected, give up and return the cost reached. Otherwise return
        infinity.
        """
        for start in range(0, len(chains), _TRIED_AT_ONCE):
            some = chains[start : start + _TRIED_AT_ONCE]
            for chain in map(tuple, some[self._model.chances(some) >= self._reliability].tolist()):
                cost = float(self._layout.costs[list(chain)].sum())
                if len(self._rejected) >= _MOST_REJECTED:
                    return cost
                if chain not in self._rejected and self._model.accepts(chain):
                    self.best, self.best_cost = chain, cost
                    return math.inf
                self._rejected.add(chain)
        return math.inf


def _singles(chances: Floats | Singles) -> Singles:
    return np.where(chances > _NEGLIGIBLE, chances, 0).astype(np.float32, copy=False)


def _cost_unit(extras: list[Floats]) -> float:
    """Return the unit to which costs are rounded down.

    It is the smallest gap between costs, unless that makes too many units. Evenly spaced costs then
    lose nothing in rounding, so a tie does not make the search look inexact.
    """
    if not (span := sum(float(each.max()) for each in extras)):
        return 1
    gaps = np.diff(np.unique(np.concatenate(extras)))
    return max(float(gaps[gaps > 1e-9 * span].min(initial=span)), span / _COST_UNITS)


def _adders(steps: Singles) -> Singles:
    """Return matrices (blocks, steps before, steps after) that add a block's steps to a chain's."""
    padded = np.concatenate([np.zeros((len(steps), STEPS - 1), np.float32), steps], axis=1)
    return np.ascontiguousarray(sliding_window_view(padded, STEPS, axis=1)[:, ::-1])


def _added(taken: Singles, adders: Singles, picks: Ints) -> Singles:
    """Add the picked block's steps to each row of `taken`, which may be overwritten."""
    if len(picks) <= 2 * len(adders):
        return _singles((taken[:, None] @ adders[picks])[:, 0])
    for pick in np.unique(picks).tolist():
        rows = picks == pick
        taken[rows] = taken[rows] @ adders[pick]
    return _singles(taken)


def _best_by_budget(bounds: Singles, units: Ints) -> Singles:
    """Return the best bound (budgets, steps taken) over a domain's blocks, within each budget.

    `units` is each block's cost, which comes out of the budget.
    """
    budgets = bounds.shape[1]
    best = np.zeros((budgets + units.max(), STEPS), np.float32)
    for bound, spent in zip(bounds, units.tolist(), strict=True):
        np.maximum(best[spent : spent + budgets], bound, out=best[spent : spent + budgets])
    return _singles(np.maximum.accumulate(best, axis=0))
