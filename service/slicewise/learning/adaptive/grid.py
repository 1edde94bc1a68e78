"""An exact filter, on a grid, for a block whose parameters are drawn afresh now and then."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from slicewise.learning.arrays import Floats
from slicewise.learning.paper.beliefs import ExponentialState
from slicewise.learning.paper.model import likelihood
from slicewise.learning.paper.particles import Particles

_CHANGES_PER_STEP = 1e-5
_REPORTS_PER_PASS = 256


def _grid(rises: int, baselines: int) -> tuple[Floats, Floats]:
    """Return the centres (cells, 2) and areas of a grid over the parameters (rise, baseline).

    The arguments are the numbers of cells along each side. Cells shrink towards 0, where a mean is
    known best.
    """
    edges = [np.linspace(0, 1, count + 1) ** 1.5 for count in (rises, baselines)]
    centres = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges), indexing="ij")
    return np.stack(centres, axis=-1).reshape(-1, 2), np.outer(*map(np.diff, edges)).ravel()


POINTS, PRIOR = _grid(20, 28)


def change_chance(steps: Floats) -> Floats:
    """Return the chance that a block has changed over this many of the network's steps."""
    return -np.expm1(-_CHANGES_PER_STEP * np.maximum(steps, 0))


def filter_step(moments: Floats, chance: Floats, density: Floats) -> None:
    """Update moments (2, ..., cells) in place, for a possible change and then one report.

    `chance` (..., 1) is the chance of a change, and `density` (..., cells) is the report's
    likelihood in each cell.
    """
    moments *= 1 - chance
    moments[0] += chance * PRIOR
    moments[1] += moments[0]
    moments *= density
    moments *= 1 / moments[0].sum(axis=-1, keepdims=True)


@dataclass(frozen=True)
class GridState(ExponentialState):
    """A block's belief, as weights on a grid.

    `moments` (2, cells) has two rows: each cell's weight, and that weight times the expected number
    of reports since the last change.
    """

    moments: Floats
    reports: int
    last_step: float

    @classmethod
    def new(cls) -> "GridState":
        return cls(np.empty((0, 2)), np.array([PRIOR, np.zeros(len(PRIOR))]), 0, 0.0)

    @cached_property
    def belief(self) -> Particles:
        return Particles.weighted(POINTS, self.moments[0])

    @cached_property
    def run_length(self) -> float:
        """The expected number of reports since the block last changed."""
        return float(self.moments[1].sum())

    def with_reports(self, rows: Floats, steps: Floats) -> "GridState":
        """Return the state after rows (reports, 2) of scaled load and latency, at these steps."""
        answered = np.isfinite(rows[:, 1])
        usable, clock = rows[answered], [self.last_step, *steps[answered].tolist()]
        moments = self.moments.copy()
        chances = change_chance(np.maximum(np.diff(clock), 1))[:, None]
        for start in range(0, len(usable), _REPORTS_PER_PASS):
            part = slice(start, start + _REPORTS_PER_PASS)
            densities = likelihood(POINTS, usable[part, 0], usable[part, 1])
            for chance, density in zip(chances[part], densities, strict=True):
                filter_step(moments, chance, density)
        return GridState(self.recent_with(rows), moments, self.reports + len(usable), clock[-1])
