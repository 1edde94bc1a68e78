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
from slicewise.learning.seeds import decision_rng, derive_rng
from slicewise.orchestration.decisions import Decision, Stream, decide_all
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
    not_applied: list[str] | None
    id: str = field(init=False)
    arrived_s: float = field(default_factory=time.monotonic)
    decision: Decision = field(init=False)

    def __post_init__(self) -> None:
        self.id = self.request.id or os.urandom(12).hex()

    def propose(self, decision: Decision, view: View) -> Placement:
        self.decision = decision
        if not isinstance(decision, SlicewiseError):
            decision["id"] = self.id
            if self.not_applied:
                decision["not_applied"] = self.not_applied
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
    """Decides one worker's orders for one network."""

    def __init__(self, network: str, store: Store) -> None:
        self._network, self._store = network, store
        self._seeded_for: tuple[str, int | None] | None = None
        self._config = 0
        self._stream: Stream | None = None
        self._dry_run_rng = np.random.default_rng()

    async def propose(self, view: View, orders: Sequence[PlacementOrder]) -> list[Placement]:
        self._follow(view)
        real = [order.request for order in orders if not order.dry_run]
        decisions = iter(await _decide(view, real, await self._real_stream(view)) if real else [])
        proposals = []
        for order in orders:
            if order.dry_run:  # alone and on a stream of its own, so that it changes no other chain
                stream = Stream(
                    self._dry_run_rng, dict(self._stream.memory if self._stream else {})
                )
                [decision] = await _decide(view, [order.request], stream)
            else:
                decision = next(decisions)
            proposals.append(order.propose(decision, view))
        return proposals

    def _follow(self, view: View) -> None:
        seed = view.plan.network.learner.seed
        if self._seeded_for != (view.meta["incarnation"], seed):
            self._seeded_for, self._stream = (view.meta["incarnation"], seed), None
            if seed is not None:
                self._dry_run_rng = derive_rng(seed, "dry runs", view.meta["placed"])
        if self._stream and self._config != view.meta["config"]:
            self._stream.memory.clear()
        self._config = view.meta["config"]

    async def _real_stream(self, view: View) -> Stream:
        if self._stream is None:
            rng, seed = np.random.default_rng(), view.plan.network.learner.seed
            if seed is not None:
                rng = decision_rng(seed, await self._store.take_random_stream(self._network))
            self._stream = Stream(rng)
        return self._stream


async def _decide(view: View, requests: list[SliceRequest], stream: Stream) -> list[Decision]:
    if view.plan.is_large:  # in a thread, so that other requests keep moving
        return await asyncio.to_thread(decide_all, view, requests, stream)
    return decide_all(view, requests, stream)
