"""Rounds of slices on real queues. In each, the cheapest link fades, or is cut."""

import itertools
import math
import statistics
from collections import deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from slicewise.client import Client, SlicewiseError
from slicewise.schemas import Block, Domain, Network, Protection, SliceRequest
from slicewise.toolkit import UsageError, derive_rng, split_block_key
from slicewise_sim.packets.accounts import RELIABILITY, Accounts
from slicewise_sim.packets.manager import QueueManager
from slicewise_sim.packets.testbed import Sample, Testbed
from slicewise_sim.playing import Threads
from slicewise_sim.scoreboard import BlockTruth, Score, Truth
from slicewise_sim.simulation import Scenario

# Rates in Mbps, and costs. They are low so that Python can send and time every packet.
_BLOCKS = {
    "ran": {"small-cell": (10, 1), "macro": (12, 2)},
    "transport": {"microwave": (5, 1), "leased": (6, 2), "fibre": (8, 3)},
    "core": {"central": (10, 1), "edge": (12, 2)},
}
DOMAINS = [
    Domain(
        name=domain,
        blocks=[
            Block(name=name, capacity_mbps=mbps, cost=cost) for name, (mbps, cost) in blocks.items()
        ],
    )
    for domain, blocks in _BLOCKS.items()
]
_CHEAPEST_LINK, _FADE = "transport/microwave", 4
_SLICES_PER_ROUND, _LOAD_MBPS, _TARGETS_MS = 10, 0.2, (35, 50)
_LIFE_S, _FADE_AFTER_S, _REST_S = 45, 10, 5
_RECENT = 200


class Variant(NamedTuple):
    """One of the networks that run side by side for comparison. `suffix` ends its name."""

    suffix: str
    about: str
    reliability: float | None
    movable: bool
    protection: Protection | None = None
    cuts: bool = False
    """Whether the link is cut in each round. Otherwise it fades to a quarter of its rate."""


VARIANTS = (
    Variant("", "real packets, with promises and moves", RELIABILITY, True),
    Variant("-no-moves", "real packets, with promises but no moves", RELIABILITY, False),
    Variant("-no-promises", "real packets, with no promises", None, False),
)


def variants_with_a_cut(protection: Protection) -> tuple[Variant, ...]:
    return (
        Variant("", "real packets, with protection", RELIABILITY, True, protection, cuts=True),
        Variant("-unprotected", "real packets, with moves only", RELIABILITY, True, cuts=True),
    )


