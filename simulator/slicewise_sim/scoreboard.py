"""What only the simulator can know: the truth, the regret, and whether promises were kept."""

import math
import threading
from collections import deque

import numpy as np
from pydantic import BaseModel, Field

from slicewise.schemas import Event, Slice
from slicewise.toolkit import block_key, split_block_key
from slicewise_sim.worlds.base import World

_MOST_CHAINS = 1000
_HISTORY_POINTS = 200
_RECENT = 200


class RegretPoint(BaseModel):
    """The running totals of `Score` after some number of slices."""

    slices: int
    regret: float
    random_regret: float
    oracle_reward: float


class Score(BaseModel):
    """How well the orchestrator has done on one network so far.

    Regret is the best chain's expected reward less the chosen one's, summed over slices, so an
    oracle has none. Slices with a promise are chosen by cost, and count under promises instead.
    """

    slices: int = 0
    regret: float = 0
    random_regret: float = Field(0, description="What a random chain would have lost.")
    oracle_reward: float = Field(0, description="What the best chain would have earned.")
    promises_made: int = 0
    promises_kept: int = 0
    refused: int = 0
    slas: int = Field(0, description="The long-lived slices so far, ended or not.")
    slas_met: int = Field(0, description="Those with 95% of their samples within target, so far.")
    moves: int = 0
    frames: int = Field(0, description="Of the slices, that were timed. Only on real packets.")
    frames_lost: int = Field(0, description="Those of which no copy arrived.")
    history: list[RegretPoint] = []
    finished: bool = Field(False, description="All `--steps` are placed and reported.")


class BlockTruth(BaseModel):
    domain: str
    block: str
    degraded: bool
    cut: bool = Field(False, description="It loses every packet.")
    traffic_share: float = Field(description="Of the latest slices.")
    load_mbps: float = Field(description="The mean load of its latest measurements.")
    true_mean_ms: float | None = Field(description="At that load. Null on real packets.")
    measured_mean_ms: float | None = Field(description="Over its latest measurements.")


class Truth(BaseModel):
    world: str
    network: str
    about: str = Field(description="The world, in a few words.")
    blocks: list[BlockTruth]


class Scoreboard:
    """The keeper of a simulation's score and loads, shared by the domain managers' threads."""

    def __init__(self, world: World) -> None:
        self._world, self._lock = world, threading.Lock()
        self._score = Score()
        self._history_step = 1
        self._latencies_ms: dict[str, list[tuple[float, float]]] = {}
        self._recent_chains: deque[list[int]] = deque(maxlen=_RECENT)
        self._recent: list[deque[tuple[float, float]]] = [deque(maxlen=_RECENT) for _ in world.keys]
        self.reserved_mbps = np.zeros(len(world.keys))
        layout = world.layout
        if layout.chain_count <= _MOST_CHAINS:
            self._chains = layout.all_chains
        else:  # the oracle is then the best of a fixed sample
            shape = (_MOST_CHAINS, len(layout.domain_sizes))
            offsets = np.random.default_rng(0).integers(layout.domain_sizes, size=shape)
            self._chains = layout.domain_starts + offsets

    def note_measurement(self, block: int, load_mbps: float, latency_ms: float) -> None:
        if math.isfinite(latency_ms):
            with self._lock:
                self._recent[block].append((load_mbps, latency_ms))

    def note_event(self, event: Event) -> None:
        """Add an event to the score, if it is a move or the end of a movable slice with an SLA.

        Every domain's manager sees the event, but only one may pass it here, or it would count more
        than once.
        """
        with self._lock:
            self._score.moves += event.type == "moved"
            if event.slice.ended_at and (met := event.slice.sla.met) is not None:
                self._score.slas += event.slice.movable
                self._score.slas_met += event.slice.movable and met

    def note_refusal(self) -> None:
        with self._lock:
            self._score.refused += 1

    def note_hop(self, placed: Slice, latencies_ms: tuple[float, float]) -> None:
        """Note one domain's latency on a new slice's chain and backup.

        The slice is scored once every domain has given its latencies.
        """
        with self._lock:
            hops_ms = self._latencies_ms.setdefault(placed.id, [])
            hops_ms.append(latencies_ms)
            if len(hops_ms) < len(placed.chain):
                return
            del self._latencies_ms[placed.id]
            chain = [self._world.numbers[block_key(hop.domain, hop.block)] for hop in placed.chain]
            self._recent_chains.append(chain)
            if placed.reliability is None:
                self._add_regret(placed, chain)
            else:
                self._score.promises_made += 1
                self._score.promises_kept += (
                    np.sum(hops_ms, axis=0).min().item() <= placed.latency_ms
                )

    def _add_regret(self, placed: Slice, chain: list[int]) -> None:
        world, score = self._world, self._score
        totals_mbps = self.reserved_mbps + placed.load_mbps
        totals_mbps[chain] -= placed.load_mbps  # already reserved there
        loads_mbps = np.array([world.felt_load_mbps(placed.load_mbps, t) for t in totals_mbps])
        rivals = world.chains_at(placed.where, self._chains) if placed.where else self._chains
        chains = np.vstack([rivals, chain])
        rewards = world.rewards(chains, loads_mbps, placed.latency_ms)
        rewards[world.is_cut[chains].any(axis=1)] = 0
        best = float(rewards.max())
        score.slices += 1
        score.oracle_reward += best
        score.regret += best - float(rewards[-1])
        score.random_regret += best - float(rewards[:-1].mean())
        if score.slices % self._history_step == 0:
            score.history.append(RegretPoint.model_validate(score, from_attributes=True))
        if len(score.history) >= _HISTORY_POINTS:
            score.history, self._history_step = score.history[1::2], 2 * self._history_step

    def score(self) -> Score:
        with self._lock:
            return self._score.model_copy(update={"history": list(self._score.history)})

    def truth(self) -> list[BlockTruth]:
        with self._lock:
            recent = [np.array(samples) for samples in self._recent]
            chains = np.array(self._recent_chains, dtype=int)
        uses = np.bincount(chains.ravel(), minlength=len(recent))
        blocks = []
        for number, (key, samples) in enumerate(zip(self._world.keys, recent, strict=True)):
            load_mbps, measured_ms = samples.mean(axis=0) if len(samples) else (0, None)
            domain, block = split_block_key(key)
            blocks.append(
                BlockTruth(
                    domain=domain,
                    block=block,
                    degraded=bool(self._world.slowdowns[number] != 1),
                    cut=bool(self._world.is_cut[number]),
                    traffic_share=uses[number] / max(len(chains), 1),
                    load_mbps=load_mbps,
                    true_mean_ms=self._world.mean_ms(number, load_mbps),
                    measured_mean_ms=measured_ms,
                )
            )
        return blocks
