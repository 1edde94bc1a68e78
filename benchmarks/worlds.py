"""Networks of other shapes, with the paper's latencies."""

import numpy as np

from slicewise.schemas import Block, Domain
from slicewise_sim.worlds.base import World
from slicewise_sim.worlds.paper import PaperWorld

CELLS_PER_SITE, SITES = 4, 500


class _Reshaped(PaperWorld):
    def _reshape(self, domains: list[Domain]) -> None:
        World.__init__(self, domains, self.max_load_mbps, self.latency_scale_ms)


class PricedWorld(_Reshaped):
    """A world in which faster blocks cost more.

    With no `scatter`, the price is exactly linear in the mean latency.
    """

    def __init__(
        self, seed: int, domain_count: int, block_count: int, scatter: float = 0.3
    ) -> None:
        super().__init__(seed, domain_count, block_count)
        self.parameters = self.parameters * (0, 0.8) + (0, 0.1)
        factors = np.random.default_rng(seed).uniform(1 - scatter, 1 + scatter, len(self.keys))
        costs = iter(((10 - self.means_ms(0)) * factors).tolist())
        self._reshape(
            [
                Domain(name=d.name, blocks=[Block(name=b.name, cost=next(costs)) for b in d.blocks])
                for d in self.domains
            ]
        )


class SteadyWorld(_Reshaped):
    """3 × 10 blocks whose latency is narrow, and ignores the load. Faster blocks cost more."""

    def __init__(self, seed: int) -> None:
        super().__init__(seed, 3, 10)
        rng, self.max_load_mbps = np.random.default_rng(seed), 100
        blocks = [
            [Block(name=b.name, cost=1 + j + rng.uniform()) for j, b in enumerate(d.blocks)]
            for d in self.domains
        ]
        self._reshape(
            [Domain(name=d.name, blocks=b) for d, b in zip(self.domains, blocks, strict=True)]
        )

    def measure(self, block: int, load_mbps: float, rng: np.random.Generator) -> float:
        return (11 - block % 10) * (0.8 + 0.2 * rng.lognormal(0, 0.5))


class OperatorWorld(_Reshaped):
    """2,000 cells at 500 sites, each linked to two of 200 transport blocks, and 10 cores."""

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        rng = np.random.default_rng(seed)
        cells = [
            Block(
                name=f"cell{number}",
                labels={"site": f"s{number // CELLS_PER_SITE + 1}"},
                links=[f"link{link}" for link in rng.choice(200, 2, replace=False)],
            )
            for number in range(CELLS_PER_SITE * SITES)
        ]
        links = [Block(name=f"link{number}", cost=1 + number % 3) for number in range(200)]
        cores = [Block(name=f"core{number}", cost=1 + number % 4) for number in range(10)]
        named = {"ran": cells, "transport": links, "core": cores}
        self._reshape([Domain(name=name, blocks=blocks) for name, blocks in named.items()])
        self.parameters = rng.random((len(self.keys), 2))
