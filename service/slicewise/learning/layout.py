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
    """Reservations are whole bits a second, so that adding and removing them never drifts."""
    return round(load_mbps * BPS_PER_MBPS)


def reservation_bps(load_mbps: float) -> int:
    """Rounded down, so that six sixths of a block fit in it. The margins undo binary rounding."""
    return int(load_mbps * BPS_PER_MBPS * (1 + 4e-16) + 1e-6)


def link_matrices(domains: Sequence[Mapping[str, Sequence[str] | None]]) -> tuple[Bools, ...]:
    """For `Layout.links`, from each block's name and the names that it reaches (None for all)."""
    found = []
    for domain, following in itertools.pairwise(domains):
        places = {name: place for place, name in enumerate(following)}
        found.append(links := np.zeros((len(domain), len(places)), dtype=bool))
        for row, names in zip(links, domain.values(), strict=True):
            row[[places[name] for name in names] if names else ...] = True
    return () if all(links.all() for links in found) else tuple(found)


@dataclass(frozen=True, eq=False)
class Layout:
    """Blocks in each domain, and each block's cost and capacity (infinite if it has none)."""

    domain_sizes: tuple[int, ...]
    costs: Floats
    capacities_mbps: Floats
    links: tuple[Bools, ...] = ()
    """For each domain but the last: (its blocks, the next one's). Empty if all are linked."""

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
        """Split (..., blocks)."""
        return [values[..., blocks.start : blocks.stop] for blocks in self.domains]

    def connects(self, chains: Ints) -> Bools:
        """Of chains (..., domains)."""
        places, connected = chains - self.domain_starts, np.ones(chains.shape[:-1], dtype=bool)
        for domain, links in enumerate(self.links):
            connected &= links[places[..., domain], places[..., domain + 1]]
        return connected

    def reached(self, marked: Bools) -> Bools:
        """The marked blocks that marked ones lead to from the first domain."""
        found = self.by_domain(marked.copy())
        for domain, (before, blocks) in enumerate(itertools.pairwise(found)):
            blocks &= self.links[domain][before].any(axis=0) if self.links else before.any()
        return np.concatenate(found)

    def on_routes(self, marked: Bools) -> Bools:
        """The marked blocks that lie on a connected chain of marked blocks."""
        if not self.links:
            return marked & np.logical_or.reduceat(marked, self.domain_starts).all()
        found = self.by_domain(self.reached(marked))
        for domain in reversed(range(len(found) - 1)):
            blocks, after = found[domain : domain + 2]
            blocks[blocks.copy()] = (self.links[domain][blocks] & after).any(axis=1)
        return np.concatenate(found)

    def parts_without(self, marked: Bools, blocks: Sequence[int]) -> list[Bools]:
        """Split the marked blocks into sets that hold each chain but those with all these blocks.

        The first set lacks the first block. The second keeps that block alone in its domain and
        lacks the second, and so on, so no chain is in two sets.
        """
        parts, rest = [], marked.copy()
        for block in blocks:
            parts.append(part := rest.copy())
            part[block] = False
            rest[self.domain_of == self.domain_of[block]], rest[block] = False, True
        return parts

    def sole_choices(self, marked: Bools) -> Bools:
        """Mark the blocks that every chain of marked blocks must pass through."""
        usable = self.on_routes(marked)
        return np.asarray(
            usable & (np.add.reduceat(usable, self.domain_starts, dtype=int) == 1)[self.domain_of]
        )

    def where_possible(self, preferred: Bools, among: Bools) -> Bools:
        """Mark the preferred blocks, and all those of a domain that has none of them `among`."""
        has_one = np.logical_or.reduceat(among & preferred, self.domain_starts)[self.domain_of]
        return np.asarray(preferred | ~has_one)

    def widest(self, room: Floats) -> Floats:
        """For each domain, the most room that one connected chain has on every block up to it."""
        widths = self.by_domain(room)
        for domain in range(len(widths) - 1):
            before, links = widths[domain], self.links[domain] if self.links else True
            reaching = np.where(links, before[:, None], -np.inf).max(axis=0)
            widths[domain + 1] = np.minimum(widths[domain + 1], reaching)
        return np.array([each.max() for each in widths])

    def part(self, marked: Bools) -> "Layout":
        """Only the marked blocks, numbered anew. Every domain must have one."""
        kept = self.by_domain(marked)
        return Layout(
            tuple(int(np.count_nonzero(blocks)) for blocks in kept),
            self.costs[marked],
            self.capacities_mbps[marked],
            tuple(links[kept[d]][:, kept[d + 1]] for d, links in enumerate(self.links)),
        )

    def lowest_chains(self, values: Floats) -> Ints:
        """The connected chain (..., domains) with the lowest sum of values (..., blocks)."""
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
