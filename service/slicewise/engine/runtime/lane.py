"""One worker's queue for one network.

All the jobs that are waiting when the event loop next runs the lane, up to a limit, make one turn.
A turn is one call to the store, and so one fsync. A lone request never waits for a batch to fill.
"""

import asyncio
import contextlib
import logging
import math
import time
from collections import deque
from collections.abc import Sequence
from contextvars import Context
from typing import Any

from slicewise.engine.runtime.jobs import Job, Jobs, Result
from slicewise.engine.runtime.threads import Threads
from slicewise.engine.runtime.turns import Turns
from slicewise.engine.scheduling.changes import Change, Outcome
from slicewise.engine.state.view import View
from slicewise.errors import SlicewiseError
from slicewise.store.failures import Effect
from slicewise.store.records.reports import ReportRecord
from slicewise.store.store import Store

log = logging.getLogger(__name__)

MAX_STALENESS_S = 0.05
# How long a read waits for a backlog of expiries, for upkeep, and for upkeep while a block is out
# of service. The last wait is short, since an operator must then see what is going on.
_BACKLOG_PATIENCE_S, _UPKEEP_PATIENCE_S, _OUTAGE_PATIENCE_S = 0.25, 7, 0.25
_UPKEEP_TURNS_IN_A_ROW = 8
_TIMER_PAUSE_S, _TIMER_PAUSE_WITHOUT_WRITES_S = 0.01, 1
_CALENDAR_ATTEMPTS = 3
_HELD_UP_PAUSE_S = 0.001


