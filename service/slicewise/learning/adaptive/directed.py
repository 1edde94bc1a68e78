"""Direct exploration towards the blocks whose reports are worth the most.

A chain's score is its expected reward plus the worth of its blocks' reports. That worth does not
depend on the request, while the reward given up does. So the learner explores on the requests that
have little at stake.
"""

import numpy as np

from slicewise.learning.adaptive.grid import POINTS, change_chance
from slicewise.learning.arrays import Bools, Floats, Ints
from slicewise.learning.layout import Layout
from slicewise.learning.paper.exponential_sums import contour_for
from slicewise.learning.paper.model import mean_latency
from slicewise.learning.search.scoring import best_chains, combine, reward_starts

_DRAWS = 12
_PRIOR_DRAWS = 2
UNIFORMS = _DRAWS + 1 + 2 * _PRIOR_DRAWS
"""The number of random numbers that one request takes for each block."""

_WORTH = 0.25
_HEAD_START_STEPS = 20
_STEPS_THAT_A_CHANGE_PAYS = 300
_STAKE_MEMORY = 100  # in decisions


def strata(uniforms: Floats) -> Floats:
    """Return evenly spaced quantile levels (requests, draws, blocks), shuffled for each block.

    This is stratified sampling: the draws at these levels cover a block's whole belief. `uniforms`
    (requests, UNIFORMS, blocks) holds the random numbers for the shuffle and for a common offset.
    """
    levels: Floats = (uniforms[:, :_DRAWS].argsort(axis=1) + uniforms[:, [_DRAWS]]) / _DRAWS
    return levels


class Appraisal:
    """The expected rewards of chains, for a batch of requests.

    They are averaged over grid `cells` (requests, draws, blocks) drawn from the blocks' beliefs.
    """

    def __init__(
        self,
        layout: Layout,
        cells: Ints,
        uniforms: Floats,
        loads: Floats,
        deadlines: Floats,
        delivered: Floats,
        allowed: Bools,
    ) -> None:
        self._layout, self._allowed = layout, allowed
        self._contour = contour_for(len(layout.domain_sizes))
        from_prior = uniforms[:, _DRAWS + 1 :].reshape(len(loads), _PRIOR_DRAWS, -1, 2)
        points = np.concatenate([POINTS[cells], from_prior], axis=1)
        means = mean_latency(points, loads[:, None, None]) / deadlines[:, None, None]
        self._means = means[:, :_DRAWS].mean(axis=1)
        self._transforms = self._contour.transform(means)
        if delivered.min() < 1:
            self._transforms *= delivered[:, None]
        self._expected = self._transforms[:, :_DRAWS].mean(axis=1)

    def best(self, bonuses: Floats) -> Ints:
        """Return each request's chain with the highest expected reward plus bonuses.

        `bonuses` has the shape (blocks,) or (requests, blocks).
        """
        bonuses = np.broadcast_to(bonuses, self._allowed.shape)

        def score(chains: Ints) -> Floats:
            rewards = self._contour.reward(combine(np.multiply, self._expected, chains))
            return rewards + combine(np.add, bonuses, chains)

        layout = self._layout
        return best_chains(layout, self._allowed, score, lambda: reward_starts(layout, self._means))

    def losses(self) -> Floats:
        """Return the reward (requests, 2, blocks) that is lost to uncertainty about each block.

        This is the expected gain from swapping the block into the chain with the highest expected
        reward, in the draws where the swap helps. Row 0 draws the block's parameters from its
        belief. Row 1 draws them from the prior, as if the block had changed unnoticed.
        """
        layout, leaders = self._layout, self.best(np.zeros(1))
        rows = np.arange(len(leaders))[:, None]
        led = self._expected[rows, leaders]
        others = (led.prod(axis=1)[:, None] / (led + 1e-300))[:, layout.domain_of]
        swapped_in = self._contour.reward(self._transforms * others[:, None])
        believed, changed = swapped_in[:, :_DRAWS], swapped_in[:, _DRAWS:]
        leading = np.take_along_axis(believed, leaders[:, None, layout.domain_of], axis=2)

        gains = np.maximum(believed - leading, 0) * self._allowed[:, None]
        known = gains.mean(axis=1)
        # Reports on a leading block bear on all its rivals, so it gets its domain's largest gain.
        known[rows, leaders] = np.maximum.reduceat(gains, layout.domain_starts, axis=2).mean(axis=1)
        unnoticed = np.maximum(changed - leading.mean(axis=1, keepdims=True), 0).mean(axis=1)
        return np.stack([known, unnoticed], axis=1)


def remember(stakes: Floats, losses: Floats, decisions: int) -> Floats:
    """Return the stakes (..., 3, blocks), updated with the losses of some more decisions.

    The stakes record how much reward has lately been lost to uncertainty about each block. Rows 0
    and 1 are decaying sums of the two rows of `Appraisal.losses`. Row 2 is their total weight, so
    dividing by it gives recent means.
    """
    kept = (1 - 1 / _STAKE_MEMORY) ** decisions
    latest = np.concatenate([losses, np.ones_like(losses[..., :1, :])], axis=-2)
    return kept * stakes + (1 - kept) * latest


def worths(layout: Layout, stakes: Floats, run_lengths: Floats, idle_steps: Floats) -> Floats:
    """Return what one more report on each block (..., blocks) is worth, in reward.

    The worth has two parts. The first is for learning: after n reports, the next removes about 1 /
    (n + 2) of the block's lost reward. No horizon is known, so the network is taken to stay as it
    is for as long again as it has so far. The second is for noticing a change, and grows with
    `idle_steps`, the steps since the block's last report.
    """
    known, unnoticed = (stakes[..., row, :] / stakes[..., 2, :] for row in (0, 1))
    ages = np.add.reduceat(run_lengths, layout.domain_starts, axis=-1).max(axis=-1, keepdims=True)
    learning: Floats = _WORTH * (ages + _HEAD_START_STEPS) * known / (run_lengths + 2)
    return learning + _STEPS_THAT_A_CHANGE_PAYS * change_chance(idle_steps) * unnoticed
