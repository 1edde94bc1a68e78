"""A worker's copy of one network, brought up to date by the reply to each turn.

The store holds each block's state at a checkpoint, and a journal of the reports since. Folding
the journal is deterministic, so all workers reach exactly the same state without any locks.
A view never changes, since threads read it. The next view shares all that its turn did not touch.
The exception is a view's `calendar`, which later turns update in place.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from slicewise.engine.state import health
from slicewise.engine.state.calendar import Calendar
from slicewise.engine.state.checkpoints import Unsaved
from slicewise.engine.state.folding import MANY, pending_rows, route_samples
from slicewise.engine.state.inventory import Inventory
from slicewise.engine.state.timeline import Timeline
from slicewise.learning.arrays import Bools, Floats
from slicewise.learning.caching import remembered
from slicewise.learning.end_to_end import ChainSamples
from slicewise.learning.layout import BPS_PER_MBPS
from slicewise.learning.learner import Chain, NetworkState
from slicewise.learning.promises.promise import Promise
from slicewise.learning.promises.routes import Forecaster, Route, blocks_on
from slicewise.schemas import Network
from slicewise.schemas.places import STORED
from slicewise.store.codec import BlockRecord, route_number
from slicewise.store.records.networks import BlockUsage, Meta, PromiseGroup
from slicewise.store.records.slices import SliceRecord
from slicewise.store.records.turns import Checkpoint, TurnReply

Item = TypeVar("Item")

_CHAINS_KEPT = 1000


class Group(NamedTuple):
    """The active promises that share a route and a promised chance."""

    route: Route
    stored: PromiseGroup
    deciding: list[Promise]
    """The promises that decide for the group: the tightest that holds, and the loosest at risk."""

    @classmethod
    def of(cls, route: Route, stored: PromiseGroup) -> "Group":
        """Build a group from the store's record of it."""
        tightest = stored.get("holding_ms"), False, stored.get("holding_id", "")
        loosest = stored.get("at_risk_ms"), True, stored.get("at_risk_id", "")
        deciding = [
            Promise(route, stored["reliability"], ms, mark, slice_id)
            for ms, mark, slice_id in (tightest, loosest)
            if ms
        ]
        return cls(route, stored, deciding)


