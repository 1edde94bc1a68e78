"""Rehearse an outage or a drain on a private copy of a network, through the real pipeline.

The rehearsal stands in for the store. It hands out the slices that are due, in the store's order
and in turns of the same size, and commits each decision to a calendar of its own.
"""

import time
from collections.abc import Collection, Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, cast

import numpy as np

from slicewise.engine.scheduling.changes import Allocation, Change, Decision, Later, Refused
from slicewise.engine.scheduling.draft import Draft
from slicewise.engine.scheduling.pipeline import decide_all
from slicewise.engine.state.allocations import terms_of
from slicewise.engine.state.calendar import Calendar
from slicewise.engine.state.view import View
from slicewise.learning.arrays import Floats
from slicewise.limits import DEFAULT_PRIORITY, REVIEWS_PER_TURN
from slicewise.store.records.slices import SliceRecord, blocks_of

_NOTED_PER_STEP = 200
_FROM_THE_STORE = (
    *("state", "serial", "revision", "created_ms", "starts_ms", "expires_ms"),
    *("samples", "misses", "moves"),
)


def in_order_of_draining(records: Sequence[SliceRecord]) -> list[SliceRecord]:
    """Sort slices: the most important first, then the active ones, then the oldest."""
    return sorted(records, key=lambda r: (_priority(r), r["state"], r["serial"]))


def _priority(record: SliceRecord) -> int:
    return record.get("priority", DEFAULT_PRIORITY)


class Rehearsal:
    """A forecast of what would become of live slices if blocks went down or were drained.

    Run `steps` to its end. Then read the results from `slices`, `moves`, `released` and `refusals`.
    """

    def __init__(
        self,
        view: View,
        records: Sequence[SliceRecord],
        down: Sequence[int],
        drained: Sequence[int],
    ) -> None:
        self.slices = {record["id"]: record for record in records}
        self.moves: dict[str, Allocation] = {}
        self.released: list[str] = []
        self.refusals: dict[str, Refused] = {}
        self._drained = set(view.inventory.keys_of(drained))
        self._down_keys = set(view.inventory.keys_of(down))
        self._rng, self._memory = np.random.default_rng(0), dict[str, Floats]()

        inventory = copy(view.inventory)
        inventory.enabled = inventory.enabled & ~inventory.mask_of(drained)
        inventory.has_disabled = not inventory.enabled.all()
        up_shares = np.ones(len(view.usage)) if view.up_shares is None else view.up_shares.copy()
        up_shares[list(down)] = 0
        self._calendar = Calendar(inventory, view.meta)
        self.view = replace(
            view,
            inventory=inventory,
            down=view.down | set(down),
            up_shares=None if (up_shares == 1).all() else up_shares,
            calendar=self._calendar,
        )

    def steps(self, concerned: Collection[str]) -> Iterator[None]:
        """Try to move the `concerned` slices off the drained blocks, and then off the down blocks.

        A drain moves any slice, but an outage moves only movable slices. This yields between short
        steps, so that the caller can pause.
        """
        for record in self._on(self._down_keys, self.slices):
            if "promised" in record and self._is_cut_off(record):  # as the watch would mark it
                self.slices[record["id"]] = record | {"at_risk": True}
        records = list(self.slices.values())
        for first in range(0, len(records), _NOTED_PER_STEP):
            self._calendar.note(records[first : first + _NOTED_PER_STEP])
            yield
        leaving = in_order_of_draining(self._on(self._drained, concerned))
        yield from self._in_turns([record["id"] for record in leaving], self._drained)
        # A move may free the room that a more important slice lacked, so those get another look.
        changes_before = -1
        while changes_before < (changes := len(self.moves) + len(self.released)):
            due = [
                record for record in self._on(self._down_keys, concerned) if record.get("movable")
            ]
            due.sort(key=lambda record: (_priority(record), record["id"].encode()))
            yield from self._in_turns([record["id"] for record in due], self._down_keys)
            changes_before = changes

    def _on(self, keys: set[str], ids: Collection[str]) -> list[SliceRecord]:
        """Return the live slices among `ids` that use any of the blocks in `keys`."""
        live = (self.slices[each] for each in ids if each in self.slices)
        return [record for record in live if not keys.isdisjoint(blocks_of(record))]

    def _is_cut_off(self, record: SliceRecord) -> bool:
        return all(map(self.view.is_down, self.view.inventory.route_of(record) or [()]))

    def _in_turns(self, waiting: list[str], keys: set[str]) -> Iterator[None]:
        """Try to move each waiting slice off the blocks in `keys`, a turn's worth at a time."""
        while waiting:
            self._calendar.settle(self.view.meta)
            timelines = self._calendar.timelines
            self.view = replace(self.view, timelines=timelines, asked_at_s=time.monotonic())
            due, waiting = self._on(keys, waiting[:REVIEWS_PER_TURN]), waiting[REVIEWS_PER_TURN:]
            aim: Any = "leave" if keys is self._drained else "steer"
            orders = [[Change(record["id"], terms_of(record), record, aim)] for record in due]
            decisions: list[Decision] = []
            for [decision] in decide_all(Draft(self.view, self._rng, self._memory), orders):
                decisions.append(decision)
                yield
            pairs = list(zip(due, decisions, strict=True))
            put_off = [held["id"] for held, made in pairs if not self._commit(held, made)]
            waiting = put_off + waiting

    def _commit(self, held: SliceRecord, decision: Decision) -> bool:
        """Carry out a decision. Return False if it must be made again, in the next turn."""
        if isinstance(decision, Later) or self.slices.get(held["id"]) is not held:
            return False
        if isinstance(decision, Refused):
            self.refusals[held["id"]] = decision
        elif isinstance(decision, Allocation):
            for victim, moved in (*decision.victims, (held, decision)):
                self._replace(victim, moved)
        return True

    def _replace(self, held: SliceRecord, moved: Allocation | None) -> None:
        if moved:
            kept = {name: value for name, value in held.items() if name in _FROM_THE_STORE}
            record = self.slices[held["id"]] = moved.record | cast(SliceRecord, kept)
            self.moves[held["id"]] = moved
        else:
            record = held | {"state": "released", "ended_ms": self.view.now_ms}
            del self.slices[held["id"]]
            self.moves.pop(held["id"], None)
            self.released.append(held["id"])
        self._calendar.note([record])
