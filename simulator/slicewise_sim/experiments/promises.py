"""The promise replay: ask for promises step by step, and count those admitted and kept."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.signal import lfilter

from slicewise.toolkit import Floats, Ints, Layout, Rng, derive_rng
from slicewise.toolkit.learners import Chain, Choice, Demand, NetworkState, Reports, build_learner
from slicewise_sim.worlds.paper import BLOCK_NAMES
from slicewise_sim.worlds.realistic import SHAPES, Queue
from slicewise_sim.worlds.traces import Trace, TraceWorld

FIRST_PROBES = 200
SYNTHETIC_WORLDS = (*SHAPES, "queueing")
_LOAD_MBPS = 1.0
_MAX_LOAD_MBPS = 1000
_HINDSIGHT_DRAWS = 8000


@dataclass(frozen=True)
class Replay:
    """The input of one replay: the blocks' latencies and loads, and each step's target.

    `latencies_ms` and `carried_mbps` are arrays (FIRST_PROBES + steps, blocks). `carried_mbps` is
    the load of other traffic. `hindsight_ms` is the lowest target that each chain truly meets. It
    is an array (steps, chains), or (1, chains) if that target is the same at every step.
    """

    layout: Layout
    latencies_ms: Floats
    carried_mbps: Floats
    targets_ms: Floats
    reliability: float
    hindsight_ms: Floats

    @property
    def chain_costs(self) -> Floats:
        costs: Floats = self.layout.costs[self.layout.all_chains].sum(axis=1)
        return costs

    def hindsight_costs(self) -> Floats:
        """Return the cost of the cheapest chain that truly meets each target, or infinity."""
        admits = self.hindsight_ms <= self.targets_ms[:, None]
        costs: Floats = np.where(admits, self.chain_costs, np.inf).min(axis=1)
        return costs


def _quantiles_ms(layout: Layout, latencies_ms: Floats, reliability: float) -> Floats:
    totals_ms = latencies_ms[:, layout.all_chains].sum(axis=-1)
    quantiles: Floats = np.quantile(totals_ms, reliability, axis=0, method="higher")
    return quantiles


def trace_replay(
    traces: Sequence[Trace],
    steps: int,
    reliability: float,
    seed: int,
    targets_ms: tuple[float, float] | None,
) -> Replay:
    """Build a replay that plays each trace in order, wrapping at its end and ignoring loads."""
    world = TraceWorld(traces)
    latencies_ms = np.array([np.resize(t.latencies_ms, FIRST_PROBES + steps) for t in traces]).T
    hindsight_ms = _quantiles_ms(world.layout, latencies_ms[FIRST_PROBES:], reliability)
    targets = derive_rng(seed, "targets").uniform(*(targets_ms or world.targets_ms), steps)
    idle = np.zeros_like(latencies_ms)
    return Replay(world.layout, latencies_ms, idle, targets, reliability, hindsight_ms[None])


def synthetic_replay(world: str, steps: int, reliability: float, seed: int) -> Replay:
    """Build a replay of three domains of three blocks, with correlated samples of one shape.

    In `queueing`, others' load on the blocks swings widely, with peaks that rise from 30% to 95%
    of capacity, and hindsight knows each step's true distribution.
    """
    rng, count = derive_rng(seed, "replay", world), FIRST_PROBES + steps
    shape = "gamma" if world == "queueing" else world
    queues = [Queue.random(d, shape, rng) for d, names in BLOCK_NAMES.items() for _ in names]
    capacities_mbps = np.array([queue.capacity_mbps for queue in queues])
    fullness = np.zeros(count)
    if world == "queueing":
        swings = 0.6 + 0.4 * np.sin(2 * np.pi * np.arange(count) / rng.uniform(100, 300))
        fullness = np.linspace(0.3, 0.95, count) * swings

    def latencies_ms(normals: Floats, full: Floats | float) -> Floats:
        columns = zip(queues, normals, strict=True)
        return np.array([q.latencies_ms(z, full * q.capacity_mbps) for q, z in columns]).T

    normals = np.array([correlated_normals(queue.correlation, count, rng) for queue in queues])
    observed_ms = latencies_ms(normals, fullness)
    ranks = np.percentile(observed_ms, 95, axis=0).reshape(3, 3).argsort().argsort()
    layout = Layout((3, 3, 3), (3 - ranks.ravel()).astype(float), capacities_mbps)

    hindsight_ms = _quantiles_ms(layout, observed_ms[FIRST_PROBES:], reliability)[None]
    if world == "queueing":
        draws, grid = rng.normal(size=(len(queues), _HINDSIGHT_DRAWS)), np.linspace(0, 0.95, 96)
        true_ms = np.array(
            [_quantiles_ms(layout, latencies_ms(draws, g), reliability) for g in grid]
        )
        hindsight_ms = np.array([np.interp(fullness[FIRST_PROBES:], grid, c) for c in true_ms.T]).T
    # As in the trace replay, hindsight admits about seven requests in ten, and cost matters.
    lowest_ms, highest_ms = hindsight_ms.min(axis=1).mean(), hindsight_ms.max(axis=1).mean()
    targets_ms = lowest_ms + (highest_ms - lowest_ms) * rng.uniform(-0.45, 1.05, steps)
    carried_mbps = fullness[:, None] * capacities_mbps
    return Replay(layout, observed_ms, carried_mbps, targets_ms, reliability, hindsight_ms)


def correlated_normals(correlation: float, count: int, rng: Rng) -> Floats:
    """Draw standard normals, each with this correlation to the one before."""
    innovations = rng.normal(size=count) * np.r_[1, np.full(count - 1, np.sqrt(1 - correlation**2))]
    return np.asarray(lfilter([1], [1, -correlation], innovations), dtype=float)


class Promiser(Protocol):
    """A method that learns from samples, and decides which promises to make."""

    def learn(self, block: int, loads_mbps: Floats, latencies_ms: Floats) -> None: ...

    def admit(self, carried_mbps: Floats, target_ms: float) -> tuple[Chain, float] | None:
        """Return the chain on which to promise this target, and its `p_meet`, or None to refuse."""


class LearnerPromiser:
    """A promiser that uses one of the service's learners."""

    def __init__(self, replay: Replay, kind: str) -> None:
        scale_ms = 1.25 * float(np.median(replay.latencies_ms, axis=0).max())
        self._replay, self._rng = replay, np.random.default_rng(0)
        self._learner = build_learner(kind, _MAX_LOAD_MBPS, scale_ms)
        self._states = [self._learner.new_state(seed) for seed in range(len(replay.layout.costs))]

    def learn(self, block: int, loads_mbps: Floats, latencies_ms: Floats) -> None:
        reports = Reports.of_probes(latencies_ms, loads_mbps)
        self._states[block] = self._learner.update(self._states[block], reports)

    def admit(self, carried_mbps: Floats, target_ms: float) -> tuple[Chain, float] | None:
        network = NetworkState(self._replay.layout, self._states, carried_mbps)
        demand = Demand(_LOAD_MBPS, target_ms, self._replay.reliability)
        allowed = np.ones((1, len(self._states)), dtype=bool)
        [answer] = self._learner.decide(network, [demand], allowed, self._rng)
        return (answer.chain, answer.p_meet) if isinstance(answer, Choice) else None


