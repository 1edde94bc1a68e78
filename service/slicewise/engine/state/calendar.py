"""A worker's copy of every live slice's reservation. It is kept only while time matters.

It is read from the store once, and each turn then brings the slices that have had events.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from slicewise.engine.state.inventory import Inventory
from slicewise.engine.state.timeline import EMPTY, FOREVER_MS, Period, Span, Timeline
from slicewise.learning.arrays import Floats
from slicewise.learning.layout import BPS_PER_MBPS
from slicewise.learning.learner import Carried, Chain, Promise
from slicewise.store.records import CalendarCursor, Meta, SliceRecord


def period_of(record: SliceRecord) -> Period:
    """An active slice's starts at 0."""
    start_ms = record["starts_ms"] if record["state"] == "booked" else 0
    return Period(start_ms, record.get("expires_ms", FOREVER_MS))


def span_of(record: SliceRecord) -> Span:
    return Span(*period_of(record), record["load_bps"], 1)


class Reservation(NamedTuple):
    id: str
    revision: int
    chain: Chain
    period: Period
    load_bps: int
    promise: Promise | None
    tenant: str | None = None

    @classmethod
    def of(cls, record: SliceRecord, chain: Chain, period: Period | None = None) -> "Reservation":
        period = period or period_of(record)
        promise, at_risk = None, record.get("at_risk", False)
        if "promised" in record:
            promise = Promise(chain, record["promised"], record["latency_ms"], at_risk)
        revision = record.get("revision", 1)
        return cls(
            record["id"], revision, chain, period, record["load_bps"], promise, record.get("tenant")
        )

    def span(self, sign: int) -> Span:
        return Span(*self.period, sign * self.load_bps, sign)


START_MS, END_MS, TARGET_MS, LOAD_BPS, AT_RISK = range(5)


class PromiseTable:
    """The live promises with one chain and reliability, as a column each."""

    def __init__(self, chain: Chain, reliability: float) -> None:
        self.chain, self.reliability = chain, reliability
        self.members: list[Reservation] = []
        self.at_risk_count = 0
        self._places: dict[str, int] = {}
        self._columns = np.empty((5, 1))

    @property
    def columns(self) -> Floats:
        return self._columns[:, : len(self.members)]

    @cached_property
    def worst_case(self) -> Carried:
        """The largest load, with the tightest target."""
        load_mbps = self.columns[LOAD_BPS].max().item() / BPS_PER_MBPS
        return Carried(self.chain, load_mbps, self.columns[TARGET_MS].min().item())

    def places_of(self, ids: Iterable[str]) -> list[int]:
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
        self.at_risk_count -= int(self._columns[AT_RISK, place])
        vars(self).pop("worst_case", None)
        if last.id != slice_id:
            self.members[place], self._places[last.id] = last, place
            self._columns[:, place] = self._columns[:, len(self.members)]


class PromiseTables:
    def __init__(self) -> None:
        self._by_block: dict[int, dict[tuple[Chain, float], PromiseTable]] = defaultdict(dict)

    def through(self, blocks: Iterable[int]) -> list[PromiseTable]:
        return list(dict.fromkeys(t for b in blocks for t in self._by_block.get(b, {}).values()))

    def add(self, made: Reservation) -> None:
        if made.promise:
            key = (made.chain, made.promise.reliability)
            if (table := self._by_block[made.chain[0]].get(key)) is None:
                table = PromiseTable(*key)
                for block in made.chain:
                    self._by_block[block][key] = table
            table.add(made, made.promise)

    def remove(self, made: Reservation) -> None:
        if made.promise:
            key = (made.chain, made.promise.reliability)
            (table := self._by_block[made.chain[0]][key]).remove(made.id)
            for block in () if table.members else made.chain:
                del self._by_block[block][key]


class Calendar:
    """Only its lane may use `promises` and `of_tenants`, which change in place.

    `timelines` is replaced whole.
    """

    def __init__(self, inventory: Inventory, start: Meta) -> None:
        self._inventory = inventory
        self.cursor: CalendarCursor = {"event": start["events"], "known": start}
        self.timelines: Sequence[Timeline] = [EMPTY] * len(inventory.keys)
        self.promises = PromiseTables()
        self.of_tenants: dict[str, Timeline] = {}
        self._tenant_spans: dict[str, list[Span]] = defaultdict(list)
        self._reservations: dict[str, Reservation] = {}
        self._chains: Counter[Chain] = Counter()
        self._spans: dict[int, list[Span]] = defaultdict(list)

    def chains_in_use(self) -> Collection[Chain]:
        return dict.copy(self._chains)  # in one step, since a turn's thread may be changing it

    def note(self, records: Iterable[SliceRecord]) -> None:
        """Take slices as they are now. The timelines show them after `settle`."""
        numbers = self._inventory.numbers
        for record in records:
            if before := self._reservations.pop(record["id"], None):
                self.promises.remove(before)
                self._count(before, -1)
            # A block that is unknown is of a newer document, and then this calendar is dropped.
            if record["state"] in ("booked", "active") and numbers.keys() >= set(record["blocks"]):
                made = Reservation.of(record, self._inventory.chain_of(record["blocks"]))
                self._reservations[made.id] = made
                self.promises.add(made)
                self._count(made, 1)

    def _count(self, made: Reservation, sign: int) -> None:
        self._chains[made.chain] += sign
        if not self._chains[made.chain]:
            del self._chains[made.chain]
        span = made.span(sign)
        for block in made.chain:
            self._spans[block].append(span)
        if made.tenant:
            self._tenant_spans[made.tenant].append(span)

    def settle(self, meta: Meta) -> None:
        self.cursor = {"event": meta["events"], "known": meta}
        while self._tenant_spans:
            name, spans = self._tenant_spans.popitem()
            self.of_tenants[name] = self.of_tenants.get(name, EMPTY).with_spans(spans)
        if self._spans:
            timelines = list(self.timelines)
            for block, spans in self._spans.items():
                timelines[block] = timelines[block].with_spans(spans)
            self.timelines, self._spans = timelines, defaultdict(list)
