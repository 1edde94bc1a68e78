"""What a lane does for promises between its callers' turns: it marks them, and then moves them."""

import time
from collections import Counter, deque
from dataclasses import replace

from slicewise.engine.monitoring import outlook, risk
from slicewise.engine.runtime.jobs import Job, Jobs
from slicewise.engine.runtime.threads import Threads
from slicewise.engine.scheduling.changes import Change, Outcome, terms_of
from slicewise.engine.state.view import Group, View
from slicewise.store.failures import Effect
from slicewise.store.records import BookingMark, Marks

_QUICK_GROUPS = 50
_UNCHECKED_REPORTS = 32  # on one block: under 1% of what `measured` remembers of it
_UNCHECKED_S = 0.5


class Upkeep:
    def __init__(self, threads: Threads) -> None:
        self._threads = threads
        self._view: View | None = None
        self.marks: dict[str, Marks] = {}
        self.booking_marks: list[BookingMark] = []
        self._unsettled_groups: dict[str, Group] = {}
        self._unsettled_blocks: set[int] = set()
        self._unchecked: Counter[int] = Counter()  # reports, by each block that was touched
        self.check_by_s = 0.0

    @property
    def has_put_off(self) -> bool:
        return bool(self._unchecked)

    def put_off(self, view: View, caller_count: int) -> bool:
        """In place of `look_at`, after a turn of reports alone. False if the check cannot wait.

        A check refits every block that has had a report, so it pays to gather some. A lone caller's
        moves must not depend on its speed, so with movable slices its reports never wait.
        """
        if not self._unchecked:
            if not (view.meta["booked"] or any(view.groups_on[b] for b in view.touched_blocks)):
                return False  # there is nothing to check
            self.check_by_s = time.monotonic() + _UNCHECKED_S
        before = self._view
        is_same = before and before.inventory is view.inventory and before.calendar is view.calendar
        has_work = self.marks or self.booking_marks or view.due or self._unsettled_blocks
        counts = [self._unchecked[block] + count for block, count in view.taught_blocks.items()]
        is_due = max(counts, default=0) >= _UNCHECKED_REPORTS or time.monotonic() >= self.check_by_s
        if not is_same or has_work or is_due or (caller_count == 1 and view.meta["movable"]):
            return False
        self._view = view
        self._unchecked.update(dict.fromkeys(view.touched_blocks, 0) | view.taught_blocks)
        self._unsettled_groups |= view.touched_groups
        return True

    def __bool__(self) -> bool:
        return bool(self.marks or self.booking_marks or (self._view and self._view.due))

    async def look_at(self, view: View) -> None:
        """Call this or `put_off` with every view, since each tells only of its own turn."""
        before, self._view = self._view, view
        if before and before.inventory is not view.inventory:
            self._unsettled_groups, self._unsettled_blocks = {}, set()
        elif self._unchecked:
            view = replace(
                view,
                touched_blocks=view.touched_blocks.union(self._unchecked),
                taught_blocks=+self._unchecked | Counter(view.taught_blocks),
            )
        self._unchecked = Counter()
        groups, self.marks = risk.groups_to_check(view, self._unsettled_groups), {}
        if groups:
            is_slow = (
                view.inventory.is_slow(bool(view.taught_blocks)) or len(groups) > _QUICK_GROUPS
            )
            self.marks = await self._threads.for_a_turn(is_slow, risk.wrong_marks, view, groups)
        self._unsettled_groups = {name: groups[name] for name in self.marks}

        blocks, self.booking_marks = self._unsettled_blocks | view.taught_blocks.keys(), []
        if view.calendar and not (before and before.calendar is view.calendar):
            blocks = set(range(len(view.usage)))
        if tables := outlook.tables_to_check(view, blocks):
            self.booking_marks = await self._threads.for_a_turn(
                True, outlook.wrong_booking_marks, view, tables
            )
        self._unsettled_blocks = {table.chain[0] for table in tables if self.booking_marks}

    def next_jobs(self) -> Jobs:
        """No reviews until the marks are right, since a move must respect them."""
        reviews: deque[Job[Change, Outcome]] = deque()
        if (view := self._view) and not (self.marks or self.booking_marks):
            for record in view.due:
                change = Change(record["id"], terms_of(record), record, aim="steer")
                reviews.append(Job(change, Effect.FREES, queued_s=view.asked_at_s))
                reviews[-1].future.cancel()  # nobody waits for it
        return Jobs(changes=reviews)
