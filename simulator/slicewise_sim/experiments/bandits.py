"""The paper's bandit problems other than slicing, and the Thompson samplers that play them.

Many runs are played in step. The particles' points are an array (runs, particles, arms), and each
step has one action for each run.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from slicewise.toolkit import Floats, Ints, Rng, derive_rng
from slicewise.toolkit.learners import Particles, Regeneration, draw, normalise

_LEAST_CHANCE = 1e-12  # a particle projected to 0 or 1 would otherwise rule an outcome out


@dataclass(frozen=True)
class Bandit(ABC):
    """A bandit problem, whose true parameter for each arm is in `truth`."""

    truth: Floats

    @abstractmethod
    def first_points(self, count: int, rng: Rng) -> Floats: ...

    @abstractmethod
    def project(self, points: Floats) -> Floats: ...

    @abstractmethod
    def best_actions(self, chosen: Floats) -> Any:
        """Return each run's best action, supposing that its row of `chosen` were the truth.

        `chosen` is an array (runs, arms) that holds one value of the parameters for each run.
        """

    @abstractmethod
    def mean_rewards(self, points: Floats, actions: Any) -> Floats: ...

    @abstractmethod
    def observe(self, actions: Any, rng: Rng) -> Floats: ...

    @abstractmethod
    def log_likelihood(self, means: Floats, rewards: Floats) -> Floats: ...

    def true_rewards(self, actions: Any) -> Floats:
        return self.mean_rewards(np.tile(self.truth, (len(actions), 1, 1)), actions).ravel()


@dataclass(frozen=True)
class Bernoulli(Bandit):
    """A bandit whose action pulls `pulled` arms and earns their largest outcome.

    With one arm pulled, it is the plain Bernoulli bandit.
    """

    pulled: int = 1

    def first_points(self, count: int, rng: Rng) -> Floats:
        return rng.random((count, len(self.truth)))

    def project(self, points: Floats) -> Floats:
        return points.clip(0, 1)

    def best_actions(self, chosen: Floats) -> Ints:
        return (-chosen).argsort(kind="stable")[:, : self.pulled]

    def mean_rewards(self, points: Floats, actions: Ints) -> Floats:
        all_fail: Floats = (1 - points[np.arange(len(actions))[:, None], :, actions]).prod(axis=1)
        return 1 - all_fail

    def observe(self, actions: Ints, rng: Rng) -> Floats:
        return (rng.random(len(actions)) < self.true_rewards(actions)).astype(float)

    def log_likelihood(self, means: Floats, rewards: Floats) -> Floats:
        return np.asarray(np.log(np.abs(1 - rewards - means) + _LEAST_CHANCE))


@dataclass(frozen=True)
class Linear(Bandit):
    """A bandit whose action is a unit vector, and earns its dot product with `truth` plus noise."""

    noise_variance: float = 0.1

    def first_points(self, count: int, rng: Rng) -> Floats:
        """Draw points uniformly from the unit ball."""
        radii = rng.random((count, 1)) ** (1 / len(self.truth))
        return self.best_actions(rng.normal(size=(count, len(self.truth)))) * radii

    def project(self, points: Floats) -> Floats:
        return points  # the parameter space is unbounded

    def best_actions(self, chosen: Floats) -> Floats:
        return np.asarray(chosen / np.linalg.norm(chosen, axis=1, keepdims=True))

    def mean_rewards(self, points: Floats, actions: Floats) -> Floats:
        return (points @ actions[..., None])[..., 0]

    def observe(self, actions: Floats, rng: Rng) -> Floats:
        return self.true_rewards(actions) + rng.normal(0, self.noise_variance**0.5, len(actions))

    def log_likelihood(self, means: Floats, rewards: Floats) -> Floats:
        return -((rewards - means) ** 2) / (2 * self.noise_variance)


PROBLEMS: dict[str, Bandit] = {
    "bernoulli-10-close": Bernoulli(np.linspace(0.51, 0.60, 10)),
    "bernoulli-10-wide": Bernoulli(np.linspace(0.05, 0.50, 10)),
    "bernoulli-100-close": Bernoulli(np.linspace(0.5, 0.7, 100)),
    "bernoulli-100-wide": Bernoulli(np.linspace(0.3, 0.8, 100)),
    "max-bernoulli-10-close": Bernoulli(np.linspace(0.51, 0.60, 10), pulled=3),
    "max-bernoulli-10-wide": Bernoulli(np.linspace(0.05, 0.50, 10), pulled=3),
    "max-bernoulli-100": Bernoulli(np.linspace(0.3, 0.8, 100), pulled=5),
    "linear-10": Linear(np.full(10, 0.2)),
    "linear-100": Linear(np.full(100, 0.08)),
}


def particle_sampling(
    bandit: Bandit, points: Floats, rule: Regeneration | None, rng: Rng, noise: Rng
) -> Iterator[tuple[Any, Floats]]:
    """Play particle Thompson sampling (PTS), or with a regeneration `rule`, RPTS.

    Yield each step's actions, and the weights that chose them.
    """
    runs, log_weights = np.arange(len(points)), np.zeros(points.shape[:2])
    points = points.swapaxes(1, 2).copy().swapaxes(1, 2)  # each arm's values together in memory
    while True:
        weights = normalise(log_weights)
        for run in runs[rule.is_due(weights)] if rule else ():
            assert rule
            new = rule.apply(Particles(points[run], log_weights[run]), bandit.project, rng)
            points[run], log_weights[run], weights[run] = new.points, new.log_weights, new.weights
        actions = bandit.best_actions(points[runs, draw(weights, rng.random(len(runs)))])
        rewards = bandit.observe(actions, noise)
        log_weights += bandit.log_likelihood(bandit.mean_rewards(points, actions), rewards[:, None])
        yield actions, weights


def _beta_sampling(bandit: Bernoulli, runs: int, rng: Rng, noise: Rng) -> Iterator[Ints]:
    counts = np.ones((2, runs, len(bandit.truth)))
    while True:
        actions = bandit.best_actions(rng.beta(counts[1], counts[0]))
        counts[bandit.observe(actions, noise).astype(int), np.arange(runs), actions[:, 0]] += 1
        yield actions


def _kalman_sampling(bandit: Linear, runs: int, rng: Rng, noise: Rng) -> Iterator[Floats]:
    """Play exact Thompson sampling on a linear bandit, and yield each step's actions.

    The posterior is a Kalman filter from a standard normal prior, in Potter's square-root form:
    covariance = root @ root.T.
    """
    means = np.zeros((runs, len(bandit.truth)))
    roots = np.tile(np.eye(len(bandit.truth)), (runs, 1, 1))
    while True:
        actions = bandit.best_actions(means + (roots @ rng.normal(size=(*means.shape, 1)))[..., 0])
        seen = (actions[:, None] @ roots)[:, 0]
        variances = (seen * seen).sum(axis=1, keepdims=True) + bandit.noise_variance
        gains = (roots @ seen[..., None])[..., 0] / variances
        means += gains * (bandit.observe(actions, noise) - (means * actions).sum(axis=1))[:, None]
        roots -= (gains / (1 + np.sqrt(bandit.noise_variance / variances)))[..., None] * seen[
            :, None
        ]
        yield actions


def exact_sampling(bandit: Bandit) -> Callable[[int, Rng, Rng], Iterator[Any]] | None:
    """Return the exact Thompson sampler for this bandit, or None if there is none."""
    if isinstance(bandit, Linear):
        return partial(_kalman_sampling, bandit)
    if isinstance(bandit, Bernoulli) and bandit.pulled == 1:
        return partial(_beta_sampling, bandit)
    return None


def regret(bandit: Bandit, steps: int, learner: str, seeds: Sequence[int]) -> Floats:
    """Return the cumulative regret (seeds, steps) of `ts`, `pts-N` or `rpts-N` (N particles)."""
    rng, noise = derive_rng(seeds[0], "choices"), derive_rng(seeds[0], "noise")
    if learner == "ts" and (sampling := exact_sampling(bandit)):
        played = sampling(len(seeds), rng, noise)
    else:
        kind, _, count = learner.partition("-")
        points = np.array([bandit.first_points(int(count), derive_rng(s, "points")) for s in seeds])
        rule = Regeneration() if kind == "rpts" else None
        played = (actions for actions, _ in particle_sampling(bandit, points, rule, rng, noise))
    earned = np.array([bandit.true_rewards(actions) for actions in islice(played, steps)])
    best = bandit.true_rewards(bandit.best_actions(bandit.truth[None]))
    return np.cumsum(best - earned.T, axis=1)
