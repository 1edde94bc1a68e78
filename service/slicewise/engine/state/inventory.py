"""A network's blocks and its learner: all that follows from the network document alone."""

import math
import secrets
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from slicewise import limits
from slicewise.engine.state.places import Places
from slicewise.learning.layout import Layout, link_matrices, to_bps
from slicewise.learning.learner import Chain, Learner
from slicewise.learning.registry import build_learner
from slicewise.learning.seeds import block_seed
from slicewise.schemas import Network
from slicewise.store.codec import BlockRecord

_CLASSES_PER_DOUBLING, _NEGLIGIBLE_LOAD = 16, 1 / 64
_FEW_BLOCKS = 32


class Inventory:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.learner: Learner[Any] = build_learner(
            max_load_mbps=network.max_load_mbps,
            latency_scale_ms=network.latency_scale_ms,
            **network.learner.model_dump(exclude={"seed"}),
        )
        self.blocks = network.blocks_by_key()
        self.keys = list(self.blocks)
        self.numbers = {key: number for number, key in enumerate(self.keys)}
        capacities_mbps = [block.capacity_mbps for block in self.blocks.values()]
        self.capacities_bps = np.array(
            [limits.RESERVED_BPS if mbps is None else to_bps(mbps) for mbps in capacities_mbps],
            dtype=float,
        )
        self.enabled = np.array([block.enabled for block in self.blocks.values()])
        self.costs = [block.cost for block in self.blocks.values()]
        self.layout = Layout(
            tuple(len(domain.blocks) for domain in network.domains),
            np.array(self.costs),
            np.array([np.inf if mbps is None else mbps for mbps in capacities_mbps]),
            link_matrices([{b.name: b.links for b in domain.blocks} for domain in network.domains]),
        )
        self.places = Places(list(self.blocks.values()))
        self.needs = self.learner.needs(self.layout)

    def is_slow(self, has_learned: bool) -> bool:
        """Is a thread needed? For one demand at a time on a small network, only to refit."""
        is_small = self.needs.demands_per_call == 1 and len(self.keys) <= _FEW_BLOCKS
        return self.needs.thread and (has_learned or not is_small)

    def new_record(self, key: str) -> BlockRecord:
        seed = self.network.learner.seed
        seed = secrets.randbits(63) if seed is None else seed
        return BlockRecord(self.learner.new_state(block_seed(seed, key)))

    def unpack_record(self, packed: bytes) -> BlockRecord:
        record = BlockRecord.unpack(packed)
        return replace(record, state=self.learner.load_state(record.state))

    def chain_of(self, keys: Iterable[str]) -> Chain:
        return tuple([self.numbers[key] for key in keys])

    def load_class(self, load_mbps: float) -> int | None:
        """Promises whose own load matters are grouped by it, in steps of 4%."""
        share = load_mbps / self.network.max_load_mbps + _NEGLIGIBLE_LOAD
        return math.floor(_CLASSES_PER_DOUBLING * math.log2(share)) if self.needs.own_load else None

    def folds_like(self, other: "Inventory") -> bool:
        """Would a block learn the same from the same journal under both?"""
        return (self.learner, len(self.layout.domains)) == (
            other.learner,
            len(other.layout.domains),
        )
