"""The true reward of a sum of exponential latencies.

This module shares no mathematics with the learners, which invert a Laplace transform. Otherwise the
oracle would repeat any error of theirs, which would then never show as regret.
"""

import numpy as np
from scipy.linalg import expm

from slicewise.toolkit import Floats, Ints

_LARGEST_WEIGHTS = 1e7  # rounding then costs the closed form under 1e-8


def exact_rewards(means: Floats, chains: Ints) -> Floats:
    """Return the expected reward of each chain for each request, as an array (requests, chains).

    `means` (requests, blocks) holds each block's mean latency, divided by the request's target. The
    density of a chain's latency is a weighted sum of its blocks' densities, so its reward is the
    same weighted sum of their rewards.
    """
    alone = -means * np.expm1(-1 / means) - np.exp(-1 / means)
    hops = [means[:, blocks] for blocks in chains.T]
    rewards, sizes = np.zeros((2, len(means), len(chains)))
    with np.errstate(all="ignore"):
        for own, blocks in zip(hops, chains.T, strict=True):
            weights = np.ones_like(own)
            for other in (hop for hop in hops if hop is not own):
                weights *= own / (own - other)
            rewards += weights * alone[:, blocks]
            sizes += np.abs(weights)
    if (cancels := ~(sizes < _LARGEST_WEIGHTS)).any():  # where two means are close
        rewards[cancels] = _by_markov_chain(np.stack([hop[cancels] for hop in hops], axis=1))
    clipped: Floats = np.maximum(rewards, 0)
    return clipped


def _by_markov_chain(means: Floats) -> Floats:
    """Return the rewards for means (cases, hops), by a method that is stable for close means.

    A Markov chain that crosses the hops in turn gives F, the distribution function of the total
    latency. Integration by parts gives the reward as F(1) less the area under F from 0 to 1.
    """
    count = means.shape[1]
    generator, hops = np.zeros((len(means), count + 2, count + 2)), np.arange(count)
    generator[:, hops, hops], generator[:, hops, hops + 1] = -1 / means, 1 / means
    generator[:, count, count + 1] = 1  # the last state adds up the time since arriving
    rewards: Floats = np.subtract(*expm(generator)[:, 0, count:].T)
    return rewards
