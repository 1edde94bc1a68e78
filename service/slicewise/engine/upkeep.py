"""What a lane does for promises between its callers' turns: it marks them, and then moves them."""

from collections import deque

from slicewise.engine import risk
from slicewise.engine.changes import Change, Outcome, terms_of
from slicewise.engine.jobs import Job, Jobs
from slicewise.engine.threads import Threads
from slicewise.engine.view import View
from slicewise.store.failures import Effect
from slicewise.store.records import Marks

_QUICK_GROUPS = 50


class Upkeep:
    def __init__(self, threads: Threads) -> None:
        self._threads = threads
        self._view: View | None = None
        self.marks: dict[str, Marks] = {}

    def __bool__(self) -> bool:
        return bool(self.marks or (self._view and self._view.due))

    async def look_at(self, view: View) -> None:
        """Call this with every view, since each tells only what its own turn touched."""
        groups = risk.groups_to_check(view, self.marks)
        is_slow = view.inventory.needs.thread or len(groups) > _QUICK_GROUPS
        self._view, self.marks = view, {}
        if groups:
            self.marks = await self._threads.for_a_turn(is_slow, risk.wrong_marks, view, groups)

    def next_jobs(self) -> Jobs:
        """No reviews until the marks are right, since a move must respect them."""
        reviews: deque[Job[Change, Outcome]] = deque()
        if (view := self._view) and not self.marks:
            for record in view.due:
                change = Change(record["id"], terms_of(record), record, aim="steer")
                reviews.append(Job(change, Effect.FREES, queued_s=view.asked_at_s))
                reviews[-1].future.cancel()  # nobody waits for it
        return Jobs(changes=reviews)
