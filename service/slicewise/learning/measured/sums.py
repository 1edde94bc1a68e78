"""The distribution of a sum of independent latencies, by convolution.

Each term is put on a grid that starts at its own floor. The step is a power of two, chosen so that
what a target leaves above the floors is 127 to 254 steps. So the error is under 1% of that slack at
any scale and any chance, and what is worked out for one target serves all that are near it.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from slicewise.learning.arrays import Floats
from slicewise.learning.caching import remembered

NODES = 256  # budget: a convolution takes 15 µs
_FINEST = 1e-12  # of the floor: a target this near to it counts as the floor itself
_GRIDS_KEPT = 4  # budget: 2 KB each
_add_up = np.add.reduce  # as `sum`, without its wrapper
_NODE_NUMBERS = np.arange(NODES, dtype=float)


@dataclass(frozen=True, eq=False)
class Atoms:
    """A discrete distribution: values, and the chance of each.

    The chances may sum to less than 1. The remainder is the chance of a loss.
    """

    values: Floats
    chances: Floats


def step_for(slack_ms: float) -> float:
    """Return the smallest power of two that, as a step, fits this slack on the grid."""
    return float(2.0 ** math.ceil(math.log2(slack_ms / (NODES - 2))))


@dataclass(frozen=True, eq=False)
class Sum:
    """The distribution of a latency: one set of atoms in milliseconds, or the sum of two `Sum`s."""

    floor_ms: float
    span_ms: float
    delivered_share: float
    terms: "Atoms | tuple[Sum, Sum]"

    @classmethod
    def of(cls, atoms: Atoms) -> "Sum":
        floor_ms = float(atoms.values.min())
        return cls(
            floor_ms, float(atoms.values.max()) - floor_ms, float(atoms.chances.sum()), atoms
        )

    def __add__(self, other: "Sum") -> "Sum":
        delivered = self.delivered_share * other.delivered_share
        return Sum(
            self.floor_ms + other.floor_ms, self.span_ms + other.span_ms, delivered, (self, other)
        )

    @remembered(_GRIDS_KEPT)
    def on_grid(self, step_ms: float) -> Floats:
        """Return the chance at each node. An atom is shared by two nodes, so its mean is kept."""
        if not isinstance(self.terms, Atoms):
            first, second = self.terms
            return np.convolve(first.on_grid(step_ms), second.on_grid(step_ms))[:NODES]
        count = int(min(self.span_ms / step_ms + 2, NODES))  # fewer nodes make quicker sums
        places = np.minimum((self.terms.values - self.floor_ms) / step_ms, count)
        below = places.astype(np.intp)
        upper = self.terms.chances * (places - below)
        chances = np.asarray(np.bincount(below, self.terms.chances - upper, count)[:count], float)
        chances[1:] += np.bincount(below, upper, count)[: count - 1]
        return chances

    @cached_property
    def _least_slack_ms(self) -> float:
        return _FINEST * abs(self.floor_ms) + 1e-200

    def _within(self, target_ms: float) -> tuple[Floats, float, float]:
        """Return the chances at the nodes up to a target, the last node's share, and the step.

        The target cuts through the last node, and the share is the part that lies within it.
        """
        slack_ms = max(target_ms - self.floor_ms, 0) + self._least_slack_ms
        step_ms = step_for(slack_ms)
        last, share = divmod(slack_ms / step_ms + 0.5, 1)
        chances = self.on_grid(step_ms)
        return chances[: int(last) + 1], share if last < len(chances) else 1, step_ms

    def chance_within(self, target_ms: float) -> float:
        if target_ms < self.floor_ms - self._least_slack_ms:
            return 0.0
        chances, share, _ = self._within(target_ms)
        return min(float(_add_up(chances)) - (1 - share) * chances.item(-1), 1.0)

    def distribution(self, target_ms: float) -> tuple[Floats, Floats]:
        """Return the edges between the nodes up to a target, and the chance within each edge."""
        chances, _, step_ms = self._within(target_ms)
        edges_ms = self.floor_ms + step_ms * (np.arange(len(chances) + 1) - 0.5)
        return np.asarray(edges_ms), np.append(0, chances.cumsum())

    def reward(self, target_ms: float) -> float:
        """Return the expected reward: latency / target within the target, and otherwise 0."""
        if target_ms < self.floor_ms - self._least_slack_ms:
            return 0.0
        chances, _, step_ms = self._within(target_ms)
        above_ms = step_ms * float(chances @ _NODE_NUMBERS[: len(chances)])
        return min(max((self.floor_ms * float(_add_up(chances)) + above_ms) / target_ms, 0.0), 1.0)

    def lowest_target_ms(self, reliability: float, guess_ms: float) -> float:
        """Return the lowest target that is met with this reliability, or else infinity.

        The search starts at `guess_ms`. A good guess saves a grid or two.
        """
        if reliability >= self.delivered_share:
            return math.inf
        slack_ms, tried = (
            max(min(guess_ms - self.floor_ms, self.span_ms), self._least_slack_ms),
            set(),
        )
        while (step_ms := step_for(slack_ms)) not in tried and slack_ms < 64 * (
            self.span_ms + self._least_slack_ms
        ):
            tried.add(step_ms)
            chances = self.on_grid(step_ms)
            within = chances.cumsum()
            if (node := int(within.searchsorted(reliability))) == len(within):
                slack_ms = 2 * NODES * step_ms
            else:
                beyond = (within.item(node) - reliability) / chances.item(node)
                slack_ms = max(node + 0.5 - beyond, 1 / NODES) * step_ms
                slack_ms = max(slack_ms, self._least_slack_ms)
        # Grids of different steps may disagree a little, so make sure that the target would hold.
        for nudge in (1e-9, 0.004, 0.02, 0.1, 1):
            if (
                self.chance_within(target_ms := self.floor_ms + slack_ms * (1 + nudge))
                >= reliability
            ):
                return max(target_ms, 0.0)
        return math.inf
