"""One worker's queue for one network.

Whatever is waiting when the event loop comes round is taken as one turn: one call to the learner
and one to the store, and so one fsync. No timer holds a lone request back.
"""

import asyncio
import contextlib
import logging
import math
import secrets
import time
from collections import deque
from collections.abc import Callable
from contextvars import Context

from slicewise.engine.monitoring.upkeep import Upkeep
from slicewise.engine.runtime.calendar_keeper import CalendarKeeper
from slicewise.engine.runtime.decider import Decider
from slicewise.engine.runtime.jobs import Job, Jobs, Order, Result
from slicewise.engine.runtime.threads import Threads
from slicewise.engine.scheduling.changes import Change, Decision, Outcome, outcome_of, proposal_of
from slicewise.engine.scheduling.quotas import quota_to_check
from slicewise.engine.state.folding import work_of
from slicewise.engine.state.view import View, advance
from slicewise.errors import SlicewiseError
from slicewise.store.failures import Effect, StoreRefused
from slicewise.store.records import ReportRecord, Turn, TurnReply
from slicewise.store.store import Store

log = logging.getLogger(__name__)

MAX_STALENESS_S = 0.05
# How long an answer waits for a backlog of expiries. A refusal may rest on room that is about to
# be freed, so it waits longer than a read, but not so long that its place in the queue runs out.
_READ_PATIENCE_S, _REFUSAL_PATIENCE_S = 0.25, 6
_UPKEEP_PATIENCE_S, _UPKEEP_TURNS_IN_A_ROW = 7, 8
_TIMER_PAUSE_S, _TIMER_PAUSE_WITHOUT_WRITES_S = 0.01, 1
_CALENDAR_ATTEMPTS = 3
_HELD_UP_PAUSE_S = 0.001
_REPORTS_PER_STATE = 10  # unpacking a block's state takes about as long as folding so many


