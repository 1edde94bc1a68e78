"""A simulated domain's manager: it counts the slices' load, and reports the world's latency."""

import itertools
import math
import time
import uuid
from typing import NamedTuple

from slicewise.client import Client, SlicewiseError
from slicewise.manager import DomainManager
from slicewise.schemas import Domain, Event, Report, Slice
from slicewise.toolkit import Rng, block_key
from slicewise_sim.link import Faults, Link
from slicewise_sim.scoreboard import Scoreboard
from slicewise_sim.worlds.base import World

_FIRST_PROBES = 200
_WATCH_EVERY_S = 0.1


class _Carried(NamedTuple):
    block_names: list[str]
    """The slice's blocks in this domain: two if its chain and its backup differ here."""
    load_mbps: float
    is_watched: bool
    """Whether the slice is measured for as long as it lives, as a movable one is, or only once."""


class WorldManager(DomainManager):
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
        super().__init__(client, network, domain.name)
        self._world, self._scoreboard, self._rng = world, scoreboard, rng
        self._link = Link(faults, rng.spawn(1)[0])
        self._blocks = {
            b.name: world.numbers[block_key(domain.name, b.name)] for b in domain.blocks
        }
        self._rotation = itertools.cycle(self._blocks)
        self._active: dict[str, _Carried] = {}
        self._watched_s = 0.0
        self._placed_count = 0
        self.idle_since_s: float | None = None
        """The time of the last poll that found no new slice and left no report to deliver."""

    def start(self) -> None:
        """Set up the active slices, and send the first probes if this world is probed."""
        self.step()
        self._probe(_FIRST_PROBES * len(self._blocks))
        self._deliver()

    def play(self) -> None:
        """Wait briefly for events, measure the new slices, and send the reports that are due."""
        asked_s, placed_before = time.monotonic(), self._placed_count
        is_watching = any(carried.is_watched for carried in self._active.values())
        self.step(0.02 if self._link else _WATCH_EVERY_S if is_watching else 0.25)
        if self._placed_count == placed_before and not self._link:
            self.idle_since_s = asked_s
        self._watch()
        self._deliver()

    def set_up(self, found: Slice, blocks: list[str]) -> None:
        """Count a slice's load on its blocks, unless they are not in this world."""
        self.take_down(found.id)
        if names := [name for name in blocks if name in self._blocks]:
            self._active[found.id] = _Carried(names, found.load_mbps, found.movable)
            self._scoreboard.reserved_mbps[[self._blocks[n] for n in names]] += found.load_mbps

    def take_down(self, slice_id: str) -> None:
        if carried := self._active.pop(slice_id, None):
            reserved_mbps = self._scoreboard.reserved_mbps
            for block in map(self._blocks.__getitem__, carried.block_names):
                reserved_mbps[block] = max(reserved_mbps[block] - carried.load_mbps, 0)

    def on_event(self, event: Event) -> None:
        if event.slice.chain[0].domain == self.domain:
            self._scoreboard.note_event(event)
        self._placed_count += event.type == "placed"
        if event.type == "placed" and event.slice.id in self._active:
            self._scoreboard.note_hop(event.slice, self._measure_slice(event.slice.id))
            self._probe(1)

    def _watch(self) -> None:
        """Measure each movable slice again, if that is due."""
        if time.monotonic() >= self._watched_s + _WATCH_EVERY_S:
            self._watched_s = time.monotonic()
            for slice_id in [name for name, carried in self._active.items() if carried.is_watched]:
                self._measure_slice(slice_id)

    def _measure_slice(self, slice_id: str) -> tuple[float, float]:
        """Measure a slice, and return this domain's latency on its chain and on its backup.

        If the slice has only one block in this domain, the two latencies are the same. Each report
        names its block, so that the sample counts for that block even if the slice moves before the
        report arrives.
        """
        names, load_mbps, _ = self._active[slice_id]
        found_ms = [self._measure(self._blocks[name], load_mbps, slice_id, name) for name in names]
        return found_ms[0], found_ms[-1]

    def _probe(self, count: int) -> None:
        """Queue `count` probes in all, of the blocks in turn, if this world is probed."""
        for name in itertools.islice(self._rotation, count if self._world.is_probed else 0):
            self._measure(self._blocks[name], 0, block_name=name)

    def _measure(
        self,
        block: int,
        slice_load_mbps: float,
        slice_id: str | None = None,
        block_name: str | None = None,
    ) -> float:
        """Draw a block's next latency, queue its report, and return it. A loss is infinite."""
        total_mbps = float(self._scoreboard.reserved_mbps[block])
        load_mbps = self._world.felt_load_mbps(slice_load_mbps, total_mbps)
        is_cut = self._world.is_cut[block]
        latency_ms = math.inf if is_cut else self._world.measure(block, load_mbps, self._rng)
        self._scoreboard.note_measurement(block, load_mbps, latency_ms)
        report = Report(
            domain=self.domain,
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
                self.client.report(self.network, due).raise_if_cut_short()
            except SlicewiseError:
                for report in due:  # they have ids, so sending them again is safe
                    self._link.deliver_at(report, 0)
                raise