@dataclass(frozen=True, repr=False)
class View:
    """A worker's copy of a network as of one commit, with what changed since the last view."""

    inventory: Inventory
    meta: Meta
    usage: Sequence[BlockUsage]
    reserved_bps: Floats
    records: Sequence[BlockRecord]
    states: Sequence[Any]  # the learner's state in each of `records`
    groups_on: Sequence[Mapping[str, Group]]  # by block, and then by name
    down: frozenset[int] = frozenset()
    closed: frozenset[int] = frozenset()  # for maintenance
    up_shares: Floats | None = None  # each block's chance of being up, or None if all are 1
    calendar: Calendar | None = None
    timelines: Sequence[Timeline] = ()  # by block, if there is a calendar
    due: Sequence[SliceRecord] = ()  # the first few slices that are due for review
    unsaved: Unsaved = field(default_factory=Unsaved)
    # What has changed since the view before:
    blocks_with_new_usage: Collection[int] = ()  # blocks whose reservations or health changed
    taught_blocks: dict[int, int] = field(default_factory=dict)  # with about how many reports
    sampled_blocks: frozenset[int] = frozenset()  # blocks that got an end-to-end sample
    sampled_chains: frozenset[int] = frozenset()  # the sampled routes, by `route_number`
    touched_groups: Mapping[str, Group] = field(default_factory=dict)
    now_ms: int = 0  # by the store's clock
    next_timer_ms: float = math.inf
    asked_at_s: float = 0  # by the loop's clock: the view holds all that was committed before this

    @property
    def present_ms(self) -> int:
        """The time up to which slices have been started and ended.

        It is earlier than `now_ms` only while the store has a backlog of starts and ends.
        """
        return int(min(self.now_ms, self.next_timer_ms))

    @property
    def touched_blocks(self) -> set[int]:
        """The blocks whose forecasts may have changed since the view before."""
        return {
            *self.taught_blocks,
            *(() if self.inventory.needs.own_load else self.blocks_with_new_usage),
        }

    def is_down(self, blocks: Iterable[int]) -> bool:
        """Say whether any of these blocks is down."""
        return not self.down.isdisjoint(blocks)

    @property
    def any_out(self) -> bool:
        """Whether any block is out of service: down, or closed for maintenance."""
        return bool(self.down or self.closed)

    def is_out(self, blocks: Collection[int]) -> bool:
        """Say whether any of these blocks is out of service."""
        return self.is_down(blocks) or not self.closed.isdisjoint(blocks)

    def was_sampled(self, route: Route) -> bool:
        """Say whether the last turn brought an end-to-end sample of a route or its chains."""
        routes = {route, *((chain,) for chain in route)}
        return any(self._number_of(each) in self.sampled_chains for each in routes)

    def _number_of(self, route: Route) -> int:
        return route_number(map(self.inventory.keys_of, route))

    def misfits_among(self, blocks: Bools) -> Bools:
        """Return a mask of the given blocks whose reports contradict the learner's model."""
        states, is_misfit, found = self.states, self.inventory.learner.is_misfit, blocks.copy()
        found[blocks] = [is_misfit(states[block]) for block in blocks.nonzero()[0].tolist()]
        return found

    def groups_through(self, blocks: Iterable[int]) -> dict[str, Group]:
        """Return the groups of promises that pass through any of these blocks, by name."""
        return {name: group for block in blocks for name, group in self.groups_on[block].items()}

    @property
    def has_backlog(self) -> bool:
        """Whether the last turn left slices that are overdue to start or end."""
        return self.next_timer_ms <= self.now_ms

    @property
    def needs_a_calendar(self) -> bool:
        """Whether decisions need every live slice: to see bookings, or to choose victims."""
        return bool(self.meta["booked"] or self.meta.get("preemptible"))

    def samples_of(self, *route: Chain) -> ChainSamples | None:
        """Return the end-to-end samples of one chain, or of a pair."""
        return self._samples_of(route) if self.records[route[0][0]].samples else None

    @remembered(_CHAINS_KEPT)
    def _samples_of(self, route: Route) -> ChainSamples | None:
        return route_samples(self._number_of(route), [self.records[b] for b in sum(route, ())])

    def forecaster(
        self, reserved_bps: Floats | None = None, memory: dict[str, Floats] | None = None
    ) -> Forecaster:
        """Return a forecaster for the given loads, or else for the loads of the active slices."""
        layout, memory = self.inventory.layout, {} if memory is None else memory
        loads_mbps = (self.reserved_bps if reserved_bps is None else reserved_bps) / BPS_PER_MBPS
        step = self.meta["slice_reports"] / len(layout.domain_sizes)
        network = NetworkState(
            layout, self.states, loads_mbps, step, memory, self.samples_of, self.up_shares
        )
        return Forecaster(self.inventory.learner, network)

    def checkpoint(self, blocks: list[int]) -> Checkpoint:
        """Return these blocks' packed records, and how far the journal may then be trimmed."""
        states = {self.inventory.keys[number]: self.records[number].pack() for number in blocks}
        return {"states": states, "trim_to": self.unsaved.trim_to(blocks, self.meta["journal"])}


