"""Which blocks a request's `where` and `area` leave open."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import shapely

from slicewise.errors import suggest
from slicewise.learning.arrays import Bools
from slicewise.schemas import Block
from slicewise.schemas.places import Area, Where


class Places:
    """An index of a network's blocks, by their labels and by the areas that they serve."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self._blocks = blocks
        self._labelled: dict[str, dict[str, list[int]]] = defaultdict(dict)
        for number, block in enumerate(blocks):
            for label, value in block.labels.items():
                self._labelled[label].setdefault(value, []).append(number)
        self._lacking: dict[str, Bools] = {}

    def unknown_in(self, where: Where) -> str | None:
        """Return an error message for the first label or value that no block has, or None."""
        for label, value in _pairs(where):
            if label not in self._labelled:
                hint = suggest(label, self._labelled) if self._labelled else "None has labels."
                return f"no block has the label {label!r}. {hint}"
            if value not in (known := self._labelled[label]):
                return f"no block has {label} = {value!r}. {suggest(value, known)}"
        return None

    def matching(self, where: Where) -> Bools:
        """Return a mask of the blocks that match `where`.

        A block that lacks a label matches any value that `where` gives for that label.
        """
        marked = np.ones(len(self._blocks), dtype=bool)
        for label in where.keys() & self._labelled.keys():
            if label not in self._lacking:
                self._lacking[label] = np.array([label not in b.labels for b in self._blocks])
            matches = self._lacking[label].copy()
            for _, value in _pairs({label: where[label]}):
                matches[self._labelled[label].get(value, [])] = True
            marked &= matches
        return marked

    @cached_property
    def _areas(self) -> tuple[shapely.STRtree, Bools]:
        shapes = [block.area.shape() if block.area else shapely.Polygon() for block in self._blocks]
        return shapely.STRtree(shapes), np.array([not block.area for block in self._blocks])

    def covering(self, area: Area, swapped: bool = False) -> Bools:
        """Return a mask of the blocks that cover an area, edges included.

        A block with no area covers everywhere. `swapped` exchanges longitude and latitude first.
        """
        (tree, unbounded), shape = self._areas, area.shape()
        if swapped:
            shape = shapely.transform(shape, np.fliplr)
        marked = unbounded.copy()
        marked[tree.query(shape, predicate="covered_by")] = True
        return marked


def _pairs(where: Mapping[str, str | list[str]]) -> Iterator[tuple[str, str]]:
    for label, values in where.items():
        for value in [values] if isinstance(values, str) else values:
            yield label, value
