"""The paper's latency model, and what weighted points of it predict.

A block with parameter (rise, baseline) in [0, 1]² has exponential latency with the mean
load * rise + baseline. Load is in units of the network's largest, latency in units of its scale.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from slicewise.learning import misfit
from slicewise.learning.arrays import Bools, Complexes, Floats, Ints
from slicewise.learning.exponential_sums import Contour, contour_for
from slicewise.learning.layout import Layout
from slicewise.learning.learner import (
    Chain,
)
from slicewise.learning.particles import Particles
from slicewise.learning.search import best_chains, combine, promise_score, promise_starts

MIN_MEAN = 1e-9  # a particle projected to (0, 0) would otherwise divide by zero
_OUTLIER_SHARE = 1e-6
MIN_DEADLINE = 1e-30  # keeps squared ratios of means to deadlines finite
_BEYOND_MODEL = 14  # times the largest mean: the model gives that less than one chance in 10⁶


def mean_latency(points: Floats, load: Floats | float) -> Floats:
    """The means (...) for parameters (..., 2) at a load that broadcasts with them."""
    return np.maximum(points[..., 0] * load + points[..., 1], MIN_MEAN)


def likelihood(points: Floats, loads: Floats, latencies: Floats) -> Floats:
    """The density (reports, N) of each report under points (N, 2) or (reports, N, 2).

    A tiny heavy-tailed term keeps one absurd report from handing all weight to one particle.
    """
    rates = 1 / mean_latency(points, loads[:, None])
    outlier = _OUTLIER_SHARE / (1 + latencies[:, None]) ** 2
    # The exponent is cut off where it no longer matters, because underflow is slow.
    density = rates * np.exp(np.maximum(-latencies[:, None] * rates, -200.0))
    result: Floats = density + outlier
    return result


@dataclass(frozen=True)
class ExponentialState(ABC):
    """`recent` (reports, 2) holds the latest scaled loads and latencies, for checking the model."""

    recent: Floats

    @property
    @abstractmethod
    def belief(self) -> Particles: ...

    @cached_property
    def delivered_share(self) -> float:
        """The model has no place for lost or far-too-slow packets, so they are counted apart."""
        missed = np.count_nonzero(self.recent[:, 1] > _BEYOND_MODEL * (1 + self.recent[:, 0]))
        return 1 - missed / (len(self.recent) + 5)

    @cached_property
    def mean_point(self) -> Floats:
        point: Floats = self.belief.weights @ self.belief.points
        return point

    @cached_property
    def _diagnoses(self) -> dict[float, str | None]:
        return {}

    def misfit_in(self, latency_scale_ms: float) -> str | None:
        if latency_scale_ms not in self._diagnoses:
            self._diagnoses[latency_scale_ms] = misfit.diagnose(self.recent, latency_scale_ms)
        return self._diagnoses[latency_scale_ms]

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
    def of(cls, states: Sequence[ExponentialState]) -> "Beliefs":
        return cls(
            np.array([state.belief.points for state in states]),
            np.array([state.belief.weights for state in states]),
            np.array([state.delivered_share for state in states]),
        )

    @cached_property
    def mean_points(self) -> Floats:
        centres: Floats = (self.weights[:, None] @ self.points)[:, 0]
        return centres

    def transforms(
        self, contour: Contour, blocks: Ints, loads: Floats, deadlines: Floats
    ) -> Complexes:
        """Predictive transforms (requests, k, nodes) of the blocks (requests or 1, k)."""
        means = mean_latency(self.points[blocks], loads[:, None, None]) / deadlines[:, None, None]
        transforms = contour.mixture_transform(means, self.weights[blocks])
        return transforms * self.delivered[blocks][..., None]

    def chance(self, chain: Ints, load: float, deadline: float) -> float:
        contour = contour_for(len(chain))
        transforms = self.transforms(contour, chain[None], np.array([load]), np.array([deadline]))
        return float(contour.chance(transforms.prod(axis=1))[0])


def cheapest_promises(
    layout: Layout,
    beliefs: Beliefs,
    loads: Floats,
    deadlines: Floats,
    reliability: Floats,
    allowed: Bools,
    correct: Callable[[Chain, float], float] | None = None,
) -> Ints:
    """For each request the cheapest chain that reaches its reliability, or else the safest.

    For a single request, `correct` may lower each chain's chance.
    """
    contour = contour_for(len(layout.domain_sizes))
    every_block = np.arange(len(beliefs.weights))[None]
    transforms = beliefs.transforms(contour, every_block, loads, deadlines)

    def score(chains: Ints) -> Floats:
        p_meet = contour.chance(combine(np.multiply, transforms, chains))
        if correct:
            p_meet[0] = list(map(correct, map(tuple, chains[0].tolist()), p_meet[0].tolist()))
        return promise_score(layout, chains, p_meet, p_meet >= reliability[:, None])

    def starts() -> Floats:
        return promise_starts(layout, mean_latency(beliefs.mean_points, loads[:, None]))

    return best_chains(layout, allowed, score, starts)


def deadline_for(beliefs: Beliefs, chain: Ints, load: float, reliability: float) -> float | None:
    """The lowest deadline that a chain meets with this reliability, if there is one."""

    def surplus(log_deadline: float) -> float:
        return beliefs.chance(chain, load, math.exp(log_deadline)) - reliability

    low, high = math.log(MIN_DEADLINE), math.log(1e3 * len(chain))
    if surplus(high) <= 0:
        return None
    return MIN_DEADLINE if surplus(low) >= 0 else math.exp(brentq(surplus, low, high, xtol=1e-7))