def advance(
    view: View | None, reply: TurnReply, asked_at_s: float, calendar: Calendar | None
) -> View:
    """Return the view that follows from a turn's reply.

    If the reply brings the calendar's changes, `calendar` is updated in place. Otherwise the new
    view has no calendar.
    """
    if view is None or "document" in reply:
        view = _empty_view(reply)
    inventory = view.inventory
    usage = {inventory.numbers[key]: block for key, block in reply["blocks"].items()}
    all_usage, reserved_bps = _updated(view.usage, usage), view.reserved_bps
    if usage:
        reserved_bps = reserved_bps.copy()
        for number, block in usage.items():
            reserved_bps[number] = block["reserved_bps"]

    records = {inventory.numbers[k]: inventory.unpack_record(v) for k, v in reply["states"].items()}
    pending = pending_rows(inventory, reply, all_usage)
    stretches = [(number, each) for number, rows in pending.items() for each in rows.stretches]
    taught = dict.fromkeys(records, MANY)
    for number, stretch in stretches:
        records[number] = stretch.fold_into(records.get(number) or view.records[number], inventory)
        taught[number] = taught.get(number, 0) + stretch.weight
    spans = {number: (reports.first, reports.last) for number, reports in pending.items()}
    report_count = sum(len(s.reports) + len(s.samples) + len(s.outages) for _, s in stretches)
    down, up_shares = _updated_health(view, usage)

    if calendar := calendar if "for_the_calendar" in reply else None:
        calendar.note(reply["for_the_calendar"])
        calendar.settle(reply["meta"])
    groups_on, touched_groups = _updated_groups(view, reply["groups"], usage)

    return View(
        inventory=inventory,
        meta=reply["meta"],
        usage=all_usage,
        reserved_bps=reserved_bps,
        records=_updated(view.records, records),
        states=_updated(view.states, {number: record.state for number, record in records.items()}),
        groups_on=groups_on,
        down=down,
        closed=view.closed.difference(usage) | {n for n in usage if "is_closed" in usage[n]},
        up_shares=up_shares,
        calendar=calendar,
        timelines=calendar.timelines if calendar else (),
        due=reply["due"],
        unsaved=view.unsaved.after(usage, spans, report_count),
        blocks_with_new_usage=usage.keys(),
        sampled_blocks=frozenset(number for number, each in stretches if each.samples),
        sampled_chains=frozenset(row.chain for _, each in stretches for _, row in each.samples),
        taught_blocks=taught | dict.fromkeys(down ^ view.down, MANY),
        touched_groups=touched_groups,
        now_ms=reply["now_ms"],
        next_timer_ms=reply.get("next_timer_ms", math.inf),
        asked_at_s=asked_at_s,
    )


def _empty_view(reply: TurnReply) -> View:
    """Return a view with no block's data yet, for a reply that brings the whole network."""
    inventory = Inventory(Network.model_validate_json(reply["document"], context=STORED))
    blanks: list[Any] = [None] * len(inventory.keys)
    count = len(blanks)
    return View(inventory, reply["meta"], blanks, np.zeros(count), blanks, blanks, [{}] * count)


def _updated(items: Sequence[Item], changes: Mapping[int, Item]) -> Sequence[Item]:
    if not changes:
        return items
    copy = list(items)
    for number, item in changes.items():
        copy[number] = item
    return copy


def _updated_health(
    view: View, changes: Mapping[int, BlockUsage]
) -> tuple[frozenset[int], Floats | None]:
    """Return the blocks that are down, and each block's chance of being up (None if all are 1)."""
    if view.up_shares is None and not any("health" in block for block in changes.values()):
        return view.down, None
    shares = np.ones(len(view.usage)) if view.up_shares is None else view.up_shares.copy()
    shares[list(changes)] = [health.up_share(block) for block in changes.values()]
    down = view.down.difference(changes) | {n for n in changes if health.is_down(changes[n])}
    return down, None if (shares == 1).all() else shares


def _updated_groups(
    view: View, changes: Mapping[str, PromiseGroup | None], blocks_with_new_usage: Iterable[int]
) -> tuple[Sequence[Mapping[str, Group]], dict[str, Group]]:
    """Return all the groups by block, and those that changed."""
    touched = {
        name: Group.of(route, stored)
        for name, stored in changes.items()
        if stored and (route := view.inventory.route_of(stored))
    }
    by_block: dict[int, dict[str, Group]] = {}
    # A group that is gone has left blocks whose reservations changed too.
    if gone := changes.keys() - touched.keys():
        for block in blocks_with_new_usage:
            if not gone.isdisjoint(groups := view.groups_on[block]):
                by_block[block] = {name: groups[name] for name in groups if name not in gone}
    for name, group in touched.items():
        for block in blocks_on(group.route):
            if block not in by_block:
                by_block[block] = dict(view.groups_on[block])
            by_block[block][name] = group
    return _updated(view.groups_on, by_block), touched
