"""What a lane does for promises between its callers' turns: it marks them, and then moves them."""

from collections import deque

from slicewise.engine import outlook, risk
from slicewise.engine.changes import Change, Outcome, terms_of
from slicewise.engine.jobs import Job, Jobs
from slicewise.engine.threads import Threads
from slicewise.engine.view import Group, View
from slicewise.store.failures import Effect
from slicewise.store.records import BookingMark, Marks

_QUICK_GROUPS = 50


class Upkeep:
    def __init__(self, threads: Threads) -> None:
        self._threads = threads
        self._view: View | None = None
        self.marks: dict[str, Marks] = {}
        self.booking_marks: list[BookingMark] = []
        self._unsettled_groups: dict[str, Group] = {}
        self._unsettled_blocks: set[int] = set()

    def __bool__(self) -> bool:
        return bool(self.marks or self.booking_marks or (self._view and self._view.due))

    async def look_at(self, view: View) -> None:
        """Call this with every view, since each tells only what its own turn touched."""
        before, self._view = self._view, view
        if before and before.inventory is not view.inventory:
            self._unsettled_groups, self._unsettled_blocks = {}, set()
        groups, self.marks = risk.groups_to_check(view, self._unsettled_groups), {}
        if groups:
            is_slow = view.inventory.needs.thread or len(groups) > _QUICK_GROUPS
            self.marks = await self._threads.for_a_turn(is_slow, risk.wrong_marks, view, groups)
        self._unsettled_groups = {name: groups[name] for name in self.marks}

        blocks, self.booking_marks = self._unsettled_blocks | view.taught_blocks, []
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
