"""The paper's learners: particle Thompson sampling, with regeneration (RPTS) or without (PTS)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from slicewise.learning.arrays import Bools, Floats, Ints, Rng
from slicewise.learning.layout import Layout
from slicewise.learning.learner import Condition, NetworkState, Reports
from slicewise.learning.paper.beliefs import Beliefs, ExponentialState
from slicewise.learning.paper.exponential import SAMPLES_PER_HISTOGRAM, ExponentialLearner
from slicewise.learning.paper.model import likelihood, mean_latency
from slicewise.learning.paper.particles import Particles, draw, normalise
from slicewise.learning.paper.regeneration import Regeneration
from slicewise.learning.paper.rewards import gaussian_reward
from slicewise.learning.search.scoring import best_chains, combine, reward_starts
from slicewise.learning.seeds import derive_rng

# A floor on the spread of new particles, relative to the best one, so that a set never collapses.
_MIN_RELATIVE_SPREAD = 3e-3
_MIN_SPREAD = 1e-7
_REPORTS_PER_PASS = 64  # the work done past a regeneration is thrown away


@dataclass(frozen=True)
class ParticleState(ExponentialState):
    """A block's belief, as weighted particles."""

    points: Floats
    log_weights: Floats
    seed: int
    regenerations: int

    @cached_property
    def belief(self) -> Particles:
        return Particles(self.points, self.log_weights)


@dataclass(frozen=True)
class ParticleLearner(ExponentialLearner[ParticleState]):
    """Thompson sampling on particles: the paper's RPTS, or PTS if `regeneration` is None."""

    particle_count: int = 100
    regeneration: Regeneration | None = field(default_factory=Regeneration)

    @property
    def points_per_block(self) -> int:
        return self.particle_count

    def new_state(self, seed: int) -> ParticleState:
        points = np.random.default_rng(seed).random((self.particle_count, 2))
        return ParticleState(np.empty((0, 2)), points, np.zeros(self.particle_count), seed, 0)

    def load_state(self, fields: Mapping[str, Any]) -> ParticleState:
        state = ParticleState(**fields)
        state.check_recent()
        count = self.particle_count
        if state.points.shape != (count, 2) or state.log_weights.shape != (count,):
            raise ValueError(f"it does not hold {count} particles")
        if not (np.isfinite(state.log_weights).all() and (abs(state.points - 0.5) <= 0.5).all()):
            raise ValueError("its particles or weights are out of range")
        return state

    def update(self, state: ParticleState, reports: Reports) -> ParticleState:
        rows = self.scale_reports(reports.sampled(SAMPLES_PER_HISTOGRAM))
        pending = rows[np.isfinite(rows[:, 1])]
        particles, regenerations = state.belief, state.regenerations
        while len(pending):
            particles, used, due = self._reweight_until_due(particles, pending[:_REPORTS_PER_PASS])
            pending = pending[used:]
            if due and self.regeneration:
                particles = regenerate(self.regeneration, particles, state.seed, regenerations)
                regenerations += 1
        return ParticleState(
            state.recent_with(rows),
            particles.points,
            particles.log_weights,
            state.seed,
            regenerations,
        )

    def _reweight_until_due(
        self, particles: Particles, rows: Floats
    ) -> tuple[Particles, int, bool]:
        """Apply the paper's update for each row in turn, until a regeneration is due.

        Return the particles, the number of rows used, and whether a regeneration is due.
        """
        history = np.log(likelihood(particles.points, rows[:, 0], rows[:, 1]))
        history[0] += particles.log_weights
        history = history.cumsum(axis=0)
        if self.regeneration and (due := self.regeneration.is_due(normalise(history))).any():
            first = int(due.argmax())
            return Particles(particles.points, history[first]), first + 1, True
        return Particles(particles.points, history[-1].copy()), len(rows), False

    def choose(
        self, network: NetworkState, loads: Floats, deadlines: Floats, allowed: Bools, rng: Rng
    ) -> Ints:
        beliefs = Beliefs.of(network)
        drawn = draw(beliefs.weights, rng.random(allowed.shape))
        points = beliefs.points[np.arange(allowed.shape[1]), drawn]
        means = mean_latency(points, loads[:, None]) / deadlines[:, None]
        return best_gaussian_chains(network.layout, means, beliefs.delivered, allowed)

    def condition(self, state: ParticleState) -> Condition:
        return Condition(regenerations=state.regenerations, misfit=self.misfit(state))


def regenerate(rule: Regeneration, particles: Particles, seed: int, count: int) -> Particles:
    """Regenerate particles within the unit cube.

    The draws depend only on the seed and on `count`, the number of earlier regenerations.
    """
    rng = derive_rng(seed, count)
    best = particles.points[particles.log_weights.argmax()]
    min_spread = _MIN_RELATIVE_SPREAD * best.max() + _MIN_SPREAD
    return rule.apply(particles, lambda points: points.clip(0, 1), rng, min_spread)


def best_gaussian_chains(layout: Layout, means: Floats, delivered: Floats, allowed: Bools) -> Ints:
    """Return the chains with the highest Gaussian reward, which is how the paper chooses.

    `means` (requests, blocks) are in units of the deadline.
    """
    moments = np.stack([means, means * means], axis=-1)

    def score(chains: Ints) -> Floats:
        sums = combine(np.add, moments, chains)
        reward = gaussian_reward(sums[..., 0], sums[..., 1], np.ones(1))
        return reward if delivered.min() == 1 else reward * delivered[chains].prod(axis=-1)

    return best_chains(layout, allowed, score, lambda: reward_starts(layout, means))
