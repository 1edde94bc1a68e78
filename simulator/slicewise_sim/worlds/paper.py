"""The paper's world: exponential latency, with hidden parameters uniform on [0, 1]²."""

import numpy as np

from slicewise.schemas import Block, Domain, SliceRequest
from slicewise.toolkit import Floats, Ints, Rng, derive_rng
from slicewise_sim.worlds.base import World
from slicewise_sim.worlds.oracle import exact_rewards

BLOCK_NAMES: dict[str, tuple[str, ...]] = {
    "ran": ("macro", "small-cell", "indoor"),
    "transport": ("fibre", "microwave", "leased"),
    "core": ("edge", "regional", "central"),
}


class PaperWorld(World):
    name = "paper"
    about = "simulated blocks whose latency it must learn"
    default_learner = "rpts"

    def __init__(self, seed: int, domain_count: int = 3, blocks_per_domain: int = 3) -> None:
        super().__init__(_domains(domain_count, blocks_per_domain), 20_000, 10)
        self.parameters = derive_rng(seed, "world").random((len(self.keys), 2))

    def felt_load_mbps(self, slice_load_mbps: float, total_load_mbps: float) -> float:
        return slice_load_mbps

    def healthy_draws(self, block: int, load_mbps: float, count: int, rng: Rng) -> Floats:
        mean = mean_latency(self.parameters[block], load_mbps / self.max_load_mbps)
        return rng.exponential(float(mean) * self.latency_scale_ms, count)

    def next_request(self, rng: Rng) -> SliceRequest:
        load, slack = rng.random(2).tolist()
        return SliceRequest(
            load_mbps=load * self.max_load_mbps, latency_ms=(1 - slack) * self.latency_scale_ms
        )

    def means_ms(self, loads_mbps: Floats | float) -> Floats:
        means = mean_latency(self.parameters, loads_mbps / self.max_load_mbps)
        return means * self.latency_scale_ms * self.slowdowns

    def mean_ms(self, block: int, load_mbps: float) -> float:
        return float(self.means_ms(load_mbps)[block])

    def rewards(self, chains: Ints, loads_mbps: Floats, latency_ms: float) -> Floats:
        return exact_rewards(self.means_ms(loads_mbps)[None] / latency_ms, chains).ravel()

    def degrade(self, block: int, factor: float | None = None) -> None:
        """Slow a block down.

        By default it gets as slow as the latency scale allows, so that the paper's model still
        holds.
        """
        super().degrade(block, factor or 1 / float(self.parameters[block].max()))


class EverydayPaperWorld(PaperWorld):
    """The paper's blocks, with loads that a cell could carry and targets that can be met.

    The paper's own targets are on the scale of a single block's mean latency, so a chain of three
    blocks misses them four times in five.
    """

    active_slices = 8

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self.max_load_mbps = 200

    def next_request(self, rng: Rng) -> SliceRequest:
        return SliceRequest(
            load_mbps=round(rng.random() * self.max_load_mbps, 1),
            latency_ms=round(rng.uniform(1, 2) * self.latency_scale_ms, 1),
        )


def mean_latency(parameters: Floats, load: Floats | float) -> Floats:
    """Return the paper's mean latency for parameters (..., 2) and a load, all scaled to [0, 1]."""
    return np.maximum(parameters[..., 0] * load + parameters[..., 1], 1e-9)


def _domains(domain_count: int, blocks_per_domain: int) -> list[Domain]:
    names = BLOCK_NAMES
    if (domain_count, blocks_per_domain) != (3, 3):
        blocks = tuple(f"b{number + 1}" for number in range(blocks_per_domain))
        names = {f"d{number + 1}": blocks for number in range(domain_count)}
    return [
        Domain(name=domain, blocks=[Block(name=block) for block in blocks])
        for domain, blocks in names.items()
    ]
