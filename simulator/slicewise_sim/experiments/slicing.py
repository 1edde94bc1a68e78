"""The paper's slicing benchmark, run without a server.

A seed fixes the world, the requests and the noise, so two learners can be compared run by run.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from slicewise.toolkit import Floats, Ints, derive_rng
from slicewise.toolkit.learners import combine, gaussian_reward
from slicewise_sim.experiments.players import new_player
from slicewise_sim.worlds.oracle import exact_rewards
from slicewise_sim.worlds.paper import PaperWorld, mean_latency

_STEPS_SCORED_AT_ONCE = 500


@dataclass(frozen=True)
class Setting:
    steps: int = 2000
    domains: int = 3
    blocks: int = 3
    reward: Literal["gaussian", "exact"] = "gaussian"
    change_at: int | None = None
    """The step at which every true parameter is drawn again."""
    delay_steps: int = 0
    lost_share: float = 0


class Episode:
    """All that is random in one run, drawn ahead so that no learner's choices can shift it."""

    def __init__(self, setting: Setting, seed: int) -> None:
        self.setting, self.seed = setting, seed
        self.world = world = PaperWorld(seed, setting.domains, setting.blocks)
        shape = (setting.steps, setting.domains)
        loads, slack = derive_rng(seed, "traffic").random((setting.steps, 2)).T
        self.loads_mbps = loads * world.max_load_mbps
        self.targets_ms = (1 - slack) * world.latency_scale_ms
        self.noise = derive_rng(seed, "noise").exponential(size=shape)
        self.arrives = derive_rng(seed, "losses").random(shape) >= setting.lost_share
        means = mean_latency(world.parameters, loads[:, None])
        if (at := setting.change_at) is not None:
            changed = derive_rng(seed, "change").random(world.parameters.shape)
            means[at:] = mean_latency(changed, loads[at:, None])
        self.means_ms = means * world.latency_scale_ms

    def regret(self, chains: Ints | None) -> Floats:
        """Return the cumulative regret, at each step, of choosing these chains.

        `chains` is an array (steps, domains). If it is None, return the expected regret of choosing
        a chain at random.
        """
        layout, regret = self.world.layout, np.empty(self.setting.steps)
        for start in range(0, len(regret), _STEPS_SCORED_AT_ONCE):
            part = slice(start, start + _STEPS_SCORED_AT_ONCE)
            rewards = self._rewards(self.means_ms[part] / self.targets_ms[part, None])
            if chains is None:
                earned = rewards.mean(axis=1)
            else:
                offsets = tuple((chains[part] - layout.domain_starts).T)
                chosen = np.ravel_multi_index(offsets, layout.domain_sizes)
                earned = rewards[np.arange(len(rewards)), chosen]
            regret[part] = rewards.max(axis=1) - earned
        return regret.cumsum()

    def _rewards(self, means: Floats) -> Floats:
        chains = self.world.layout.all_chains
        if self.setting.reward == "exact":
            return exact_rewards(means, chains)
        mean, variance = (combine(np.add, moment, chains[None]) for moment in (means, means**2))
        return gaussian_reward(mean, variance, np.ones(1))


def play(episodes: Sequence[Episode], learner: str) -> Ints:
    """Play all episodes at once, and return the learner's chains (episodes, steps, domains)."""
    setting, world = episodes[0].setting, episodes[0].world
    player = new_player(learner, world, [episode.seed for episode in episodes])
    loads = np.array([episode.loads_mbps for episode in episodes]).T / world.max_load_mbps
    deadlines = np.array([episode.targets_ms for episode in episodes]).T / world.latency_scale_ms
    means = np.stack([episode.means_ms for episode in episodes], axis=1) / world.latency_scale_ms
    noise = np.stack([episode.noise for episode in episodes], axis=1)
    arrives = np.stack([episode.arrives for episode in episodes], axis=1)

    chains = np.empty(noise.shape, dtype=np.intp)
    for step in range(setting.steps):
        chains[step] = player.choose(loads[step], deadlines[step])
        if (past := step - setting.delay_steps) >= 0 and arrives[past].any():
            runs, domains = np.nonzero(arrives[past])
            blocks = chains[past, runs, domains]
            latencies = means[past, runs, blocks] * noise[past, runs, domains]
            player.learn(runs, blocks, loads[past, runs], latencies)
    return chains.swapaxes(0, 1)


def regret(setting: Setting, learner: str, seeds: Sequence[int]) -> Floats:
    """Return a learner's cumulative regret, as an array (seeds, steps).

    `learner` is `random`, or any name that `new_player` accepts.
    """
    episodes = [Episode(setting, seed) for seed in seeds]
    if learner == "random":
        return np.array([episode.regret(None) for episode in episodes])
    pairs = zip(episodes, play(episodes, learner), strict=True)
    return np.array([episode.regret(chains) for episode, chains in pairs])
