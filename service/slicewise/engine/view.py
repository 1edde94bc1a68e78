"""A worker's copy of one network, brought up to date by the reply to each turn.

The store holds each block's state at a checkpoint, and a journal of the reports since. Folding
the journal is deterministic, so all workers reach the same bits without locking each other out.
A view never changes, since threads read it: the next one shares all that a turn did not touch.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np

from slicewise.engine.checkpoints import Unsaved
from slicewise.engine.inventory import Inventory
from slicewise.learning.arrays import Floats
from slicewise.learning.learner import Promise, Reports
from slicewise.schemas import Network
from slicewise.store.codec import BlockRecord
from slicewise.store.records import (
    BlockUsage,
    Checkpoint,
    JournalRow,
    Meta,
    PromiseGroup,
    TurnReply,
)

Item = TypeVar("Item")

_block_of = itemgetter(JournalRow._fields.index("block"))  # rows arrive as plain lists


@dataclass(frozen=True)
class View:
    inventory: Inventory
    meta: Meta
    usage: Sequence[BlockUsage]
    reserved_bps: Floats
    records: Sequence[BlockRecord]
    promises: Mapping[str, Sequence[Promise]]  # by group: the one or two that decide for it
    unsaved: Unsaved
    touched_blocks: frozenset[int]  # since the view before
    touched_groups: frozenset[str]
    now_ms: int  # by the store's clock
    next_timer_ms: float
    asked_at_s: float  # by the loop's clock: the view holds all that was committed before this

    @cached_property
    def states(self) -> list[Any]:
        return [record.state for record in self.records]

    @property
    def has_backlog(self) -> bool:
        """More slices were due to start or end than one turn deals with."""
        return self.next_timer_ms <= self.now_ms

    def checkpoint(self, blocks: list[int]) -> Checkpoint:
        states = {self.inventory.keys[number]: self.records[number].pack() for number in blocks}
        return {"states": states, "trim_to": self.unsaved.trim_to(blocks, self.meta["journal"])}


def advance(view: View | None, reply: TurnReply, asked_at_s: float) -> View:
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
    pending = _pending_reports(inventory, reply, all_usage)
    for number, reports in pending.items():
        records[number] = reports.fold_into(records.get(number) or view.records[number], inventory)
    spans = {number: (reports.first, reports.last) for number, reports in pending.items()}
    report_count = sum(len(reports.rows) for reports in pending.values())

    return View(
        inventory=inventory,
        meta=reply["meta"],
        usage=all_usage,
        reserved_bps=reserved_bps,
        records=_updated(view.records, records),
        promises=_updated_promises(view, reply["groups"]),
        unsaved=view.unsaved.after(usage, spans, report_count),
        touched_blocks=frozenset([*usage, *records]),
        touched_groups=frozenset(reply["groups"]),
        now_ms=reply["now_ms"],
        next_timer_ms=reply.get("next_timer_ms", math.inf),
        asked_at_s=asked_at_s,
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
        promises={},
        unsaved=Unsaved(),
        touched_blocks=frozenset(),
        touched_groups=frozenset(),
        now_ms=0,
        next_timer_ms=math.inf,
        asked_at_s=0,
    )


def _updated(items: Sequence[Item], changes: Mapping[int, Item]) -> Sequence[Item]:
    if not changes:
        return items
    copy = list(items)
    for number, item in changes.items():
        copy[number] = item
    return copy


def _updated_promises(
    view: View, groups: Mapping[str, PromiseGroup | None]
) -> Mapping[str, Sequence[Promise]]:
    if not groups:
        return view.promises
    promises = dict(view.promises)
    for name, group in groups.items():
        if group is None:
            promises.pop(name, None)
            continue
        chain = tuple([view.inventory.numbers[key] for key in group["blocks"]])
        targets_ms = {False: group.get("holding_ms"), True: group.get("at_risk_ms")}
        promises[name] = [
            Promise(chain, group["reliability"], target_ms, at_risk)
            for at_risk, target_ms in targets_ms.items()
            if target_ms is not None
        ]
    return promises


class _Pending:
    """One block's reports that are still to be folded, and their first and last positions."""

    def __init__(self) -> None:
        self.rows: list[JournalRow] = []
        self.first = self.last = self.last_ms = 0

    def fold_into(self, record: BlockRecord, inventory: Inventory) -> BlockRecord:
        column = dict(zip(JournalRow._fields, zip(*self.rows, strict=True), strict=True))
        reports = Reports(
            latency_ms=np.array(column["latency_ms"], dtype=float),
            slice_load_mbps=np.array(column["slice_load_mbps"], dtype=float),
            total_load_mbps=np.array(column["total_load_mbps"], dtype=float),
            time_s=np.array(column["time_s"], dtype=float),
            step=np.array(column["slice_reports"]) / len(inventory.layout.domain_sizes),
        )
        return BlockRecord(
            inventory.learner.update(record.state, reports),
            record.reports + len(self.rows),
            record.lost + column["latency_ms"].count(math.inf),
            self.last_ms,
        )


def _pending_reports(
    inventory: Inventory, reply: TurnReply, usage: Sequence[BlockUsage]
) -> Mapping[int, _Pending]:
    pending: defaultdict[int, _Pending] = defaultdict(_Pending)
    first_position = reply["meta"]["journal"] - len(reply["journal"]) + 1
    for position, entry in enumerate(reply["journal"], start=first_position):
        for row in entry.rows:
            number = inventory.numbers.get(_block_of(row))
            if number is not None and position > usage[number]["folded"]:
                block = pending[number]
                block.rows.append(row)
                block.first = block.first or position
                block.last, block.last_ms = position, entry.at_ms
    return pending
