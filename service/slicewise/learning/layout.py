"""A network as learners see it: blocks numbered in order, grouped into domains."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from slicewise.learning.arrays import Bools, Floats, Ints

BPS_PER_MBPS = 1_000_000


def to_bps(load_mbps: float) -> int:
    """Reservations are whole bits a second, so that adding and removing them never drifts."""
    return round(load_mbps * BPS_PER_MBPS)


def reservation_bps(load_mbps: float) -> int:
    """Rounded down, so that six sixths of a block fit in it. The margins undo binary rounding."""
    return int(load_mbps * BPS_PER_MBPS * (1 + 4e-16) + 1e-6)


@dataclass(frozen=True)
class Layout:
    """Blocks in each domain, and each block's cost and capacity (infinite if it has none)."""

    domain_sizes: tuple[int, ...]
    costs: Floats
    capacities_mbps: Floats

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
    def chain_count(self) -> int:
        return math.prod(self.domain_sizes)

    @cached_property
    def all_chains(self) -> Ints:
        """Every chain, as block numbers (chains, domains)."""
        return np.array(list(itertools.product(*self.domains)))

    def domains_with(self, blocks: Bools) -> Bools:
        """For a mask (..., blocks): which domains (..., domains) hold a marked block?"""
        found: Bools = np.logical_or.reduceat(blocks, self.domain_starts, axis=-1)
        return found

    def lowest_per_domain(self, values: Floats) -> Ints:
        """The chain (..., domains) that takes each domain's lowest of values (..., blocks)."""
        picks = [values[..., d.start : d.stop].argmin(axis=-1) + d.start for d in self.domains]
        return np.stack(picks, axis=-1)
