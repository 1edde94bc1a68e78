"""A slice request on its way through a lane: proposed from a view, then settled by the store."""

import asyncio
import math
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from slicewise.errors import SlicewiseError
from slicewise.learning.arrays import Rng
from slicewise.learning.seeds import decision_rng, derive_rng
from slicewise.orchestration.decisions import Decision, decide_all
from slicewise.orchestration.view import View
from slicewise.schemas import SliceRequest
from slicewise.store.records import Placement, PlacementOutcome, SliceRecord
from slicewise.store.store import Store

_REQUEST_FIELDS = ("load_mbps", "latency_ms", "reliability", "ttl_s")


class Placed(NamedTuple):
    record: SliceRecord
    is_new: bool


@dataclass(slots=True)
class PlacementOrder:
    request: SliceRequest
    dry_run: bool
    id: str = field(init=False)
    arrived_s: float = field(default_factory=time.monotonic)
    decision: Decision = field(init=False)

    def __post_init__(self) -> None:
        self.id = self.request.id or os.urandom(12).hex()

    def propose(self, decision: Decision, view: View) -> Placement:
        self.decision = decision
        if not isinstance(decision, SlicewiseError):
            decision["id"] = self.id
            if not self.dry_run:
                return {"id": self.id, "slice": decision}
        return {
            "id": self.id,
            "refused": isinstance(decision, SlicewiseError)
            and decision.code != "invalid_request"
            and not self.dry_run,
            "decided_on_fresh_view": view.asked_at_s >= self.arrived_s,
        }

    def settle(self, outcome: PlacementOutcome | SliceRecord, now_ms: int) -> Placed | Exception:
        if isinstance(outcome, dict):
            return self._repeat_of(outcome)
        if outcome == "limit_reached":
            detail = (
                "This network has its limit of slices. Release some or raise --max-active-slices."
            )
            return SlicewiseError("limit_reached", detail)
        if isinstance(record := self.decision, SlicewiseError):
            return record
        record["created_ms"] = now_ms
        if "ttl_s" in record:
            record["expires_ms"] = now_ms + math.ceil(record["ttl_s"] * 1000)
        if not self.dry_run:
            record["state"] = "active"
        return Placed(record, is_new=not self.dry_run)

    def _repeat_of(self, existing: SliceRecord) -> Placed | Exception:
        for name in _REQUEST_FIELDS:
            if existing.get(name) != getattr(self.request, name):
                return SlicewiseError(
                    "id_conflict",
                    f"Slice {self.id!r} was requested with another {name} "
                    f"({existing.get(name, 'none')}). Repeat the same body, or use another id.",
                )
        return Placed(existing, is_new=False)


class Placer:
    """Decides one worker's orders for one network, and keeps its random streams."""

    def __init__(self, network: str, store: Store) -> None:
        self._network, self._store = network, store
        self._streams: dict[bool, tuple[tuple[str, int | None], Rng]] = {}

    async def propose(self, view: View, orders: Sequence[PlacementOrder]) -> list[Placement]:
        real = [order.request for order in orders if not order.dry_run]
        decisions = iter(await self._decide(view, real, dry_run=False) if real else [])
        proposals = []
        for order in orders:
            if order.dry_run:  # alone, so that it takes no room from the others
                [decision] = await self._decide(view, [order.request], dry_run=True)
            else:
                decision = next(decisions)
            proposals.append(order.propose(decision, view))
        return proposals

    async def _decide(
        self, view: View, requests: list[SliceRequest], dry_run: bool
    ) -> list[Decision]:
        rng = await self._stream(view, dry_run)
        if view.plan.is_large:  # in a thread, so that other requests keep moving
            return await asyncio.to_thread(decide_all, view, requests, rng)
        return decide_all(view, requests, rng)

    async def _stream(self, view: View, dry_run: bool) -> Rng:
        """Dry runs draw from a stream of their own, so that they change no later chain."""
        seed = view.plan.network.learner.seed
        origin = (view.meta["incarnation"], seed)
        if dry_run not in self._streams or self._streams[dry_run][0] != origin:
            if seed is None:
                rng = np.random.default_rng()
            elif dry_run:
                rng = derive_rng(seed, "dry runs", view.meta["placed"])
            else:
                rng = decision_rng(seed, await self._store.take_random_stream(self._network))
            self._streams[dry_run] = (origin, rng)
        return self._streams[dry_run][1]
