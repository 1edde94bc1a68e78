"""The paper's slicing benchmark, in process.

A seed fixes the world, the requests and the noise, so learners are compared in pairs.
"""

from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from slicewise.learning.arrays import Floats, Ints
from slicewise.learning.exponential import ExponentialLearner, mean_latency
from slicewise.learning.learner import Reports, Situation
from slicewise.learning.registry import build_learner
from slicewise.learning.rewards import gaussian_reward
from slicewise.learning.search import combine
from slicewise.learning.seeds import block_seed, decision_rng, derive_rng
from slicewise_sim.worlds.paper import PaperWorld, exact_rewards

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

    def latencies_ms(self, step: int, chain: Ints) -> Floats:
        latencies: Floats = self.means_ms[step, chain] * self.noise[step]
        return latencies

    def regret(self, chains: Ints | None) -> Floats:
        """The cumulative regret of the chains (steps, domains), or of a random choice."""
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


class Player(Protocol):
    def choose(self, load_mbps: float, target_ms: float) -> Ints: ...

    def learn(self, block: int, load_mbps: float, latency_ms: float) -> None: ...


class ServicePlayer:
    """One of the service's learners, seeded as the service seeds it."""

    def __init__(self, episode: Episode, kind: str, particles: int = 100) -> None:
        world = episode.world
        learner = build_learner(kind, world.max_load_mbps, world.latency_scale_ms, particles)
        assert isinstance(learner, ExponentialLearner)
        self._choose, self._update = learner.choose, learner.update
        self._world, self._rng = world, decision_rng(episode.seed, 0)
        self.states: list[Any] = [
            learner.new_state(block_seed(episode.seed, key)) for key in world.keys
        ]
        self._situation = Situation(world.layout, self.states, np.zeros(len(world.keys)))
        self._allowed = np.ones((1, len(world.keys)), dtype=bool)

    def choose(self, load_mbps: float, target_ms: float) -> Ints:
        loads = np.array([load_mbps / self._world.max_load_mbps])
        deadlines = np.array([target_ms / self._world.latency_scale_ms])
        return self._choose(self._situation, loads, deadlines, self._allowed, self._rng).ravel()

    def learn(self, block: int, load_mbps: float, latency_ms: float) -> None:
        reports = Reports(*np.array([[latency_ms], [load_mbps], [load_mbps], [0.0]]))
        self.states[block] = self._update(self.states[block], reports)


def play(episode: Episode, player: Player) -> Ints:
    """The chains (steps, domains) that a player chooses."""
    setting = episode.setting
    chains = np.empty((setting.steps, setting.domains), dtype=np.intp)
    for step in range(setting.steps):
        chains[step] = player.choose(episode.loads_mbps[step], episode.targets_ms[step])
        if (past := step - setting.delay_steps) >= 0:
            chain, arrives = chains[past], episode.arrives[past]
            latencies_ms = episode.latencies_ms(past, chain)
            for block, latency_ms in zip(chain[arrives], latencies_ms[arrives], strict=True):
                player.learn(block, episode.loads_mbps[past], latency_ms)
    return chains
