"""The service's learners, playing many independent runs in step.

A single decision is mostly NumPy's call overhead, so the runs share their calls. The arithmetic
and the seeding are the service's own, and a test checks that both choose the same chains.
"""

import re
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from slicewise.toolkit import Floats, Ints
from slicewise.toolkit.learners import (
    Particles,
    Regeneration,
    best_gaussian_chains,
    block_seed,
    decision_rng,
    directed,
    draw,
    grid,
    likelihood,
    mean_latency,
    normalise,
    regenerate,
)
from slicewise_sim.worlds.base import World

LEARNER_PATTERN = re.compile(r"adaptive|(r?pts)(-system)?(?:-([2-9]|[1-9]\d{1,3}))?")


class Player(Protocol):
    """A learner that plays many runs at once. All values are in the paper's scaled units."""

    def choose(self, loads: Floats, deadlines: Floats) -> Ints:
        """Choose a chain for each run's request, and return them as an array (runs, domains)."""

    def learn(self, runs: Ints, blocks: Ints, loads: Floats, latencies: Floats) -> None:
        """Take one step's reports, in order of run and domain."""


def new_player(name: str, world: World, seeds: Sequence[int]) -> Player:
    """Build a player by name: `adaptive`, or one like `rpts`, `pts-10` or `rpts-system-100`."""
    match = LEARNER_PATTERN.fullmatch(name)
    assert match, name
    if name == "adaptive":
        return _AdaptivePlayer(world, seeds)
    rule = Regeneration() if match[1] == "rpts" else None
    return _ParticlePlayer(world, seeds, int(match[3] or 100), rule, per_system=bool(match[2]))


class _ParticlePlayer:
    """A player of PTS or RPTS.

    Each run has a set of particles for each block; or with `per_system`, one set whose particles
    cover every block.
    """

    def __init__(
        self,
        world: World,
        seeds: Sequence[int],
        count: int,
        rule: Regeneration | None,
        per_system: bool,
    ) -> None:
        self._layout, self._rule = world.layout, rule
        self._rngs = [decision_rng(seed, 0) for seed in seeds]
        self._allowed = np.ones((len(seeds), len(world.keys)), dtype=bool)
        self._blocks_per_set = len(world.keys) if per_system else 1
        keys = ["system"] if per_system else world.keys
        self._seeds = [block_seed(seed, key) for seed in seeds for key in keys]
        shape = (count, self._blocks_per_set, 2)
        self._points = np.array([np.random.default_rng(seed).random(shape) for seed in self._seeds])
        self._log_weights = np.zeros((len(self._seeds), count))
        self._weights = normalise(self._log_weights)
        self._regenerations = [0] * len(self._seeds)

    def choose(self, loads: Floats, deadlines: Floats) -> Ints:
        uniforms = np.array([rng.random(len(self._seeds) // len(loads)) for rng in self._rngs])
        drawn = draw(self._weights, uniforms.ravel())
        points = self._points[np.arange(len(drawn)), drawn].reshape(len(loads), -1, 2)
        means = mean_latency(points, loads[:, None]) / deadlines[:, None]
        return best_gaussian_chains(self._layout, means, np.ones(1), self._allowed)

    def learn(self, runs: Ints, blocks: Ints, loads: Floats, latencies: Floats) -> None:
        sets, places = np.divmod(runs * self._allowed.shape[1] + blocks, self._blocks_per_set)
        densities = likelihood(self._points[sets, :, places], loads, latencies)
        changed, starts = np.unique(sets, return_index=True)
        self._log_weights[changed] += np.add.reduceat(np.log(densities), starts)
        self._weights[changed] = weights = normalise(self._log_weights[changed])
        if self._rule:
            for due in changed[self._rule.is_due(weights)].tolist():
                self._regenerate(self._rule, due)

    def _regenerate(self, rule: Regeneration, number: int) -> None:
        points = self._points[number]
        old = Particles(points.reshape(len(points), -1), self._log_weights[number])
        new = regenerate(rule, old, self._seeds[number], self._regenerations[number])
        points[:] = new.points.reshape(points.shape)
        self._log_weights[number], self._weights[number] = new.log_weights, new.weights
        self._regenerations[number] += 1


class _AdaptivePlayer:
    def __init__(self, world: World, seeds: Sequence[int]) -> None:
        self._layout, shape = world.layout, (len(seeds), len(world.keys))
        self._rngs = [decision_rng(seed, 0) for seed in seeds]
        self._allowed = np.ones(shape, dtype=bool)
        self._moments = np.tile(grid.GridState.new().moments[:, None, None], (1, *shape, 1))
        self._run_lengths, self._last_steps = np.zeros(shape), np.zeros(shape)
        self._stakes = np.zeros((shape[0], 3, shape[1]))
        self._report_counts = np.zeros(len(seeds))

    def choose(self, loads: Floats, deadlines: Floats) -> Ints:
        layout, (runs, blocks) = self._layout, self._allowed.shape
        uniforms = np.array([rng.random((directed.UNIFORMS, blocks)) for rng in self._rngs])
        levels = directed.strata(uniforms).swapaxes(0, 1).reshape(-1, runs * blocks)
        drawn = draw(self._moments[0].reshape(runs * blocks, -1), levels)
        cells = drawn.reshape(-1, runs, blocks).swapaxes(0, 1)
        appraisal = directed.Appraisal(
            layout, cells, uniforms, loads, deadlines, np.ones(1), self._allowed
        )
        self._stakes = directed.remember(self._stakes, appraisal.losses(), 1)
        idle_steps = self._report_counts[:, None] / len(layout.domain_sizes) - self._last_steps
        return appraisal.best(directed.worths(layout, self._stakes, self._run_lengths, idle_steps))

    def learn(self, runs: Ints, blocks: Ints, loads: Floats, latencies: Floats) -> None:
        places_in_run = np.arange(len(runs)) - runs.searchsorted(runs)
        steps = (self._report_counts[runs] + places_in_run + 1) / len(self._layout.domain_sizes)
        chances = grid.change_chance(np.maximum(steps - self._last_steps[runs, blocks], 1))
        moments = self._moments[:, runs, blocks]
        grid.filter_step(moments, chances[:, None], likelihood(grid.POINTS, loads, latencies))
        self._moments[:, runs, blocks] = moments
        self._run_lengths[runs, blocks] = moments[1].sum(axis=-1)
        self._last_steps[runs, blocks] = steps
        self._report_counts += np.bincount(runs, minlength=len(self._report_counts))