class SlidingWindow:
    """The baseline promiser, which forecasts from each block's last 300 samples.

    It estimates a chain's latency by Monte Carlo, adding up one random sample from each block.
    """

    def __init__(self, replay: Replay) -> None:
        self._replay, self._rng = replay, np.random.default_rng(0)
        self._windows: list[deque[float]] = [deque(maxlen=300) for _ in replay.layout.costs]

    def learn(self, block: int, loads_mbps: Floats, latencies_ms: Floats) -> None:
        self._windows[block].extend(latencies_ms.tolist())

    def admit(self, carried_mbps: Floats, target_ms: float) -> tuple[Chain, float] | None:
        chains: Ints = self._replay.layout.all_chains
        draws_ms = np.array([self._rng.choice(np.array(window), 2000) for window in self._windows])
        p_meet = (draws_ms[chains].sum(axis=1) <= target_ms).mean(axis=1)
        costs = np.where(p_meet >= self._replay.reliability, self._replay.chain_costs, np.inf)
        best = np.lexsort([-p_meet, costs])[0]
        return (tuple(chains[best]), p_meet[best]) if costs[best] < np.inf else None


class Outcome(NamedTuple):
    """The results of a replay, with one entry for each step. A refused step's cost is infinite."""

    cost: Floats
    p_meet: Floats
    kept: Floats
    hindsight_cost: Floats


def run(replay: Replay, name: str) -> Outcome:
    """Play a replay with the learner of this name, or with the baseline, `window`."""
    promiser: Promiser = (
        SlidingWindow(replay) if name == "window" else LearnerPromiser(replay, name)
    )
    latencies_ms, carried_mbps = replay.latencies_ms, replay.carried_mbps
    block_count = latencies_ms.shape[1]
    for block in range(block_count):
        promiser.learn(
            block, carried_mbps[:FIRST_PROBES, block], latencies_ms[:FIRST_PROBES, block]
        )

    steps = len(replay.targets_ms)
    cost, p_meet, kept = np.full(steps, np.inf), np.zeros(steps), np.zeros(steps)
    for step, target_ms in enumerate(replay.targets_ms.tolist()):
        now_ms, now_mbps = latencies_ms[FIRST_PROBES + step], carried_mbps[FIRST_PROBES + step]
        if admitted := promiser.admit(now_mbps, target_ms):
            chain, p_meet[step] = list(admitted[0]), admitted[1]
            cost[step], kept[step] = (
                replay.layout.costs[chain].sum(),
                now_ms[chain].sum() <= target_ms,
            )
            for block in chain:
                promiser.learn(block, now_mbps[[block]] + _LOAD_MBPS, now_ms[[block]])
        probed = step % block_count
        promiser.learn(probed, now_mbps[[probed]], now_ms[[probed]])
    return Outcome(cost, p_meet, kept, replay.hindsight_costs())


class Figures(NamedTuple):
    """The summary of an outcome.

    `cost_ratio` is the promiser's cost divided by hindsight's, over the requests that both
    admitted.
    """

    admitted: float
    hindsight_admitted: float
    kept: float
    cost_ratio: float

    @classmethod
    def of(cls, outcome: Outcome) -> "Figures":
        admitted, could = np.isfinite(outcome.cost), np.isfinite(outcome.hindsight_cost)
        both = admitted & could
        return cls(
            float(admitted.mean()),
            float(could.mean()),
            float(outcome.kept[admitted].mean()) if admitted.any() else np.nan,
            float(outcome.cost[both].sum() / outcome.hindsight_cost[both].sum())
            if both.any()
            else np.nan,
        )