class Lane:
    def __init__(
        self, name: str, store: Store, threads: Threads, on_empty: Callable[["Lane"], None]
    ) -> None:
        self.name = name
        self._store, self._threads, self._on_empty = store, threads, on_empty
        self._decider, self._waiting = Decider(name, store, threads), Jobs()
        self._worker_id = secrets.token_hex(8)
        self._view: View | None = None
        self._upkeep, self._calendars = Upkeep(threads), CalendarKeeper()
        self._could_write = True  # in the last turn
        self._is_held_up = False  # by another worker's lease
        self._runner: asyncio.Task[None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._check_timer: asyncio.TimerHandle | None = None
        self._new_events = asyncio.Event()

    def replace(self, change: Change) -> asyncio.Future[Outcome]:
        has_started = change.replaces and change.replaces["state"] == "active"
        if change.terms and change.terms.starts_at and not has_started:
            self._calendars.want()
        effect = Effect.GROWS if change.terms else Effect.FREES
        return self._submit(
            self._waiting.changes, change, Effect.READS if change.dry_run else effect
        )

    def report(self, reports: list[ReportRecord]) -> asyncio.Future[tuple[list[str], View]]:
        return self._submit(self._waiting.reports, reports, Effect.GROWS)

    def view(self, with_calendar: bool = False) -> asyncio.Future[View]:
        if with_calendar:
            self._calendars.want()
        return self._submit(self._waiting.reads, None, Effect.READS)

    async def watch(self) -> View:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._new_events.wait(), MAX_STALENESS_S)
        if self._view and self._view.asked_at_s >= time.monotonic() - MAX_STALENESS_S:
            return self._view
        return await self.view()

    def close(self) -> None:
        for pending in (self._runner, self._timer, self._check_timer):
            if pending:
                pending.cancel()

    def _submit(
        self, queue: deque[Job[Order, Result]], order: Order, effect: Effect
    ) -> asyncio.Future[Result]:
        queue.append(Job(order, effect))
        self._wake()
        return queue[-1].future

    def _wake(self) -> None:
        # A turn serves many requests, so it must not inherit the context of the first.
        self._runner = self._runner or asyncio.create_task(self._run(), context=Context())

    @property
    def _needs_upkeep(self) -> bool:
        view = self._view
        is_ready = view and not self._calendars.is_missing_from(view)
        return bool(self._upkeep and self._could_write and is_ready)

    async def _run(self) -> None:
        try:
            while True:
                if self._waiting.changes and self._upkeep.has_put_off:
                    await self._take_turns(Jobs())  # a decision must respect the marks
                view, fresh_until_s = self._view, -math.inf
                if view and not self._calendars.is_missing_from(view):
                    fresh_until_s = view.asked_at_s + MAX_STALENESS_S
                await self._take_turns(self._waiting.take_turn(fresh_until_s))
                self._answer_reads()
                if not (self._waiting or self._needs_upkeep):
                    self._wake_for_the_check()
                    return
                # Otherwise this turn's replies go out while the store works on the next.
                if self._is_held_up:
                    await asyncio.sleep(_HELD_UP_PAUSE_S)
        finally:
            self._runner = None
            if self._view is None:
                self.close()  # or a timer would bring it back to life
                self._on_empty(self)

    def _wake_for_the_check(self) -> None:
        if self._check_timer:
            self._check_timer.cancel()
        if self._upkeep.has_put_off:
            delay_s = max(self._upkeep.check_by_s - time.monotonic(), _TIMER_PAUSE_S)
            delay_s = delay_s if self._could_write else _TIMER_PAUSE_WITHOUT_WRITES_S
            self._check_timer = asyncio.get_running_loop().call_later(delay_s, self._wake)

    async def _take_turns(self, jobs: Jobs) -> None:
        """Upkeep comes before the next callers' turn, so that their speed changes nothing."""
        await self._take_turn(jobs)
        for _ in range(_UPKEEP_TURNS_IN_A_ROW):
            if self._needs_upkeep:
                await self._take_turn(self._upkeep.next_jobs())

    async def _take_turn(self, jobs: Jobs) -> None:
        started_s = time.monotonic()
        reporters = 0 if jobs.changes or jobs.reads else len(jobs.reports)
        try:
            with self._threads.turn():
                view = await self._serve(jobs)
                jobs = Jobs()  # they are answered, or waiting again
                if not (reporters and self._upkeep.put_off(view, reporters)):
                    await self._upkeep.look_at(view)
                for _ in range(_CALENDAR_ATTEMPTS):
                    if not self._calendars.is_missing_from(view):
                        break
                    await self._calendars.load(view, self._store.reader(self.name, view.meta))
                    await self._upkeep.look_at(view := await self._serve(jobs))
        except Exception as error:
            jobs.fail(error)
            self._recover(error, started_s)

    async def _serve(self, jobs: Jobs) -> View:
        """A store in trouble still gets the jobs that it can take: releases, or only reads."""
        effect = max(jobs.effect, Effect.FREES)  # any turn may end slices that are due
        while True:
            try:
                turn, decisions = await self._propose(jobs)
                asked_at_s = time.monotonic()
                reply = await self._store.turn(self.name, turn, effect, jobs.effect > Effect.READS)
                break
            except StoreRefused as refusal:
                if refusal.allows >= effect:
                    raise
                effect = refusal.allows
                jobs.fail_beyond(effect, refusal)
                # Those that came meanwhile would each wait for the replicas all over again.
                self._waiting.fail_beyond(effect, refusal)
        if reply is None:
            detail = f"There is no network {self.name!r}. Create it with PUT, or `slicewise apply`."
            raise SlicewiseError("unknown_network", detail)
        self._could_write = effect > Effect.READS
        view = await self._catch_up(reply, asked_at_s)
        self._answer(jobs, decisions, reply, view)
        self._is_held_up = (
            view.meta == turn.get("known") and {"outcome": "retry"} in reply["verdicts"]
        )
        return view

    async def _propose(self, jobs: Jobs) -> tuple[Turn, list[Decision]]:
        view, changes = self._view, [job.order for job in jobs.changes]
        decisions: list[Decision] = [None] * len(changes)
        turn: Turn = {"reports": [report for job in jobs.reports for report in job.order]}
        if view:
            turn["known"], turn["marks"] = view.meta, self._upkeep.marks
            if changes:
                turn["worker"], turn["guards"] = self._worker_id, view.inventory.needs.guard
            if calendar := self._calendars.calendar:
                turn["calendar"], turn["booking_marks"] = (
                    calendar.cursor,
                    self._upkeep.booking_marks,
                )
            if jobs.reports and (due := view.unsaved.due(len(view.usage), len(turn["reports"]))):
                turn["checkpoint"] = view.checkpoint(due)
            if changes:
                decisions = await self._decider.decide(view, changes)
        turn["proposals"] = [
            proposal_of(job.order, decision, _is_newer(view, job.queued_s))
            for job, decision in zip(jobs.changes, decisions, strict=True)
        ]
        for proposal, change, decision in zip(turn["proposals"], changes, decisions, strict=True):
            if view and change.tenant and (quota := quota_to_check(view, change, decision)):
                proposal["quota"] = quota
        return turn, decisions

    async def _catch_up(self, reply: TurnReply, asked_at_s: float) -> View:
        before = self._view
        work = _REPORTS_PER_STATE * len(reply["states"])
        work += work_of(reply["journal"])
        work += len(reply.get("for_the_calendar", ()))
        is_slow = before is None or work > before.inventory.needs.quick_reports
        calendar = self._calendars.calendar
        is_slow = is_slow or bool(calendar and before and calendar is not before.calendar)
        self._view = view = await self._threads.for_a_turn(
            is_slow, advance, before, reply, asked_at_s, calendar
        )
        self._calendars.follow(view)
        if before and before.meta["event_stamp"] != view.meta["event_stamp"]:
            self._new_events.set()
            self._new_events.clear()
        if self._timer:
            self._timer.cancel()
        if view.next_timer_ms < math.inf:
            pause_s = _TIMER_PAUSE_S if self._could_write else _TIMER_PAUSE_WITHOUT_WRITES_S
            delay_s = max((view.next_timer_ms - view.now_ms) / 1000, pause_s)
            self._timer = asyncio.get_running_loop().call_later(delay_s, self._wake)
        return view

    def _answer(self, jobs: Jobs, decisions: list[Decision], reply: TurnReply, view: View) -> None:
        again = Jobs()
        for change, decision, verdict in zip(
            jobs.changes, decisions, reply["verdicts"], strict=True
        ):
            if change.order.aim == "steer":
                continue  # nobody waits for a review, and one that is still due comes back
            if verdict["outcome"] == "retry":
                again.changes.appendleft(change)
            else:
                change.finish(outcome_of(change.order, decision, verdict))
        start = 0
        for batch in jobs.reports:
            batch.finish((reply["reports"][start : start + len(batch.order)], view))
            start += len(batch.order)
        self._waiting.changes.extendleft(again.changes)
        self._waiting.reads.extendleft(reversed(jobs.reads))

    def _answer_reads(self) -> None:
        """A read shows all that came before it, with the expiries, marks and moves that follow."""
        reads, view = self._waiting.reads, self._view
        while reads and view and view.asked_at_s >= reads[0].queued_s:
            waited_s = view.asked_at_s - reads[0].queued_s
            if self._could_write and view.has_backlog and waited_s < _READ_PATIENCE_S:
                return
            if self._needs_upkeep and waited_s < _UPKEEP_PATIENCE_S:
                return
            if self._calendars.is_missing_from(view) or self._upkeep.has_put_off:
                return
            reads.popleft().finish(view)

    def _recover(self, error: Exception, started_s: float) -> None:
        self._could_write = False
        is_missing = isinstance(error, SlicewiseError) and error.code == "unknown_network"
        if not isinstance(error, SlicewiseError):
            log.error("a turn failed", exc_info=error)
        if is_missing or not isinstance(error, SlicewiseError):
            self._view, self._upkeep, self._calendars.calendar = None, Upkeep(self._threads), None
        # Those still waiting fail too, rather than each wait out a store that is away. But where
        # the store did answer, those that came since the turn began may fare better.
        self._waiting.fail(error, started_s if is_missing else math.inf)


def _is_newer(view: View | None, request_s: float) -> bool:
    """Does the view hold all that came before a request, or all that the request can wait for?"""
    if view is None or view.asked_at_s < request_s:
        return False
    return not view.has_backlog or view.asked_at_s >= request_s + _REFUSAL_PATIENCE_S
