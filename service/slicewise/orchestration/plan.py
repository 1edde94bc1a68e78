"""All that follows from a network document alone."""

import secrets
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from slicewise import limits
from slicewise.learning import grid
from slicewise.learning.layout import Layout, to_bps
from slicewise.learning.learner import Learner
from slicewise.learning.registry import build_learner
from slicewise.learning.seeds import block_seed
from slicewise.schemas import Network
from slicewise.store.codec import BlockRecord
from slicewise.store.store import Configuration


class Plan:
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
        self.capacities_bps = [
            limits.RESERVED_BPS if mbps is None else to_bps(mbps) for mbps in capacities_mbps
        ]
        self.enabled = np.array([block.enabled for block in self.blocks.values()])
        self.costs = [block.cost for block in self.blocks.values()]
        self.layout = Layout(
            tuple(len(domain.blocks) for domain in network.domains),
            np.array(self.costs),
            np.array([np.inf if mbps is None else mbps for mbps in capacities_mbps]),
        )
        particles = (
            len(grid.POINTS) if network.learner.kind == "adaptive" else network.learner.particles
        )
        self.decision_size = len(self.keys) * particles
        self.is_large = (
            self.decision_size > 6000
            or self.layout.chain_count > 200
            or self.learner.needs(self.layout).thread
        )

    def new_record(self, key: str) -> BlockRecord:
        seed = self.network.learner.seed
        seed = secrets.randbits(63) if seed is None else seed
        return BlockRecord(self.learner.new_state(block_seed(seed, key)))

    def unpack_record(self, packed: bytes) -> BlockRecord:
        record = BlockRecord.unpack(packed)
        return replace(record, state=self.learner.load_state(record.state))

    def configuration(self, states: Mapping[str, bytes]) -> Configuration:
        capacities_bps = dict(zip(self.keys, self.capacities_bps, strict=True))
        document = self.network.model_dump_json()
        return Configuration(secrets.token_hex(6), document, capacities_bps, states)
