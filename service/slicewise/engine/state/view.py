"""A worker's copy of one network, brought up to date by the reply to each turn.

The store holds each block's state at a checkpoint, and a journal of the reports since. Folding
the journal is deterministic, so all workers reach the same bits without locking each other out.
A view never changes, since threads read it: the next one shares all that a turn did not touch.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from slicewise.engine.state.calendar import Calendar
from slicewise.engine.state.checkpoints import Unsaved
from slicewise.engine.state.folding import MANY, chain_samples, pending_rows
from slicewise.engine.state.inventory import Inventory
from slicewise.engine.state.timeline import Timeline
from slicewise.learning.arrays import Floats
from slicewise.learning.end_to_end import ChainSamples
from slicewise.learning.layout import BPS_PER_MBPS
from slicewise.learning.learner import Chain, NetworkState, Promise
from slicewise.schemas import Network
from slicewise.store.codec import BlockRecord
from slicewise.store.records import (
    BlockUsage,
    Checkpoint,
    Meta,
    PromiseGroup,
    SliceRecord,
    TurnReply,
)

Item = TypeVar("Item")

_CHAINS_KEPT = 1000


class Group(NamedTuple):
    chain: Chain
    stored: PromiseGroup
    deciding: list[Promise]
    """The tightest that holds, and the loosest that is at risk."""

    @classmethod
    def of(cls, chain: Chain, stored: PromiseGroup) -> "Group":
        targets_ms = {False: stored.get("holding_ms"), True: stored.get("at_risk_ms")}
        deciding = [
            Promise(chain, stored["reliability"], target_ms, at_risk)
            for at_risk, target_ms in targets_ms.items()
            if target_ms is not None
        ]
        return cls(chain, stored, deciding)


@dataclass(frozen=True)
class View:
    inventory: Inventory
    meta: Meta
    usage: Sequence[BlockUsage]
    reserved_bps: Floats
    records: Sequence[BlockRecord]
    states: Sequence[Any]  # of those records
    groups_on: Sequence[Mapping[str, Group]]  # by block, and then by name
    calendar: Calendar | None
    timelines: Sequence[Timeline]  # by block, if there is a calendar
    due: Sequence[SliceRecord]  # the first few whose review has come
    unsaved: Unsaved
    touched_blocks: frozenset[int]  # whose latency may have changed since the view before
    taught_blocks: dict[int, int]  # those of them that had reports, and about how many
    touched_groups: Mapping[str, Group]
    now_ms: int  # by the store's clock
    next_timer_ms: float
    asked_at_s: float  # by the loop's clock: the view holds all that was committed before this
    chains: dict[Chain, ChainSamples | None] = field(default_factory=dict)  # a cache

    @property
    def present_ms(self) -> int:
        """Now; or behind a backlog, the time up to which slices have been started and ended."""
        return int(min(self.now_ms, self.next_timer_ms))

    def groups_through(self, blocks: Iterable[int]) -> dict[str, Group]:
        return {name: group for block in blocks for name, group in self.groups_on[block].items()}

    @property
    def has_backlog(self) -> bool:
        """More slices were due to start or end than one turn deals with."""
        return self.next_timer_ms <= self.now_ms

    def samples_of(self, chain: Chain) -> ChainSamples | None:
        if not self.records[chain[0]].samples:
            return None
        if chain not in self.chains:
            keys = [self.inventory.keys[block] for block in chain]
            self.chains[chain] = chain_samples(keys, [self.records[block] for block in chain])
        return self.chains[chain]

    def for_the_learner(
        self,
        reserved_bps: Floats | None = None,
        memory: dict[str, Floats] | None = None,
    ) -> NetworkState:
        layout = self.inventory.layout
        return NetworkState(
            layout,
            self.states,
            (self.reserved_bps if reserved_bps is None else reserved_bps) / BPS_PER_MBPS,
            self.meta["slice_reports"] / len(layout.domain_sizes),
            {} if memory is None else memory,
            self.samples_of,
        )

    def checkpoint(self, blocks: list[int]) -> Checkpoint:
        states = {self.inventory.keys[number]: self.records[number].pack() for number in blocks}
        return {"states": states, "trim_to": self.unsaved.trim_to(blocks, self.meta["journal"])}


def advance(
    view: View | None, reply: TurnReply, asked_at_s: float, calendar: Calendar | None
) -> View:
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
    for number, reports in pending.items():
        records[number] = reports.fold_into(records.get(number) or view.records[number], inventory)
    spans = {number: (reports.first, reports.last) for number, reports in pending.items()}
    report_count = sum(len(reports.reports) + len(reports.samples) for reports in pending.values())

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
        calendar=calendar,
        timelines=calendar.timelines if calendar else (),
        due=reply["due"],
        unsaved=view.unsaved.after(usage, spans, report_count),
        touched_blocks=frozenset(records if inventory.needs.own_load else [*usage, *records]),
        taught_blocks={n: pending[n].weight if n in pending else MANY for n in records},
        touched_groups=touched_groups,
        now_ms=reply["now_ms"],
        next_timer_ms=reply.get("next_timer_ms", math.inf),
        asked_at_s=asked_at_s,
        chains=_untouched_chains(view, records),
    )


def _empty_view(reply: TurnReply) -> View:
    """For a reply that has every block to fill it with."""
    inventory = Inventory(Network.model_validate_json(reply["document"]))
    blanks: list[Any] = [None] * len(inventory.keys)
    return View(
        inventory=inventory,
        meta=reply["meta"],
        usage=blanks,
        reserved_bps=np.zeros(len(blanks)),
        records=blanks,
        states=blanks,
        groups_on=[{}] * len(blanks),
        calendar=None,
        timelines=(),
        due=(),
        unsaved=Unsaved(),
        touched_blocks=frozenset(),
        taught_blocks={},
        touched_groups={},
        now_ms=0,
        next_timer_ms=math.inf,
        asked_at_s=0,
    )


def _untouched_chains(
    view: View, records: Mapping[int, BlockRecord]
) -> dict[Chain, ChainSamples | None]:
    if len(view.chains) > _CHAINS_KEPT:
        return {}
    if not records:
        return view.chains
    # Copied in one step, since a reader's thread may be adding to it.
    return {c: samples for c, samples in view.chains.copy().items() if records.keys().isdisjoint(c)}


def _updated(items: Sequence[Item], changes: Mapping[int, Item]) -> Sequence[Item]:
    if not changes:
        return items
    copy = list(items)
    for number, item in changes.items():
        copy[number] = item
    return copy


def _updated_groups(
    view: View, changes: Mapping[str, PromiseGroup | None], changed_blocks: Iterable[int]
) -> tuple[Sequence[Mapping[str, Group]], dict[str, Group]]:
    """All by block, and those that changed. One that is gone has left blocks that changed too."""
    touched = {
        name: Group.of(view.inventory.chain_of(stored["blocks"]), stored)
        for name, stored in changes.items()
        if stored
    }
    by_block: dict[int, dict[str, Group]] = {}
    if gone := changes.keys() - touched.keys():
        for block in changed_blocks:
            if not gone.isdisjoint(groups := view.groups_on[block]):
                by_block[block] = {name: groups[name] for name in groups if name not in gone}
    for name, group in touched.items():
        for block in group.chain:
            if block not in by_block:
                by_block[block] = dict(view.groups_on[block])
            by_block[block][name] = group
    return _updated(view.groups_on, by_block), touched
