"""A network's blocks and its learner: all that follows from the network document alone."""

import math
import secrets
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from slicewise import limits
from slicewise.engine.state.places import Places
from slicewise.engine.state.risks import Risks
from slicewise.learning.arrays import Bools
from slicewise.learning.layout import Layout, link_matrices, to_bps
from slicewise.learning.learner import Learner
from slicewise.learning.promises.routes import Route
from slicewise.learning.registry import build_learner
from slicewise.learning.seeds import block_seed
from slicewise.schemas import Network
from slicewise.schemas.networks import MaintenanceWindow
from slicewise.schemas.times import to_ms
from slicewise.store.codec import BlockRecord
from slicewise.store.records.networks import Window
from slicewise.store.records.slices import OnChains, chains_of

_CLASSES_PER_DOUBLING, _NEGLIGIBLE_LOAD = 16, 1 / 64


class Inventory:
    """A network's document, with its blocks numbered and its learner built."""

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
        capacities = [limits.RESERVED_BPS if m is None else to_bps(m) for m in capacities_mbps]
        self.capacities_bps = np.array(capacities, dtype=float)
        self.enabled = np.array([block.enabled for block in self.blocks.values()])
        self.all_blocks, self.has_disabled = np.ones_like(self.enabled), not self.enabled.all()
        self._costs = [block.cost for block in self.blocks.values()]
        self.layout = Layout(
            tuple(len(domain.blocks) for domain in network.domains),
            np.array(self._costs),
            np.array([np.inf if mbps is None else mbps for mbps in capacities_mbps]),
            link_matrices([{b.name: b.links for b in domain.blocks} for domain in network.domains]),
        )
        self.places = Places(list(self.blocks.values()))
        self.risks = Risks(list(self.blocks.values()))
        self.windows = {
            number: [_window(each) for each in block.maintenance]
            for number, block in enumerate(self.blocks.values())
            if block.maintenance
        }
        self.needs = self.learner.needs(self.layout)

    def new_record(self, key: str) -> BlockRecord:
        """Return the record of a block that has had no reports."""
        seed = self.network.learner.seed
        seed = secrets.randbits(63) if seed is None else seed
        return BlockRecord(self.learner.new_state(block_seed(seed, key)))

    def unpack_record(self, packed: bytes) -> BlockRecord:
        record = BlockRecord.unpack(packed)
        return replace(record, state=self.learner.load_state(record.state))

    def route_of(self, record: OnChains) -> Route | None:
        """Return a record's chains by their blocks' numbers, or None if a block is gone."""
        try:
            return tuple([tuple([self.numbers[key] for key in keys]) for keys in chains_of(record)])
        except KeyError:
            return None

    def keys_of(self, blocks: Iterable[int]) -> list[str]:
        return [self.keys[block] for block in blocks]

    def cost_of(self, blocks: Iterable[int]) -> float:
        return sum([self._costs[block] for block in blocks])

    def domain_name(self, block: int) -> str:
        return self.network.domains[int(self.layout.domain_of[block])].name

    def mask_of(self, blocks: Sequence[int]) -> Bools:
        """Return a mask over all blocks, in which only these are set."""
        marked = ~self.all_blocks
        marked[list(blocks)] = True
        return marked

    def closed_at(self, time_ms: int) -> list[int]:
        """Return the blocks that are closed for maintenance at `time_ms`.

        A block closes `MAINTENANCE_LEAD_S` before its window begins, so that slices can leave in
        time.
        """
        return [
            block
            for block, windows in self.windows.items()
            if any(w["closes_ms"] <= time_ms < w["until_ms"] for w in windows)
        ]

    def under_maintenance(self, start_ms: int, end_ms: int) -> list[int]:
        """Return the blocks that have a maintenance window in some part of a period."""
        return [
            block
            for block, windows in self.windows.items()
            if any(w["from_ms"] < end_ms and start_ms < w["until_ms"] for w in windows)
        ]

    def load_class(self, load_mbps: float) -> int | None:
        """Return the class of load by which a promise is grouped. Classes are about 4% apart.

        Return None if the learner's forecasts do not depend on a slice's own load.
        """
        share = load_mbps / self.network.max_load_mbps + _NEGLIGIBLE_LOAD
        return math.floor(_CLASSES_PER_DOUBLING * math.log2(share)) if self.needs.own_load else None

    def folds_like(self, other: "Inventory") -> bool:
        """Say whether a block would learn the same from a journal under both inventories."""
        has_as_many_domains = len(self.layout.domains) == len(other.layout.domains)
        return has_as_many_domains and self.learner == other.learner


def _window(given: MaintenanceWindow) -> Window:
    from_ms, lead_ms = to_ms(given.starts_at), 1000 * limits.MAINTENANCE_LEAD_S
    return {"closes_ms": from_ms - lead_ms, "from_ms": from_ms, "until_ms": to_ms(given.ends_at)}
