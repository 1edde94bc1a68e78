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

from slicewise.errors import SlicewiseError
from slicewise.orchestration.jobs import Job, Jobs, Order, Result
from slicewise.orchestration.placing import Placed, PlacementOrder, Placer
from slicewise.orchestration.view import View, advance
from slicewise.store.records import ReportRow, Turn, TurnReply
from slicewise.store.store import Store

log = logging.getLogger(__name__)

MAX_STALENESS_S = 0.05
_FOLDS_ON_THE_LOOP = 1000  # larger catch-ups go to a thread, so other requests keep moving


class Lane:
    def __init__(self, name: str, store: Store, on_empty: Callable[["Lane"], None]) -> None:
        self.name = name
        self.view: View | None = None
        self._store, self._on_empty = store, on_empty
        self._placer, self._waiting = Placer(name, store), Jobs()
        self._worker_id = secrets.token_hex(8)
        self._reviews: list[tuple[str, float]] = []
        self._reviewing = False
        self._runner: asyncio.Task[None] | None = None
        self._expiry_timer: asyncio.TimerHandle | None = None
        self._new_events = asyncio.Event()

    def place(self, order: PlacementOrder) -> asyncio.Future[Placed]:
        return self._submit(self._waiting.placements, order)

    def release(self, slice_id: str) -> asyncio.Future[bool]:
        return self._submit(self._waiting.releases, slice_id)

    def report(self, rows: list[ReportRow]) -> asyncio.Future[tuple[list[str], View]]:
        return self._submit(self._waiting.reports, rows)

    def refresh(self) -> asyncio.Future[View]:
        """A view with everything committed so far, and with no overdue slice still active."""
        return self._submit(self._waiting.refreshes, None)

    async def watch(self) -> View:
        """Wait until this worker commits an event, or another worker may have."""
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._new_events.wait(), MAX_STALENESS_S)
        if self.view and self.view.asked_at_s >= time.monotonic() - MAX_STALENESS_S:
            return self.view
        return await self.refresh()

    def close(self) -> None:
        for pending in (self._runner, self._expiry_timer):
            if pending:
                pending.cancel()

    def _submit(self, queue: deque[Job[Order, Result]], order: Order) -> asyncio.Future[Result]:
        queue.append(Job(order))
        self._wake()
        return queue[-1].future

    def _wake(self) -> None:
        # A turn serves many requests, so it must not inherit the context of the first.
        self._runner = self._runner or asyncio.create_task(self._run(), context=Context())

    async def _run(self) -> None:
        try:
            while True:
                started_s, jobs = time.monotonic(), self._next_jobs()
                try:
                    reply, view = await self._take_turn(jobs)
                    self._answer(jobs, reply, view)
                    jobs = Jobs()
                    self._reviews = await asyncio.to_thread(view.due_reviews) if view.fronts else []
                except Exception as error:
                    jobs.fail(error)
                    self._recover(error, started_s)
                if not (self._waiting or self._reviews):
                    return
                await asyncio.sleep(0)  # this turn's replies go out before the next is decided
        finally:
            self._runner = None

    def _next_jobs(self) -> Jobs:
        """A placement waits for a fresh view, and for promises to be marked; but not twice."""
        self._reviewing = bool(self._reviews) and not self._reviewing
        if self.view is None or self._reviewing:
            return self._waiting.take_turn(-math.inf)
        return self._waiting.take_turn(self.view.asked_at_s + MAX_STALENESS_S)

    async def _take_turn(self, jobs: Jobs) -> tuple[TurnReply, View]:
        view = self.view
        checkpoint = view.checkpoint() if view and jobs.reports and view.is_checkpoint_due else {}
        turn: Turn = {
            "placements": [],
            "releases": [job.order for job in jobs.releases],
            "reports": [row for job in jobs.reports for row in job.order],
            "checkpoint": list(checkpoint),
            "reviews": self._reviews,
        }
        if view:
            turn["known"] = view.meta
            if view.plan.learner.needs(view.plan.layout).guard:
                turn["guarding_worker"] = self._worker_id
            orders = [job.order for job in jobs.placements]
            turn["placements"] = await self._placer.propose(view, orders)
        try:
            return await self._commit(turn, list(checkpoint.values()))
        except SlicewiseError as error:
            if not (_is_full(error) and (jobs.releases or jobs.refreshes)):
                raise
            # Nothing was written. What needs no more memory goes through on its own.
            Jobs(placements=jobs.placements, reports=jobs.reports).fail(error)
            turn |= {"placements": [], "reports": [], "checkpoint": []}
            return await self._commit(turn, [])

    def _answer(self, jobs: Jobs, reply: TurnReply, view: View) -> None:
        again = []
        for placement, outcome in zip(jobs.placements, reply["placements"], strict=True):
            if outcome == "retry":
                again.append(placement)
            else:
                placement.finish(placement.order.settle(outcome, reply["now_ms"]))
        self._waiting.placements.extendleft(reversed(again))

        for release, found in zip(jobs.releases, reply["releases"], strict=True):
            release.finish(found)
        start = 0
        for batch in jobs.reports:
            batch.finish((reply["reports"][start : start + len(batch.order)], view))
            start += len(batch.order)

        if reply.get("next_expiry_ms", math.inf) <= reply["now_ms"]:
            self._waiting.refreshes.extendleft(reversed(jobs.refreshes))
        else:
            for refresh in jobs.refreshes:
                refresh.finish(view)

    def _recover(self, error: Exception, started_s: float) -> None:
        is_missing = isinstance(error, SlicewiseError) and error.code == "unknown_network"
        if not isinstance(error, SlicewiseError):
            log.error("a turn failed", exc_info=error)
        if is_missing or not isinstance(error, SlicewiseError):
            self.view = None
        if self.view is None:
            self._on_empty(self)
        # Those still waiting fail too, rather than each wait out a store that is away. But where
        # the store did answer, those that came since the turn began may fare better.
        self._waiting.fail(error, started_s if is_missing or _is_full(error) else math.inf)
        self._reviews = []

    async def _commit(self, turn: Turn, states: list[bytes]) -> tuple[TurnReply, View]:
        asked_at_s, before = time.monotonic(), self.view
        reply = await self._store.turn(self.name, turn, states)
        if reply is None:
            detail = f"There is no network {self.name!r}. Create it with PUT, or `slicewise apply`."
            raise SlicewiseError("unknown_network", detail)

        folds = 10 * len(reply["states"]) + sum(len(rows) for _, rows in reply["journal"])
        if folds > _FOLDS_ON_THE_LOOP or (folds and before and before.plan.is_large):
            self.view = await asyncio.to_thread(advance, before, reply, asked_at_s)
        else:
            self.view = advance(before, reply, asked_at_s)

        if before and before.meta["events"] != reply["meta"]["events"]:
            self._new_events.set()
            self._new_events.clear()
        if self._expiry_timer:
            self._expiry_timer.cancel()
        if "next_expiry_ms" in reply:
            delay_s = max((reply["next_expiry_ms"] - reply["now_ms"]) / 1000, 0.01)
            self._expiry_timer = asyncio.get_running_loop().call_later(delay_s, self._wake)
        return reply, self.view


def _is_full(error: Exception) -> bool:
    return isinstance(error, SlicewiseError) and "store_full" in error.extra