class PacketSimulation:
    def __init__(self, client: Client, scenario: Scenario, variant: Variant) -> None:
        self._client, self._scenario, self._variant = client, scenario, variant
        self._testbed = Testbed(DOMAINS, scenario.seed)
        self.network = scenario.network + variant.suffix
        self.keys = list(self._testbed.rates_mbps)
        self._managers = {
            d.name: QueueManager(client, self.network, d, self._testbed) for d in DOMAINS
        }
        self._threads, self._accounts, self._score = Threads(), Accounts(), Score()
        self._targets_ms: dict[str, float] = {}
        self._recent_ms: dict[str, deque[float]] = {key: deque(maxlen=_RECENT) for key in self.keys}
        self._faded: set[str] = set()
        self._cut: dict[str, bool] = {}

    def start(self, reset: bool) -> None:
        learner = self._scenario.learner
        document = Network(max_load_mbps=2, latency_scale_ms=20, learner=learner, domains=DOMAINS)
        self._client.apply(self.network, document, reset=reset)
        self._threads.run(self._take_samples)
        for manager in self._managers.values():
            manager.step()
            self._threads.repeat(manager.step)
            self._threads.repeat(manager.report)
        self._threads.run(self._play)

    def stop(self) -> None:
        self._threads.stopped.set()
        self._testbed.close()
        self._threads.stop()

    def score(self) -> Score:
        if self._testbed.has_stopped:
            raise UsageError("The process that holds the namespaces has stopped.")
        moves = next(iter(self._managers.values())).moves
        return self._score.model_copy(update=self._accounts.figures() | {"moves": moves})

    def truth(self) -> Truth:
        blocks = []
        for key in self.keys:
            domain, block = split_block_key(key)
            manager, recent_ms = self._managers[domain], self._recent_ms[key].copy()
            used = [key for keys, _ in manager.carried.copy().values() for key in keys]
            blocks.append(
                BlockTruth(
                    domain=domain,
                    block=block,
                    degraded=key in self._faded,
                    cut=self._cut.get(key, False),
                    traffic_share=used.count(key) / max(len(used), 1),
                    load_mbps=manager.load_mbps(key),
                    true_mean_ms=None,
                    measured_mean_ms=statistics.fmean(recent_ms) if recent_ms else None,
                )
            )
        return Truth(world="linux", network=self.network, about=self._variant.about, blocks=blocks)

    def true_curve(self, key: str, loads_mbps: Sequence[float]) -> list[tuple[float, float]]:
        """Return no points, since the true latency of real queues is unknown."""
        return []

    def degrade(self, key: str, factor: float | None) -> None:
        self._faded.add(key)
        self._testbed.set_rate(key, self._testbed.rates_mbps[key] / (factor or _FADE))

    def restore(self, key: str) -> None:
        self._faded.discard(key)
        self._testbed.set_rate(key, self._testbed.rates_mbps[key])

    def set_cut(self, key: str, is_cut: bool) -> None:
        self._cut[key] = is_cut
        self._testbed.set_cut(key, is_cut)

    def _take_samples(self) -> None:
        for sample in self._testbed.samples():
            for manager in self._managers.values():
                manager.note(sample)
            for key, latency_ms in (sample.hops | sample.backup_hops).items():
                self._recent_ms[key] += filter(None, [latency_ms])
            if target_ms := self._targets_ms.get(sample.flow):
                self._accounts.note(sample.flow, _end_to_end_ms(sample), target_ms)

    def _play(self) -> None:
        stopped, rng = self._threads.stopped, derive_rng(self._scenario.seed, "traffic")
        with ThreadPoolExecutor() as pool:
            list(pool.map(lambda manager: manager.try_blocks(stopped), self._managers.values()))
        numbers = itertools.islice(itertools.count(), self._scenario.steps)
        while self._scenario.requests_per_s and (
            batch := list(itertools.islice(numbers, _SLICES_PER_ROUND))
        ):
            if stopped.wait(1):
                return
            self._play_a_round([round(rng.uniform(*_TARGETS_MS)) for _ in batch])
        self._score.finished = bool(self._scenario.requests_per_s)

    def _play_a_round(self, targets_ms: list[int]) -> None:
        stopped, variant = self._threads.stopped, self._variant
        for target_ms in targets_ms:
            try:
                request = SliceRequest(
                    load_mbps=_LOAD_MBPS,
                    latency_ms=target_ms,
                    reliability=variant.reliability,
                    movable=variant.movable,
                    protection=variant.protection,
                    ttl_s=_LIFE_S,
                )
                self._targets_ms[self._client.place(self.network, request).id] = target_ms
                self._score.slices += 1
            except SlicewiseError as error:
                if error.status == 409:
                    self._score.refused += 1
                else:
                    self._threads.pause_after(error)
        stopped.wait(_FADE_AFTER_S)
        self.set_cut(_CHEAPEST_LINK, True) if variant.cuts else self.degrade(_CHEAPEST_LINK, _FADE)
        stopped.wait(_LIFE_S - _FADE_AFTER_S)
        self.set_cut(_CHEAPEST_LINK, False) if variant.cuts else self.restore(_CHEAPEST_LINK)
        ended, self._targets_ms = self._targets_ms, {}
        stopped.wait(_REST_S)
        for slice_id in ended:
            self._accounts.close(slice_id)


def _end_to_end_ms(sample: Sample) -> float:
    """Return the latency of the first copy to arrive."""
    copies = [list(hops.values()) for hops in (sample.hops, sample.backup_hops) if hops]
    return min(sum(math.inf if ms is None else ms for ms in hops_ms) for hops_ms in copies)
