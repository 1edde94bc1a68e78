"""A network as learners see it: blocks numbered in order, grouped into domains."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from slicewise.learning.arrays import Bools, Floats, Ints

BPS_PER_MBPS = 1_000_000
_Number = TypeVar("_Number", bound=np.generic)


def to_bps(load_mbps: float) -> int:
    """Convert a load to whole bits a second, so that sums of reservations never drift."""
    return round(load_mbps * BPS_PER_MBPS)


def reservation_bps(load_mbps: float) -> int:
    """Convert a slice's load to the whole bits a second that it reserves.

    It is rounded down, so that six sixths of a block fit in the block. The small margins undo
    floating-point error.
    """
    return int(load_mbps * BPS_PER_MBPS * (1 + 4e-16) + 1e-6)


def link_matrices(domains: Sequence[Mapping[str, Sequence[str] | None]]) -> tuple[Bools, ...]:
    """Build `Layout.links` from block names.

    Each domain maps a block's name to the names that it reaches in the next domain, or to None if
    it reaches them all.
    """
    found = []
    for domain, following in itertools.pairwise(domains):
        places = {name: place for place, name in enumerate(following)}
        found.append(links := np.zeros((len(domain), len(places)), dtype=bool))
        for row, names in zip(links, domain.values(), strict=True):
            row[[places[name] for name in names] if names else ...] = True
    return () if all(links.all() for links in found) else tuple(found)


@dataclass(frozen=True, eq=False)
class Layout:
    """A network's domains and links, and each block's cost and capacity (infinite if unlimited)."""

    domain_sizes: tuple[int, ...]
    costs: Floats
    capacities_mbps: Floats
    links: tuple[Bools, ...] = ()
    """A matrix for each domain but the last, of which blocks reach which in the next domain.

    The tuple is empty if every block reaches all of the next domain's.
    """

    @cached_property
    def domain_starts(self) -> Ints:
        return np.cumsum((0, *self.domain_sizes[:-1]))

    @cached_property
    def domain_of(self) -> Ints:
        return np.repeat(np.arange(len(self.domain_sizes)), self.domain_sizes)

    @cached_property
    def domains(self) -> list[range]:
        starts = self.domain_starts.tolist()
        return [range(a, a + size) for a, size in zip(starts, self.domain_sizes, strict=True)]

    @cached_property
    def chain_count(self) -> float:
        if not self.links:
            return math.prod(self.domain_sizes)
        return float(reduce(np.matmul, self.links, np.ones(self.domain_sizes[0])).sum())

    @cached_property
    def all_chains(self) -> Ints:
        """Every connected chain, as block numbers (chains, domains)."""
        if not self.links:
            return np.array(list(itertools.product(*self.domains)))
        places = np.arange(self.domain_sizes[0])[:, None]
        for links in self.links:
            rows, nexts = np.nonzero(links[places[:, -1]])
            places = np.column_stack([places[rows], nexts])
        return places + self.domain_starts

    def by_domain(self, values: NDArray[_Number]) -> list[NDArray[_Number]]:
        """Split values (..., blocks) into one view for each domain."""
        return [values[..., blocks.start : blocks.stop] for blocks in self.domains]

    def connects(self, chains: Ints) -> Bools:
        """Say for each chain (..., domains) whether every block in it is linked to the next."""
        places, connected = chains - self.domain_starts, np.ones(chains.shape[:-1], dtype=bool)
        for domain, links in enumerate(self.links):
            connected &= links[places[..., domain], places[..., domain + 1]]
        return connected

    def reached(self, marked: Bools) -> Bools:
        """Return the marked blocks that the first domain can reach through marked blocks."""
        found = self.by_domain(marked.copy())
        for domain, (before, blocks) in enumerate(itertools.pairwise(found)):
            blocks &= self.links[domain][before].any(axis=0) if self.links else before.any()
        return np.concatenate(found)

    def on_connected_chains(self, marked: Bools) -> Bools:
        """Return the marked blocks that lie on a connected chain of marked blocks."""
        if not self.links:
            return marked & np.logical_or.reduceat(marked, self.domain_starts).all()
        found = self.by_domain(self.reached(marked))
        for domain in reversed(range(len(found) - 1)):
            blocks, after = found[domain : domain + 2]
            blocks[blocks.copy()] = (self.links[domain][blocks] & after).any(axis=1)
        return np.concatenate(found)

    def parts_without(self, marked: Bools, blocks: Sequence[int]) -> list[Bools]:
        """Return masks that allow every chain of marked blocks, but none that uses all `blocks`.

        The masks may share blocks, but each allowed chain fits exactly one mask. The first mask
        leaves out `blocks[0]`. The second requires `blocks[0]` and leaves out `blocks[1]`, and so
        on.
        """
        parts, rest = [], marked.copy()
        for block in blocks:
            parts.append(part := rest.copy())
            part[block] = False
            rest[self.domain_of == self.domain_of[block]], rest[block] = False, True
        return parts

    def sole_choices(self, marked: Bools) -> Bools:
        """Mark the blocks that every chain of marked blocks must pass through."""
        usable = self.on_connected_chains(marked)
        return np.asarray(
            usable & (np.add.reduceat(usable, self.domain_starts, dtype=int) == 1)[self.domain_of]
        )

    def where_possible(self, preferred: Bools, among: Bools) -> Bools:
        """Mark the preferred blocks, or all of a domain's blocks if no preferred one is usable.

        `among` marks the usable blocks. The result may include blocks outside `among`.
        """
        has_one = np.logical_or.reduceat(among & preferred, self.domain_starts)[self.domain_of]
        return np.asarray(preferred | ~has_one)

    def widest(self, room: Floats) -> Floats:
        """Return, for each domain, the most room on any linked path from the start through it.

        A path's room is the least `room` of its blocks. The last figure is that of the best whole
        chain.
        """
        widths = self.by_domain(room)
        for domain in range(len(widths) - 1):
            before, links = widths[domain], self.links[domain] if self.links else True
            reaching = np.where(links, before[:, None], -np.inf).max(axis=0)
            widths[domain + 1] = np.minimum(widths[domain + 1], reaching)
        return np.array([each.max() for each in widths])

    def part(self, marked: Bools) -> "Layout":
        """Return a layout of only the marked blocks, numbered anew.

        Every domain must have a marked block.
        """
        kept = self.by_domain(marked)
        return Layout(
            tuple(int(np.count_nonzero(blocks)) for blocks in kept),
            self.costs[marked],
            self.capacities_mbps[marked],
            tuple(links[kept[d]][:, kept[d + 1]] for d, links in enumerate(self.links)),
        )

    def lowest_chains(self, values: Floats) -> Ints:
        """Return the connected chain whose blocks' values have the least sum, for each row.

        `values` has the shape (..., blocks), and the result has the shape (..., domains).
        """
        sums = self.by_domain(values)
        for domain, links in reversed(list(enumerate(self.links))):
            onward = np.where(links, sums[domain + 1][..., None, :], np.inf).min(axis=-1)
            sums[domain] = sums[domain] + onward
        places = [sums[0].argmin(axis=-1)]
        for domain, onward in enumerate(sums[1:]):
            is_linked = self.links[domain][places[-1]] if self.links else True
            places.append(np.where(is_linked, onward, np.inf).argmin(axis=-1))
        chains: Ints = np.stack(places, axis=-1) + self.domain_starts
        return chains
