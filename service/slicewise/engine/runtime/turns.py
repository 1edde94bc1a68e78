"""Take one turn with the store: send decisions, reports and marks, and catch up with the reply."""

import secrets
import time
from collections import deque
from typing import NamedTuple

from slicewise.engine.monitoring.watch import Watch
from slicewise.engine.runtime.calendar_keeper import CalendarKeeper
from slicewise.engine.runtime.decider import Decider
from slicewise.engine.runtime.jobs import Jobs
from slicewise.engine.runtime.proposals import outcome_of, proposal_of
from slicewise.engine.runtime.threads import Threads
from slicewise.engine.scheduling.changes import Decision
from slicewise.engine.state.calendar import Calendar
from slicewise.engine.state.folding import work_of
from slicewise.engine.state.view import View, advance
from slicewise.errors import SlicewiseError
from slicewise.store.failures import Effect, StoreRefused
from slicewise.store.records.turns import Turn, TurnReply
from slicewise.store.store import Store

# A backlog of expiries may be about to free the room that a slice lacks, so a refusal waits for the
# backlog. The wait must be shorter than the time for which a job may stay in the queue.
_REFUSAL_PATIENCE_S = 6
_NO_NETWORK = "There is no network {!r}. Create it with PUT, or `slicewise apply`."


class _Sent(NamedTuple):
    turn: Turn
    decided: list[list[Decision]]
    calendar: Calendar | None


class Turns:
    """A worker's exchange with the store about one network, and the view that it has so far."""

    def __init__(self, name: str, store: Store, threads: Threads) -> None:
        self._name, self._store, self._threads = name, store, threads
        self._decider, self._worker_id = Decider(name, store, threads), secrets.token_hex(8)
        self.calendars, self.watch = CalendarKeeper(), Watch()
        self.view: View | None = None
        self.could_write = True  # in the last turn
        self.is_held_up = False  # by another worker's lease

    def forget(self) -> None:
        """Drop the view, the watch and the calendar, so that the next turn reads them anew."""
        self.view, self.watch, self.calendars.calendar = None, Watch(), None

    async def take(self, jobs: Jobs, waiting: Jobs) -> View:
        """Take one turn for `jobs`, check the promises in the new view, and return that view.

        Each job is answered, or put back in `waiting`. If a store in trouble refuses the turn, the
        jobs that it can still take are sent again: releases and reads, or only reads.
        """
        effect = max(jobs.effect, Effect.FREES)  # any turn may end slices that are due
        while True:
            try:
                sent = await self._compose(jobs, jobs.need_a_calendar or waiting.need_a_calendar)
                asked_at_s, confirm = time.monotonic(), jobs.effect > Effect.READS
                reply = await self._store.turn(self._name, sent.turn, effect, confirm)
                break
            except StoreRefused as refusal:
                if refusal.allows >= effect:
                    raise
                effect = refusal.allows
                # Fail waiting jobs too, or each would wait for the replicas all over again.
                for each in (jobs, waiting):
                    each.fail_beyond(effect, refusal)
        if reply is None:
            raise SlicewiseError("unknown_network", _NO_NETWORK.format(self._name))
        self.could_write = effect > Effect.READS
        view = await self._catch_up(reply, asked_at_s, sent)
        must_retry = any(verdict["outcome"] == "retry" for verdict in reply["verdicts"])
        self.is_held_up = must_retry and view.meta == sent.turn.get("known")
        _answer(jobs, waiting, sent, reply, view)
        await self._threads.in_steps(False, self.watch.look_at(view))
        return view

    async def _compose(self, jobs: Jobs, needs_a_calendar: bool) -> _Sent:
        """Decide the jobs' orders, and build the turn to send to the store."""
        view, orders, calendar = self.view, [job.request for job in jobs.changes], None
        decided: list[list[Decision]] = [[None] * len(order) for order in orders]
        turn: Turn = {"reports": [report for job in jobs.reports for report in job.request]}
        if view:
            turn["known"], turn["marks"] = view.meta, self.watch.marks
            if (needs_a_calendar or view.needs_a_calendar) and self.calendars.fits(view):
                calendar = self.calendars.calendar
            if calendar:
                turn["calendar"], turn["booking_marks"] = calendar.cursor, self.watch.booking_marks
            if jobs.reports and (due := view.unsaved.due(len(view.usage), len(turn["reports"]))):
                turn["checkpoint"] = view.checkpoint(due)
            if orders:
                turn["worker"], turn["guards"] = self._worker_id, view.inventory.needs.guard
                decided = await self._decider.decide(view, orders)
        turn["proposals"] = [
            proposal_of(view, job.request, decisions, _is_newer(view, job.queued_s))
            for job, decisions in zip(jobs.changes, decided, strict=True)
        ]
        return _Sent(turn, decided, calendar)

    async def _catch_up(self, reply: TurnReply, asked_at_s: float, sent: _Sent) -> View:
        """Advance the view by a reply, on a thread if that is much work."""
        before, calendar = self.view, sent.calendar
        is_slow = before is None or work_of(reply) > before.inventory.needs.quick_reports
        is_slow = is_slow or bool(calendar and before and calendar is not before.calendar)
        view = await self._threads.for_a_turn(is_slow, advance, before, reply, asked_at_s, calendar)
        self.calendars.follow(view, was_sent=bool(calendar))
        self.view = view
        return view


def _answer(jobs: Jobs, waiting: Jobs, sent: _Sent, reply: TurnReply, view: View) -> None:
    """Answer the jobs that the reply settles, move the others to `waiting`, and empty `jobs`.

    Every read goes back to `waiting`, where the lane answers it. So does a change that must be
    decided again, unless it is a review.
    """
    again, start = [], 0
    for job, decisions, verdict in zip(jobs.changes, sent.decided, reply["verdicts"], strict=True):
        if verdict["outcome"] != "retry":
            job.finish(outcome_of(job.request, decisions, verdict, view))
        elif job.request[0].aim != "steer":  # a review that is still due comes back by itself
            again.append(job)
    for batch in jobs.reports:
        batch.finish((reply["reports"][start : start + len(batch.request)], view))
        start += len(batch.request)
    waiting.changes.extendleft(reversed(again))
    waiting.reads.extendleft(reversed(jobs.reads))
    jobs.changes, jobs.reports, jobs.reads = deque(), deque(), deque()


def _is_newer(view: View | None, request_s: float) -> bool:
    """Say whether a view is recent enough to justify refusing a request.

    The view must hold every commit from before the request. It must also have no backlog of
    expiries, unless the request has waited too long for the backlog to clear.
    """
    if view is None or view.asked_at_s < request_s:
        return False
    return not view.has_backlog or view.asked_at_s >= request_s + _REFUSAL_PATIENCE_S
