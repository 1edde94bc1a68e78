"""What a block's weighted particles predict, and the cheapest promise that they allow."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from slicewise.learning import misfit
from slicewise.learning.arrays import Bools, Complexes, Floats, Ints
from slicewise.learning.caching import remembered
from slicewise.learning.layout import Layout
from slicewise.learning.learner import Chain, NetworkState
from slicewise.learning.paper.exponential_sums import Contour, contour_for
from slicewise.learning.paper.model import mean_latency
from slicewise.learning.paper.particles import Particles
from slicewise.learning.search.cheapest import STEPS, Model, cheapest_chain
from slicewise.learning.search.scoring import (
    best_chains,
    combine,
    is_small,
    promise_score,
    promise_starts,
)

MIN_DEADLINE = 1e-30  # keeps squared ratios of means to deadlines finite
_FINE_POWERS = 10
_LEAST_RATIO = 0.002  # the powers of a smaller one would underflow, which is slow
_MOST_TRIED = 4000
_BEYOND_MODEL = 14  # times the largest mean: the model gives that less than one chance in 10⁶


@dataclass(frozen=True)
class ExponentialState(ABC):
    """What a block has learned under the paper's model of exponential latency.

    `recent` (reports, 2) holds the latest scaled loads and latencies, for checking the model.
    """

    recent: Floats

    @property
    @abstractmethod
    def belief(self) -> Particles: ...

    @cached_property
    def delivered_share(self) -> float:
        """The share of recent reports that were neither lost nor far too slow for the model.

        The model has no place for such packets, so they are counted apart from it.
        """
        missed = np.count_nonzero(self.recent[:, 1] > _BEYOND_MODEL * (1 + self.recent[:, 0]))
        return 1 - missed / (len(self.recent) + 5)

    @cached_property
    def mean_point(self) -> Floats:
        point: Floats = self.belief.weights @ self.belief.points
        return point

    @remembered(1)
    def misfit_in(self, latency_scale_ms: float) -> str | None:
        """Say how the recent reports contradict the model, if they do."""
        return misfit.diagnose(self.recent, latency_scale_ms)

    def recent_with(self, rows: Floats) -> Floats:
        return np.concatenate([self.recent, rows])[-misfit.RECENT_REPORTS :]

    def check_recent(self) -> None:
        if self.recent.shape[1:] != (2,) or not (self.recent >= 0).all():
            raise ValueError("the recent reports are not pairs of load and latency")


@dataclass(frozen=True)
class Beliefs:
    """Every block's particles (blocks, N, 2), weights (blocks, N) and delivered share (blocks,)."""

    points: Floats
    weights: Floats
    delivered: Floats

    @classmethod
    def of(cls, network: NetworkState, blocks: Sequence[int] | None = None) -> "Beliefs":
        """Gather the beliefs about some of a network's blocks, or all of them."""
        states = network.states if blocks is None else [network.states[b] for b in blocks]
        delivered = np.array([state.delivered_share for state in states])
        if network.up_shares is not None:
            delivered *= network.up_shares if blocks is None else network.up_shares[list(blocks)]
        return cls(
            np.array([state.belief.points for state in states]),
            np.array([state.belief.weights for state in states]),
            delivered,
        )

    @cached_property
    def mean_points(self) -> Floats:
        centres: Floats = (self.weights[:, None] @ self.points)[:, 0]
        return centres

    def transforms(
        self, contour: Contour, blocks: Ints, loads: Floats, deadlines: Floats
    ) -> Complexes:
        """Return the Laplace transforms (requests, k, nodes) of some blocks' predicted latency.

        `blocks` has the shape (requests or 1, k).
        """
        means = mean_latency(self.points[blocks], loads[:, None, None]) / deadlines[:, None, None]
        transforms = contour.mixture_transform(means, self.weights[blocks])
        return transforms * self.delivered[blocks][..., None]

    def steps(self, load: float, deadline: float) -> Floats:
        """Return each block's chance of a latency in each of `STEPS` equal parts of the deadline.

        An exponential that exceeds one part with chance r exceeds k parts with chance r^k. To save
        work, r^k is built from two small tables: r^23, for example, is r^20 times r^3.
        """
        ratios = np.exp(-deadline / STEPS / mean_latency(self.points, load))
        ratios[ratios < _LEAST_RATIO] = 0
        fine = _powers(np.ones_like(ratios), ratios, _FINE_POWERS)
        coarse = _powers(self.weights, fine[-1] * ratios, STEPS // _FINE_POWERS + 1)
        beyond = (coarse.transpose(1, 0, 2) @ fine.transpose(1, 2, 0)).reshape(len(ratios), -1)
        steps: Floats = -np.diff(beyond[:, : STEPS + 1]) * self.delivered[:, None]
        return steps

    def chance(self, chain: Ints, load: float, deadline: float) -> float:
        """Return the chance that a chain meets a deadline, at a load. Both are in scaled units."""
        contour = contour_for(len(chain))
        transforms = self.transforms(contour, chain[None], np.array([load]), np.array([deadline]))
        return float(contour.chance(transforms.prod(axis=1))[0])


def _powers(first: Floats, ratios: Floats, count: int) -> Floats:
    powers = np.empty((count, *ratios.shape))
    powers[0] = first
    for power in range(1, count):
        np.multiply(powers[power - 1], ratios, out=powers[power])
    return powers


def cheapest_promises(
    layout: Layout,
    beliefs: Beliefs,
    loads: Floats,
    deadlines: Floats,
    reliability: Floats,
    allowed: Bools,
    correct: Callable[[Chain, float], float] | None = None,
) -> tuple[Ints, list[bool]]:
    """Return each request's cheapest chain that reaches its reliability, or else the safest.

    The second result says whether each search was exact. `correct` may lower a chain's chance, but
    can be given only for a single request.
    """
    contour = contour_for(len(layout.domain_sizes))
    every_block = np.arange(len(beliefs.weights))[None]
    transforms = beliefs.transforms(contour, every_block, loads, deadlines)

    def by_scores(rows: slice) -> Ints:
        def score(chains: Ints) -> Floats:
            p_meet = contour.chance(combine(np.multiply, transforms[rows], chains))
            if correct:
                p_meet[0] = list(map(correct, map(tuple, chains[0].tolist()), p_meet[0].tolist()))
            return promise_score(layout, chains, p_meet, p_meet >= reliability[rows, None])

        def starts() -> Floats:
            return promise_starts(layout, mean_latency(beliefs.mean_points, loads[rows, None]))

        return best_chains(layout, allowed[rows], score, starts)

    def by_bounds(row: int) -> tuple[Chain, bool]:
        def chances(chains: Ints) -> Floats:
            return contour.chance(combine(np.multiply, transforms[row, None], chains[None])).ravel()

        def accepts(chain: Chain) -> bool:
            return not correct or correct(chain, chances(np.array([chain])).item()) >= needed

        needed, steps = reliability.item(row), beliefs.steps(loads[row], deadlines[row])
        model = Model(steps, chances, _MOST_TRIED, accepts)
        chain, is_exact = cheapest_chain(layout, allowed[row], model, needed)
        return chain or tuple(by_scores(slice(row, row + 1))[0]), is_exact

    if is_small(layout):
        return by_scores(slice(None)), [True] * len(loads)
    chains, are_exact = zip(*map(by_bounds, range(len(loads))), strict=True)
    return np.array(chains), list(are_exact)


def deadline_for(beliefs: Beliefs, chain: Ints, load: float, reliability: float) -> float | None:
    """Return the lowest deadline that a chain meets with this reliability, or else None."""

    def surplus(log_deadline: float) -> float:
        return beliefs.chance(chain, load, math.exp(log_deadline)) - reliability

    low, high = math.log(MIN_DEADLINE), math.log(1e3 * len(chain))
    if surplus(high) <= 0:
        return None
    return MIN_DEADLINE if surplus(low) >= 0 else math.exp(brentq(surplus, low, high, xtol=1e-7))
