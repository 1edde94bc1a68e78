"""A worker's copy of every live slice's reservation.

The calendar is kept only while there are bookings or preemptible slices, or while a caller needs
it. It is read from the store once, and each turn then brings the slices that have changed.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from slicewise.engine.state.allocations import Reservation, reservation_of
from slicewise.engine.state.inventory import Inventory
from slicewise.engine.state.timeline import EMPTY, Span, Timeline
from slicewise.learning.arrays import Floats
from slicewise.learning.layout import BPS_PER_MBPS
from slicewise.learning.learner import Chain
from slicewise.learning.promises.promise import Promise
from slicewise.learning.promises.routes import Flow, Route
from slicewise.schemas.slices import LIVE_STATES
from slicewise.store.records.networks import Meta
from slicewise.store.records.slices import SliceRecord
from slicewise.store.records.turns import CalendarCursor


class Columns(NamedTuple):
    """The promises of a table, with one array for each of their properties."""

    starts_ms: Floats
    ends_ms: Floats
    targets_ms: Floats
    loads_bps: Floats
    at_risk: Floats


class PromiseTable:
    """The live promises that share a route and a promised chance.

    Each promise has a place: its index in `members`, and in each array of `columns`.
    """

    def __init__(self, route: Route, promised: float) -> None:
        self.route, self.promised = route, promised
        self.members: list[Reservation] = []
        self.at_risk_count = 0
        self._places: dict[str, int] = {}
        self._columns = np.empty((5, 1))

    @property
    def columns(self) -> Columns:
        return Columns(*self._columns[:, : len(self.members)])

    @cached_property
    def worst_case(self) -> Flow:
        """A flow with the largest load and the tightest target of any member."""
        load_mbps = self.columns.loads_bps.max().item() / BPS_PER_MBPS
        return Flow(self.route, load_mbps, self.columns.targets_ms.min().item())

    def places_of(self, ids: Iterable[str]) -> list[int]:
        """Return the places of the slices with these ids, skipping any that is not a member."""
        return [self._places[name] for name in ids if name in self._places]

    def add(self, made: Reservation, promise: Promise) -> None:
        place = self._places[made.id] = len(self.members)
        if place == self._columns.shape[1]:
            self._columns = np.tile(self._columns, 2)
        self._columns[:, place] = (*made.period, promise.latency_ms, made.load_bps, promise.at_risk)
        self.members.append(made)
        self.at_risk_count += promise.at_risk
        vars(self).pop("worst_case", None)

    def remove(self, slice_id: str) -> None:
        place, last = self._places.pop(slice_id), self.members.pop()
        self.at_risk_count -= int(self._columns[-1, place])
        vars(self).pop("worst_case", None)
        if last.id != slice_id:
            self.members[place], self._places[last.id] = last, place
            self._columns[:, place] = self._columns[:, len(self.members)]


class PromiseTables:
    """An index that finds the tables of promises whose routes pass through a block."""

    def __init__(self) -> None:
        self._by_block: dict[int, dict[tuple[Route, float], PromiseTable]] = defaultdict(dict)

    def through(self, blocks: Iterable[int]) -> list[PromiseTable]:
        return list(dict.fromkeys(t for b in blocks for t in self._by_block.get(b, {}).values()))

    def add(self, made: Reservation) -> None:
        if made.promise:
            key = (made.route, made.promise.promised)
            if (table := self._by_block[made.blocks[0]].get(key)) is None:
                table = PromiseTable(*key)
                for block in made.blocks:
                    self._by_block[block][key] = table
            table.add(made, made.promise)

    def remove(self, made: Reservation) -> None:
        if made.promise:
            key = (made.route, made.promise.promised)
            (table := self._by_block[made.blocks[0]][key]).remove(made.id)
            for block in () if table.members else made.blocks:
                del self._by_block[block][key]


class Calendar:
    """Every live slice's reservation, with a timeline of load for each block and each tenant.

    Only the lane may use `promises`, `preemptible` and `of_tenants`, because they change in place.
    `timelines` is replaced whole, so a view can keep it.
    """

    def __init__(self, inventory: Inventory, start: Meta) -> None:
        self.inventory = inventory
        self.cursor: CalendarCursor = {"event": start["events"], "known": start}
        self.timelines: Sequence[Timeline] = [EMPTY] * len(inventory.keys)
        self.promises = PromiseTables()
        self.preemptible: dict[str, Reservation] = {}
        self.of_tenants: dict[str, Timeline] = {}
        self._tenant_spans: dict[str, list[Span]] = defaultdict(list)
        self._reservations: dict[str, Reservation] = {}
        self._spans: dict[int, list[Span]] = defaultdict(list)

    def chains_in_use(self) -> Collection[Chain]:
        """Return every chain that carries a live slice. It is safe to call from any thread."""
        held = self._reservations.copy()  # in one step, since a turn's thread may be changing it
        return {chain for made in held.values() for chain in made.route}

    def note(self, records: Iterable[SliceRecord]) -> None:
        """Record these slices' current reservations. The timelines show them after `settle`."""
        for record in records:
            if before := self._reservations.pop(record["id"], None):
                self.promises.remove(before)
                self.preemptible.pop(before.id, None)
                self._count(before, -1)
            # An unknown block comes from a newer document, so this calendar will soon be dropped.
            is_live = record["state"] in LIVE_STATES
            if is_live and (made := reservation_of(record, self.inventory)):
                self._reservations[made.id] = made
                self.promises.add(made)
                if made.preemptible:
                    self.preemptible[made.id] = made
                self._count(made, 1)

    def _count(self, made: Reservation, sign: int) -> None:
        span = made.span(sign)
        for block in made.blocks:
            self._spans[block].append(span)
        if made.tenant:
            self._tenant_spans[made.tenant].append(span)

    def settle(self, meta: Meta) -> None:
        """Add the noted slices to the timelines, and move the cursor to the commit `meta`.

        Every change up to that commit must have been noted.
        """
        self.cursor = {"event": meta["events"], "known": meta}
        while self._tenant_spans:
            name, spans = self._tenant_spans.popitem()
            self.of_tenants[name] = self.of_tenants.get(name, EMPTY).with_spans(spans)
        if self._spans:
            timelines = list(self.timelines)
            for block, spans in self._spans.items():
                timelines[block] = timelines[block].with_spans(spans)
            self.timelines, self._spans = timelines, defaultdict(list)
