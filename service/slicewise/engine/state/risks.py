"""Which blocks may fail together, because they list the same risk."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from slicewise.learning.arrays import Bools
from slicewise.learning.promises.routes import Route, shared_by
from slicewise.schemas import Block


class Risks:
    """The risks that each block of a network lists."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self._risks = [block.risks for block in blocks]

    def of(self, blocks: Iterable[int]) -> set[str]:
        """Return every risk that any of these blocks lists."""
        return {risk for block in blocks for risk in self._risks[block]}

    def common_to(self, route: Route) -> list[str]:
        """Return the risks that both chains of a pair list. A block in both chains is ignored."""
        first, second = (self.of(set(chain) - set(shared_by(route))) for chain in route)
        return sorted(first & second)

    def exposed_to(self, risks: set[str]) -> Bools:
        """Return a mask of the blocks that list any of these risks."""
        return np.array([not risks.isdisjoint(own) for own in self._risks])

    def clashes(self, blocks: Sequence[int], is_shared: Bools) -> Bools:
        """Return a matrix of the blocks that may not be on opposite chains of a pair.

        Rows, columns and `is_shared` follow the order of `blocks`. A block clashes with itself, and
        with any block that lists one of its risks. `is_shared` marks the blocks that both chains
        must use, and those blocks clash with nothing.
        """
        found, places = np.eye(len(blocks), dtype=bool), defaultdict(list)
        for place, block in enumerate(blocks):
            for risk in self._risks[block]:
                places[risk].append(place)
        for group in places.values():
            found[np.ix_(group, group)] = True
        return found & ~is_shared & ~is_shared[:, None]
