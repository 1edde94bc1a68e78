"""Which particles survive under PTS on a Bernoulli bandit: the paper's drift analysis."""

import itertools

import numpy as np
from scipy.special import rel_entr

from slicewise.toolkit import Floats, derive_rng
from slicewise_sim.experiments.bandits import Bernoulli, particle_sampling


def divergences(truth: Floats, points: Floats) -> Floats:
    """Return each particle's KL divergence from the truth on each arm, as (particles, arms)."""
    return np.asarray(rel_entr(truth, points) + rel_entr(1 - truth, 1 - points), dtype=float)


def drift_matrix(truth: Floats, points: Floats) -> Floats:
    """Return the matrix whose entry (i, j) is the drift of j's log-weight while i is chosen."""
    drifts: Floats = -divergences(truth, points)[:, points.argmax(axis=1)].T
    return drifts


def divergence_lines(truth: Floats, points: Floats, shares: Floats) -> Floats:
    """Return each particle's mean divergence (shares, particles) on a bandit with two arms.

    `shares` are the shares of the pulls that go to the first arm.
    """
    return np.array([shares, 1 - shares]).T @ divergences(truth, points).T


def contraction_set(truth: Floats, points: Floats) -> dict[float, tuple[int, ...]]:
    """Find the states in which PTS can settle on a bandit with two arms.

    Each key of the result is the share of pulls that go to the first arm in one such state. Its
    value holds the numbers of the particles that survive in that state.
    """
    first, second = divergences(truth, points).T
    pulls_first = points.argmax(axis=1) == 0
    found: dict[float, tuple[int, ...]] = {}
    if not pulls_first[second.argmin()]:
        found[0.0] = (int(second.argmin()),)
    for i, j in itertools.product(np.flatnonzero(pulls_first), np.flatnonzero(~pulls_first)):
        if first[i] > first[j] and second[i] < second[j]:  # each favours the other's arm
            share = (second[j] - second[i]) / (first[i] - first[j] + second[j] - second[i])
            if divergence_lines(truth, points, np.array([share])).argmin() in (i, j):
                found[float(share)] = (int(i), int(j))
    if pulls_first[first.argmin()]:
        found[1.0] = (int(first.argmin()),)
    return found


def run(truth: Floats, points: Floats, steps: int, runs: int, seed: int) -> tuple[Floats, Floats]:
    """Play PTS, and return the first arm's running share of pulls and the particles' weights.

    Their shapes are (runs, steps) and (runs, steps, particles).
    """
    rngs = derive_rng(seed, "choices"), derive_rng(seed, "noise")
    sampling = particle_sampling(Bernoulli(truth), np.array([points] * runs), None, *rngs)
    actions, weights = (
        np.stack(parts, axis=1) for parts in zip(*itertools.islice(sampling, steps), strict=True)
    )
    return np.cumsum(actions[..., 0] == 0, axis=1) / np.arange(1, steps + 1), weights