class Lane:
    """The queue of one network's jobs, with the task that takes its turns.

    A lane removes itself from the worker's `lanes` when it falls idle with no view and no timer, as
    it does when its network does not exist.
    """

    def __init__(self, name: str, store: Store, threads: Threads, lanes: dict[str, "Lane"]) -> None:
        self.name, self._store, self._threads, self._lanes = name, store, threads, lanes
        self._turns, self._waiting = Turns(name, store, threads), Jobs()
        self._runner: asyncio.Task[None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._new_events = asyncio.Event()

    def replace_all(self, order: Sequence[Change]) -> asyncio.Future[Outcome]:
        """Queue an order, whose changes are granted all or none."""
        effect = Effect.GROWS if any(change.terms for change in order) else Effect.FREES
        effect, books = Effect.READS if order[0].dry_run else effect, any(c.books for c in order)
        return self._submit(self._waiting.changes, Job(order, effect, books))

    def report(self, reports: list[ReportRecord]) -> asyncio.Future[tuple[list[str], View]]:
        return self._submit(self._waiting.reports, Job(reports, Effect.GROWS))

    def view(self, with_calendar: bool) -> asyncio.Future[View]:
        return self._submit(self._waiting.reads, Job(None, Effect.READS, with_calendar))

    async def load_calendar(self, view: View) -> None:
        await self._turns.calendars.load(view, self._store.reader(self.name, view.meta))

    async def wait_for_events(self) -> View | None:
        """Wait briefly for a turn to bring an event. Return the view, or None if it is stale."""
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._new_events.wait(), MAX_STALENESS_S)
        view = self._turns.view
        return view if view and view.asked_at_s >= time.monotonic() - MAX_STALENESS_S else None

    def close(self) -> None:
        for pending in (self._runner, self._timer):
            if pending:
                pending.cancel()

    def _submit(self, queue: deque[Job[Any, Any]], job: Job[Any, Result]) -> asyncio.Future[Result]:
        queue.append(job)
        self._wake()
        return job.future

    def _wake(self) -> None:
        # A turn serves many requests, so it must not inherit the context of the first.
        self._runner = self._runner or asyncio.create_task(self._run(), context=Context())

    def _lacks_calendar(self, view: View) -> bool:
        """Say whether the view has no calendar, though the network or a job needs one."""
        return not view.calendar and (view.needs_a_calendar or self._waiting.need_a_calendar)

    @property
    def _needs_upkeep(self) -> bool:
        view, is_wanted = self._turns.view, self._turns.watch.has_upkeep and self._turns.could_write
        return bool(is_wanted and view and not self._lacks_calendar(view))

    async def _run(self) -> None:
        """Take turns until no job waits and no upkeep is needed."""
        try:
            while True:
                view, fresh_until_s = self._turns.view, -math.inf
                if view and not self._lacks_calendar(view):
                    fresh_until_s = view.asked_at_s + MAX_STALENESS_S
                await self._take_turn(self._waiting.next_batch(fresh_until_s))
                # Upkeep goes first, so that its results do not depend on how fast callers are.
                for _ in range(_UPKEEP_TURNS_IN_A_ROW):
                    if self._needs_upkeep:
                        await self._take_turn(self._reviews())
                self._answer_reads()
                if not (self._waiting or self._needs_upkeep):
                    return
                # Pause only for another worker's lease. Without a pause, this turn's replies go
                # out while the store works on the next turn.
                if self._turns.is_held_up:
                    await asyncio.sleep(_HELD_UP_PAUSE_S)
        finally:
            self._runner = None
            if self._turns.view is None and self._timer is None:
                self._lanes.pop(self.name, None)

    def _reviews(self) -> Jobs:
        jobs = Jobs()
        for change in self._turns.watch.reviews():
            jobs.changes.append(Job([change], Effect.FREES, queued_s=0))
            jobs.changes[-1].future.cancel()  # nobody waits for a review
        return jobs

    async def _take_turn(self, jobs: Jobs) -> None:
        """Take a turn for `jobs`. If the turn fails, fail the jobs instead of raising.

        If the new view lacks a calendar that is needed, load the calendar, and take another turn to
        bring it into the view. That turn carries no jobs, since the first turn emptied `jobs`.
        """
        started_s, before = time.monotonic(), self._turns.view
        try:
            with self._threads.turn():
                view = await self._turns.take(jobs, self._waiting)
                for _ in range(_CALENDAR_ATTEMPTS):
                    if self._lacks_calendar(view):
                        await self.load_calendar(view)
                        view = await self._turns.take(jobs, self._waiting)
        except Exception as error:
            jobs.fail(error)
            self._recover(error, started_s)
            return
        if before and before.meta["event_stamp"] != view.meta["event_stamp"]:
            self._new_events.set()
            self._new_events.clear()
        self._wake_at_the_next_timer(view)

    def _wake_at_the_next_timer(self, view: View) -> None:
        """Take a turn when a slice is next due to start or end, even if nobody calls."""
        if self._timer:
            self._timer.cancel()
        if view.next_timer_ms < math.inf:
            pause_s = _TIMER_PAUSE_S if self._turns.could_write else _TIMER_PAUSE_WITHOUT_WRITES_S
            delay_s = max((view.next_timer_ms - view.now_ms) / 1000, pause_s)
            self._timer = asyncio.get_running_loop().call_later(delay_s, self._wake)

    def _answer_reads(self) -> None:
        """Give the view to each waiting read, if the view was fetched after the read arrived.

        A read also waits for any calendar that is needed. It waits for upkeep, and for a backlog of
        starts and ends, but only for a limited time.
        """
        reads, view = self._waiting.reads, self._turns.view
        while reads and view and view.asked_at_s >= reads[0].queued_s:
            waited_s = view.asked_at_s - reads[0].queued_s
            has_backlog = self._turns.could_write and view.has_backlog
            if has_backlog and waited_s < _BACKLOG_PATIENCE_S:
                return
            patience_s = _OUTAGE_PATIENCE_S if view.any_out else _UPKEEP_PATIENCE_S
            if self._lacks_calendar(view) or (self._needs_upkeep and waited_s < patience_s):
                return
            reads.popleft().finish(view)

    def _recover(self, error: Exception, started_s: float) -> None:
        """Fail the waiting jobs after a failed turn, and drop the view if it cannot be trusted."""
        self._turns.could_write = False
        is_missing = isinstance(error, SlicewiseError) and error.code == "unknown_network"
        if not isinstance(error, SlicewiseError):
            log.error("a turn failed", exc_info=error)
        if is_missing or not isinstance(error, SlicewiseError):
            self._turns.forget()
        if is_missing and self._timer:  # or the timer would start the removed lane again
            self._timer.cancel()
            self._timer = None
        # The waiting jobs fail too, or each would wait in turn for a store that is unreachable.
        # But a missing network may have been created since the turn began, so newer jobs stay.
        self._waiting.fail(error, started_s if is_missing else math.inf)
