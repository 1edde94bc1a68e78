"""A domain manager: it follows the event feed, and reports the latency of its own domain."""

import itertools
import math
import time
import uuid

from slicewise.client import Client, SlicewiseError
from slicewise.schemas import Domain, Event, Report, Slice
from slicewise.toolkit import Rng, block_key
from slicewise_sim.link import Faults, Link
from slicewise_sim.scoreboard import Scoreboard
from slicewise_sim.worlds.base import World

_FIRST_PROBES = 200


class DomainManager:
    def __init__(
        self,
        client: Client,
        network: str,
        domain: Domain,
        world: World,
        scoreboard: Scoreboard,
        faults: Faults,
        rng: Rng,
    ) -> None:
        self._client, self._network, self._domain = client, network, domain.name
        self._world, self._scoreboard, self._rng = world, scoreboard, rng
        self._link = Link(faults, rng.spawn(1)[0])
        self._blocks = {
            b.name: world.numbers[block_key(domain.name, b.name)] for b in domain.blocks
        }
        self._rotation = itertools.cycle(self._blocks)
        self._active: dict[str, tuple[int, float]] = {}
        self._cursor = ""
        self.idle_since_s: float | None = None
        """When it last asked for events and found no new slice, with no report on its way."""

    def start(self) -> None:
        self._take_stock()
        self._probe(_FIRST_PROBES * len(self._blocks))
        self._deliver()

    def step(self) -> None:
        """Wait briefly for events, measure the new slices, and send the reports that are due."""
        asked_s = time.monotonic()
        wait_s = 0.02 if self._link else 0.25
        try:
            page = self._client.events(
                self._network, after=self._cursor, domain=self._domain, wait_s=wait_s
            )
        except SlicewiseError as error:
            if error.code != "cursor_expired":
                raise
            self._take_stock()
            return
        self._cursor = page.cursor
        for event in page.events:
            self._follow(event)
        if not any(event.type == "placed" for event in page.events) and not self._link:
            self.idle_since_s = asked_s
        self._deliver()

    def _take_stock(self) -> None:
        """The cursor comes first, so that a slice placed meanwhile is not missed."""
        cursor = self._client.events(self._network, after="now", domain=self._domain).cursor
        self._active.clear()
        self._scoreboard.reserved_mbps[list(self._blocks.values())] = 0
        for active in self._client.slices(self._network, state="active"):
            self._carry(active)
        self._cursor = cursor

    def _follow(self, event: Event) -> None:
        if event.type == "placed" and (block := self._carry(event.slice)) is not None:
            latency_ms = self._measure(block, event.slice.load_mbps, slice_id=event.slice.id)
            self._scoreboard.note_hop(event.slice, latency_ms)
            self._probe(1)
        elif event.type in ("released", "expired") and event.slice.id in self._active:
            block, load_mbps = self._active.pop(event.slice.id)
            reserved_mbps = self._scoreboard.reserved_mbps
            reserved_mbps[block] = max(reserved_mbps[block] - load_mbps, 0)

    def _carry(self, placed: Slice) -> int | None:
        """Count a slice's load on our block. None if its block is not in this world."""
        names = [hop.block for hop in placed.chain if hop.domain == self._domain]
        block = self._blocks.get(names[0]) if names else None
        if block is not None and placed.id not in self._active:
            self._active[placed.id] = (block, placed.load_mbps)
            self._scoreboard.reserved_mbps[block] += placed.load_mbps
        return block

    def _probe(self, count: int) -> None:
        for name in itertools.islice(self._rotation, count if self._world.is_probed else 0):
            self._measure(self._blocks[name], 0, block_name=name)

    def _measure(
        self,
        block: int,
        slice_load_mbps: float,
        slice_id: str | None = None,
        block_name: str | None = None,
    ) -> float:
        total_mbps = float(self._scoreboard.reserved_mbps[block])
        load_mbps = self._world.felt_load_mbps(slice_load_mbps, total_mbps)
        latency_ms = self._world.measure(block, load_mbps, self._rng)
        self._scoreboard.note_measurement(block, load_mbps, latency_ms)
        report = Report(
            domain=self._domain,
            slice_id=slice_id,
            block=block_name,
            latency_ms=latency_ms if math.isfinite(latency_ms) else None,
            lost=math.isinf(latency_ms),
            load_mbps=load_mbps,
            id=uuid.uuid4().hex,
        )
        self._link.send(report, time.monotonic())
        return latency_ms

    def _deliver(self) -> None:
        while due := self._link.take_due(time.monotonic()):
            try:
                self._client.report(self._network, due)
            except SlicewiseError:
                for report in due:  # they have ids, so sending them again is safe
                    self._link.deliver_at(report, 0)
                raise
