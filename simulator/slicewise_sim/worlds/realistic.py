"""A synthetic world shaped like real networks: floors, tails, queueing, memory and shifts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from slicewise.schemas import Block, Domain, SliceRequest
from slicewise.toolkit import Floats, Rng, derive_rng
from slicewise_sim.worlds.base import World
from slicewise_sim.worlds.paper import BLOCK_NAMES


def _bimodal(normals: Floats) -> Floats:
    return np.where(normals < 0.9, 0.6, 2.8) + 0.12 * normals.clip(-4, 4)


_NORMALS = np.linspace(-6, 6, 1201)
_GAMMAS = special.gammaincinv(2, special.ndtr(_NORMALS)) / 2  # a table, because this is slow

Shape = Callable[[Floats], Floats]
SHAPES: dict[str, Shape] = {
    "gamma": lambda normals: np.interp(normals, _NORMALS, _GAMMAS),
    "lognormal": lambda normals: np.exp(0.8 * normals - 0.32),
    "bimodal": _bimodal,
    "pareto": lambda normals: 0.8 * (special.ndtr(-normals) ** (-1 / 1.8) - 1),
}
"""The shapes of jitter. Each turns standard normals into positive values with a mean near 1."""

_FLOORS_MS = {"ran": (5, 12), "transport": (2, 8), "core": (0.3, 2)}
_SHIFTS_PER_SAMPLE = 1 / 2500


@dataclass(frozen=True)
class Queue:
    """One block's latency: a floor, plus jitter that grows like a queue as the block fills."""

    floor_ms: float
    jitter_ms: float
    shape: Shape
    capacity_mbps: float
    correlation: float
    loss_share: float

    @classmethod
    def random(cls, domain: str, shape: str, rng: Rng) -> "Queue":
        floor_ms = rng.uniform(*_FLOORS_MS[domain])
        return cls(
            floor_ms=floor_ms,
            jitter_ms=floor_ms * rng.uniform(0.05, 0.3),
            shape=SHAPES[shape],
            capacity_mbps=100 * float(rng.integers(20, 50)),
            correlation=rng.uniform(0.4, 0.9),
            loss_share=rng.uniform(0, 0.002),
        )

    def latencies_ms(self, normals: Floats, load_mbps: Floats | float) -> Floats:
        slowdown = 1 / np.maximum(1 - load_mbps / self.capacity_mbps, 0.03)
        latencies_ms: Floats = self.floor_ms + self.jitter_ms * slowdown * self.shape(normals)
        return latencies_ms

    def next_normal(self, last: float, rng: Rng) -> float:
        """Draw the standard normal that follows `last`, with this block's correlation."""
        return self.correlation * last + float(np.sqrt(1 - self.correlation**2)) * rng.normal()


class RealisticWorld(World):
    name = "realistic"
    about = "simulated latency with floors, tails and queues"
    default_learner = "measured"
    is_probed = True
    places: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    """The labels and links to give each block, by the block's name."""

    def __init__(self, seed: int) -> None:
        rng = derive_rng(seed, "realistic world")
        self.queues: list[Queue] = []
        domains = []
        for domain, names in BLOCK_NAMES.items():
            queues = [Queue.random(domain, rng.choice(list(SHAPES)), rng) for _ in names]
            slowest_first = sorted(queues, key=lambda q: -q.floor_ms - 3 * q.jitter_ms)
            blocks = [
                Block(
                    name=name,
                    capacity_mbps=q.capacity_mbps,
                    cost=slowest_first.index(q) + 1,
                    **self.places.get(name, {}),
                )
                for name, q in zip(names, queues, strict=True)
            ]
            domains.append(Domain(name=domain, blocks=blocks))
            self.queues += queues
        super().__init__(domains, max_load_mbps=2000, latency_scale_ms=20)
        self._normals = np.zeros(len(self.queues))
        self._levels = np.ones(len(self.queues))
        typical_ms = np.array([queue.floor_ms + queue.jitter_ms for queue in self.queues])
        self._typical_ms = float(typical_ms.mean()) * len(domains)

    def healthy_draws(self, block: int, load_mbps: float, count: int, rng: Rng) -> Floats:
        latencies_ms = self.queues[block].latencies_ms(rng.normal(size=count), load_mbps)
        lost = rng.random(count) < self.queues[block].loss_share
        return np.where(lost, np.inf, latencies_ms * self._levels[block])

    def measure(self, block: int, load_mbps: float, rng: Rng) -> float:
        queue = self.queues[block]
        self._normals[block] = queue.next_normal(self._normals[block], rng)
        if rng.random() < _SHIFTS_PER_SAMPLE:
            self._levels[block] = rng.uniform(0.85, 1.35)
        if rng.random() < queue.loss_share:
            return np.inf
        latency_ms = queue.latencies_ms(self._normals[[block]], load_mbps)[0]
        return float(latency_ms * self._levels[block] * self.slowdowns[block])

    def next_request(self, rng: Rng) -> SliceRequest:
        return SliceRequest(
            load_mbps=round(rng.uniform(10, 100)),
            latency_ms=round(self._typical_ms * rng.uniform(1, 2), 1),
        )
