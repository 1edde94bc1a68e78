"""The paper's latency model, and all that the learners built on it share.

A block with parameter (rise, baseline) in [0, 1]² has exponential latency with the mean
load * rise + baseline. Load is in units of the network's largest, latency in units of its scale.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from scipy.optimize import brentq

from slicewise.learning import misfit
from slicewise.learning.arrays import Bools, Complexes, Floats, Ints, Rng
from slicewise.learning.exponential_sums import Contour, contour_for
from slicewise.learning.layout import Layout
from slicewise.learning.learner import (
    Choice,
    Demand,
    Estimate,
    Needs,
    NetworkState,
    NoPromise,
    Reports,
)
from slicewise.learning.particles import Particles, weighted_quantiles
from slicewise.learning.search import best_chains, combine, promise_score, promise_starts

MIN_MEAN = 1e-9  # a particle projected to (0, 0) would otherwise divide by zero
_OUTLIER_SHARE = 1e-6
_MIN_DEADLINE = 1e-30  # keeps squared ratios of means to deadlines finite
_BEYOND_MODEL = 14  # times the largest mean: the model gives that less than one chance in 10⁶
_EVIDENCE_REPORTS = 10
_NUMBERS_PER_CALL = 200_000  # bounds the arrays of one batch of demands
# Up to these, a decision or a fold takes a few milliseconds.
_QUICK_POINTS, _QUICK_CHAINS, _QUICK_LIKELIHOODS = 6000, 200, 200_000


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


State = TypeVar("State", bound=ExponentialState)


@dataclass(frozen=True)
class ExponentialLearner(ABC, Generic[State]):
    """Predictions and promises from weighted points. Subclasses say how to learn and explore."""

    max_load_mbps: float
    latency_scale_ms: float

    @property
    @abstractmethod
    def points_per_block(self) -> int: ...

    @abstractmethod
    def choose(
        self, network: NetworkState, loads: Floats, deadlines: Floats, allowed: Bools, rng: Rng
    ) -> Ints:
        """Chains (requests, domains) for scaled requests that ask for no promise."""

    def needs(self, layout: Layout) -> Needs:
        """Latency depends on a slice's own load alone, so decisions are independent."""
        points = self.points_per_block * len(layout.costs)
        return Needs(
            guard=False,
            demands_per_call=max(1, _NUMBERS_PER_CALL // points),
            thread=points > _QUICK_POINTS or layout.chain_count > _QUICK_CHAINS,
            quick_reports=_QUICK_LIKELIHOODS // max(self.points_per_block, 200),
        )

    def load_range_mbps(self, capacity_mbps: float, reserved_mbps: float) -> float:
        return min(self.max_load_mbps, capacity_mbps or math.inf)

    def scale_reports(self, reports: Reports) -> Floats:
        """Rows (reports, 2) of scaled load and latency."""
        loads = reports.slice_load_mbps / self.max_load_mbps
        return np.array([loads, reports.latency_ms / self.latency_scale_ms]).T

    def decide(
        self, network: NetworkState, demands: Sequence[Demand], allowed: Bools, rng: Rng
    ) -> list[Choice | NoPromise]:
        layout, beliefs = network.layout, Beliefs.of(network.states)
        load_mbps, latency_ms, reliability = np.array(demands, dtype=float).T
        loads = load_mbps / self.max_load_mbps
        deadlines = np.maximum(latency_ms / self.latency_scale_ms, _MIN_DEADLINE)

        chains = np.empty((len(demands), len(layout.domain_sizes)), dtype=np.intp)
        free = np.isnan(reliability)
        if free.any():
            chains[free] = self.choose(network, loads[free], deadlines[free], allowed[free], rng)
        if (bound := ~free).any():
            chains[bound] = _cheapest_promises(
                layout, beliefs, loads[bound], deadlines[bound], reliability[bound], allowed[bound]
            )

        contour = contour_for(chains.shape[1])
        transforms = beliefs.transforms(contour, chains, loads, deadlines).prod(axis=1)
        means_ms = mean_latency(beliefs.mean_points[chains], loads[:, None]) * self.latency_scale_ms
        choices = map(
            Choice,
            map(tuple, chains.tolist()),
            means_ms.tolist(),
            contour.reward(transforms).tolist(),
            contour.chance(transforms).tolist(),
        )
        return [
            choice
            if demand.reliability is None or choice.p_meet >= demand.reliability
            else self._refuse(network, beliefs, choice, load, demand.reliability, room)
            for demand, choice, load, room in zip(demands, choices, loads, allowed, strict=True)
        ]

    def _refuse(
        self,
        network: NetworkState,
        beliefs: Beliefs,
        best: Choice,
        load: float,
        reliability: float,
        allowed: Bools,
    ) -> NoPromise:
        layout, loads = network.layout, np.array([load])
        # The safest chain depends on the deadline, so look again at the first one's answer.
        deadline = _deadline_for(beliefs, np.array(best.chain), load, reliability)
        safest = _cheapest_promises(
            layout, beliefs, loads, np.array([deadline or 1e3]), np.array([np.inf]), allowed[None]
        )
        deadline = _deadline_for(beliefs, safest[0], load, reliability)
        lacking = tuple(
            block
            for block, state in enumerate(network.states)
            if allowed[block] and len(state.recent) < _EVIDENCE_REPORTS
        )
        return NoPromise(best.p_meet, deadline and deadline * self.latency_scale_ms, lacking)

    def lowest_targets_ms(self, network: NetworkState) -> list[float]:
        """Promises under this model are not watched once they are made, so none is at risk."""
        return [0.0] * len(network.promises)

    def estimate(self, state: State, load_mbps: float, capacity_mbps: float) -> Estimate:
        belief = state.belief
        means_ms = mean_latency(belief.points, load_mbps / self.max_load_mbps)
        means_ms *= self.latency_scale_ms
        mean_ms = float(belief.weights @ means_ms)
        low_ms, high_ms = weighted_quantiles(means_ms, belief.weights, np.array([0.05, 0.95]))

        def chance_over_95(latency_ms: float) -> float:
            within = 1 - belief.weights @ np.exp(-latency_ms / means_ms)
            return float(within * state.delivered_share - 0.95)

        limit_ms = 50 * means_ms.max()
        p95_ms = brentq(chance_over_95, 0, limit_ms) if chance_over_95(limit_ms) > 0 else None
        return Estimate(mean_ms, min(low_ms, mean_ms), max(high_ms, mean_ms), p95_ms)

    def misfit(self, state: State) -> str | None:
        return misfit.diagnose(state.recent, self.latency_scale_ms)

    def particles(self, state: State, capacity_mbps: float) -> dict[str, Floats]:
        rise_ms, baseline_ms = state.belief.points.T * self.latency_scale_ms
        return {"baseline_ms": baseline_ms, "rise_ms": rise_ms, "weight": state.belief.weights}


def _cheapest_promises(
    layout: Layout,
    beliefs: Beliefs,
    loads: Floats,
    deadlines: Floats,
    reliability: Floats,
    allowed: Bools,
) -> Ints:
    """For each request the cheapest chain that reaches its reliability, or else the safest."""
    contour = contour_for(len(layout.domain_sizes))
    every_block = np.arange(len(beliefs.weights))[None]
    transforms = beliefs.transforms(contour, every_block, loads, deadlines)

    def score(chains: Ints) -> Floats:
        p_meet = contour.chance(combine(np.multiply, transforms, chains))
        return promise_score(layout, chains, p_meet, p_meet >= reliability[:, None])

    def starts() -> Floats:
        return promise_starts(layout, mean_latency(beliefs.mean_points, loads[:, None]))

    return best_chains(layout, allowed, score, starts)


def _deadline_for(beliefs: Beliefs, chain: Ints, load: float, reliability: float) -> float | None:
    """The lowest deadline that a chain meets with this reliability, if there is one."""
    contour = contour_for(len(chain))

    def surplus(log_deadline: float) -> float:
        deadlines = np.exp([log_deadline])
        transforms = beliefs.transforms(contour, chain[None], np.array([load]), deadlines)
        return float(contour.chance(transforms.prod(axis=1))[0] - reliability)

    low, high = math.log(_MIN_DEADLINE), math.log(1e3 * len(chain))
    if surplus(high) <= 0:
        return None
    return _MIN_DEADLINE if surplus(low) >= 0 else math.exp(brentq(surplus, low, high, xtol=1e-7))
