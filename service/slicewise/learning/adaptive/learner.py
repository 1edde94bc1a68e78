"""The `adaptive` learner: exact rewards, directed exploration, and recovery from changes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from slicewise.learning.adaptive import directed
from slicewise.learning.adaptive.grid import POINTS, GridState
from slicewise.learning.arrays import Bools, Floats, Ints, Rng
from slicewise.learning.learner import RECENT_CHANGE_REPORTS, Condition, NetworkState, Reports
from slicewise.learning.paper.exponential import SAMPLES_PER_HISTOGRAM, ExponentialLearner
from slicewise.learning.paper.particles import draw


@dataclass(frozen=True)
class AdaptiveLearner(ExponentialLearner[GridState]):
    """Learns the paper's model on a fixed grid, and allows for blocks that change."""

    @property
    def points_per_block(self) -> int:
        return len(POINTS)

    def new_state(self, seed: int) -> GridState:
        return GridState.new()

    def load_state(self, fields: Mapping[str, Any]) -> GridState:
        state = GridState(**fields)
        state.check_recent()
        moments = state.moments
        if moments.shape != (2, len(POINTS)) or not ((moments >= 0) & (moments < np.inf)).all():
            raise ValueError("its weights do not fit the grid")
        if abs(moments[0].sum() - 1) > 1e-6:
            raise ValueError("its weights do not sum to 1")
        return state

    def update(self, state: GridState, reports: Reports) -> GridState:
        reports = reports.sampled(SAMPLES_PER_HISTOGRAM)
        return state.with_reports(self.scale_reports(reports), reports.step)

    def steady_reports(self, state: GridState) -> float:
        return state.run_length if state.run_length < state.reports / 2 - 1 else math.inf

    def condition(self, state: GridState) -> Condition:
        changed = state.run_length <= min(RECENT_CHANGE_REPORTS, state.reports / 2 - 1)
        return Condition(misfit=self.misfit(state), changed=changed)

    def choose(
        self, network: NetworkState, loads: Floats, deadlines: Floats, allowed: Bools, rng: Rng
    ) -> Ints:
        layout, states = network.layout, network.states
        facts = np.array([(s.run_length, s.last_step, s.delivered_share) for s in states])
        run_lengths, last_steps, delivered = facts.T
        uniforms = rng.random((len(loads), directed.UNIFORMS, len(states)))
        cells = draw(np.array([s.moments[0] for s in states]), directed.strata(uniforms))
        appraisal = directed.Appraisal(
            layout, cells, uniforms, loads, deadlines, delivered, allowed
        )

        stakes = network.memory.get("stakes", np.zeros((3, len(states))))
        stakes = directed.remember(stakes, appraisal.losses().mean(axis=0), len(loads))
        network.memory["stakes"] = stakes
        idle_steps = network.step - last_steps
        return appraisal.best(directed.worths(layout, stakes, run_lengths, idle_steps))
