"""What every world has: blocks, their true latency, and the requests that suit them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from slicewise.schemas import Domain, LearnerSettings, Network, SliceRequest
from slicewise.toolkit import Floats, Ints, Layout, Rng, block_key, link_matrices

_DRAWS = 1024
_DEFAULT_SLOWDOWN = 3.0


class World(ABC):
    """The true behaviour of a network's blocks, which the orchestrator has to learn.

    Blocks are numbered from 0, domain after domain. A lost probe has an infinite latency.
    """

    name: ClassVar[str]
    about: ClassVar[str]
    default_learner: ClassVar[str]
    is_probed: ClassVar[bool] = False
    """Whether domain managers probe idle blocks. In the paper they do not."""
    active_slices: ClassVar[int] = 40
    """About how many slices are active at once: each lives while this many more are requested."""

    def __init__(
        self, domains: Sequence[Domain], max_load_mbps: float, latency_scale_ms: float
    ) -> None:
        self.domains = list(domains)
        self.max_load_mbps, self.latency_scale_ms = max_load_mbps, latency_scale_ms
        self.keys = [block_key(d.name, block.name) for d in domains for block in d.blocks]
        self.numbers = {key: number for number, key in enumerate(self.keys)}
        self._blocks = blocks = [block for domain in domains for block in domain.blocks]
        self.layout = Layout(
            tuple(len(domain.blocks) for domain in domains),
            np.array([block.cost for block in blocks]),
            np.array([block.capacity_mbps or np.inf for block in blocks]),
            link_matrices([{b.name: b.links for b in domain.blocks} for domain in domains]),
        )
        self.slowdowns = np.ones(len(blocks))
        self.is_cut = np.zeros(len(blocks), dtype=bool)

    @abstractmethod
    def healthy_draws(self, block: int, load_mbps: float, count: int, rng: Rng) -> Floats:
        """Draw independent latencies of a block, as if it were not degraded."""

    @abstractmethod
    def next_request(self, rng: Rng) -> SliceRequest: ...

    def felt_load_mbps(self, slice_load_mbps: float, total_load_mbps: float) -> float:
        """Return the load on which a block's latency depends: by default, its total load."""
        return total_load_mbps

    def chains_at(self, where: Mapping[str, str | list[str]], chains: Ints) -> Ints:
        """Return the chains whose blocks all suit a request's `where`."""
        lists = {label: [v] if isinstance(v, str) else v for label, v in where.items()}
        matches = [
            all(value in lists.get(label, [value]) for label, value in block.labels.items())
            for block in self._blocks
        ]
        return chains.compress(np.array(matches)[chains].all(axis=1), axis=0)

    def network(self, learner: LearnerSettings) -> Network:
        return Network(
            max_load_mbps=self.max_load_mbps,
            latency_scale_ms=self.latency_scale_ms,
            learner=learner,
            domains=self.domains,
        )

    def draws(self, block: int, load_mbps: float, count: int, rng: Rng) -> Floats:
        """Draw independent latencies of a block, with its current slowdown."""
        return self.healthy_draws(block, load_mbps, count, rng) * float(self.slowdowns[block])

    def measure(self, block: int, load_mbps: float, rng: Rng) -> float:
        """Draw a block's next latency. A world whose samples depend on the last overrides this."""
        return float(self.draws(block, load_mbps, 1, rng)[0])

    def mean_ms(self, block: int, load_mbps: float) -> float:
        draws = self.draws(block, load_mbps, 8 * _DRAWS, np.random.default_rng(0))
        return float(draws[np.isfinite(draws)].mean())

    def rewards(self, chains: Ints, loads_mbps: Floats, latency_ms: float) -> Floats:
        """Return the true expected reward of each chain, given each block's load.

        `chains` is an array (chains, domains), and `latency_ms` is the slice's target. A sample
        earns its latency divided by the target, or nothing if it misses the target.
        """
        rng = np.random.default_rng(0)
        draws = np.array([self.draws(b, load, _DRAWS, rng) for b, load in enumerate(loads_mbps)])
        shares = draws[chains].sum(axis=1) / latency_ms
        rewards: Floats = np.where(shares <= 1, shares, 0).mean(axis=1)
        return rewards

    def degrade(self, block: int, factor: float | None = None) -> None:
        self.slowdowns[block] = factor or _DEFAULT_SLOWDOWN

    def restore(self, block: int) -> None:
        self.slowdowns[block] = 1
