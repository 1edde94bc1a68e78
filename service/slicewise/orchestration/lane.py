"""One worker's queue for one network.

Whatever is waiting when the event loop comes round is taken as one turn: one call to the learner
and one to the store, and so one fsync. No timer holds a lone request back.
"""

import asyncio
import contextlib
import logging
import secrets
import time
from collections import deque
from collections.abc import Callable
from contextvars import Context
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from slicewise.errors import SlicewiseError
from slicewise.orchestration.placing import Placed, PlacementOrder, Placer
from slicewise.orchestration.view import View, advance
from slicewise.store.records import ReportRow, Turn, TurnReply
from slicewise.store.store import Store

log = logging.getLogger(__name__)

MAX_STALENESS_S = 0.05
_MOST_WAIT_S = 10
_PLACEMENTS_PER_TURN = 256
_JOBS_PER_TURN = 1000  # a report counts as one job
_FOLDS_ON_THE_LOOP = 1000  # larger catch-ups go to a thread, so other requests keep moving

Order = TypeVar("Order")
Result = TypeVar("Result")


@dataclass(slots=True)
class _Job(Generic[Order, Result]):
    order: Order
    future: asyncio.Future[Result] = field(default_factory=asyncio.Future)

    queued_s: float = field(default_factory=time.monotonic)

    def finish(self, result: Result | Exception) -> None:
        if self.future.done():  # the caller was cancelled
            return
        if isinstance(result, Exception):
            self.future.set_exception(result)
        else:
            self.future.set_result(result)


class Lane:
    def __init__(self, name: str, store: Store, on_empty: Callable[["Lane"], None]) -> None:
        self.name = name
        self.view: View | None = None
        self._store, self._on_empty = store, on_empty
        self._placer = Placer(name, store)
        self._placements: deque[_Job[PlacementOrder, Placed]] = deque()
        self._releases: deque[_Job[str, bool]] = deque()
        self._reports: deque[_Job[list[ReportRow], tuple[list[str], View]]] = deque()
        self._refreshes: deque[_Job[None, View]] = deque()
        self._queues: list[deque[Any]] = [
            self._placements,
            self._releases,
            self._reports,
            self._refreshes,
        ]
        self._worker_id = secrets.token_hex(8)
        self._reviews: list[tuple[str, float]] = []
        self._reviewing = False
        self._in_turn: list[_Job[Any, Any]] = []
        self._runner: asyncio.Task[None] | None = None
        self._expiry_timer: asyncio.TimerHandle | None = None
        self._new_events = asyncio.Event()

    def place(self, order: PlacementOrder) -> asyncio.Future[Placed]:
        return self._submit(self._placements, order)

    def release(self, slice_id: str) -> asyncio.Future[bool]:
        return self._submit(self._releases, slice_id)

    def report(self, rows: list[ReportRow]) -> asyncio.Future[tuple[list[str], View]]:
        return self._submit(self._reports, rows)

    def refresh(self) -> asyncio.Future[View]:
        """A view with everything committed so far, and with no overdue slice still active."""
        return self._submit(self._refreshes, None)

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

    def _submit(self, queue: deque[_Job[Order, Result]], order: Order) -> asyncio.Future[Result]:
        job: _Job[Order, Result] = _Job(order)
        queue.append(job)
        self._wake()
        return job.future

    def _wake(self) -> None:
        # A turn serves many requests, so it must not inherit the context of the first.
        self._runner = self._runner or asyncio.create_task(self._run(), context=Context())

    async def _run(self) -> None:
        try:
            while True:
                started_s = time.monotonic()
                try:
                    await self._take_turn()
                except Exception as error:
                    self._fail(error, started_s)
                if not (any(self._queues) or self._reviews):
                    return
                await asyncio.sleep(0)  # this turn's replies go out before the next is decided
        finally:
            self._runner = None

    def _fail(self, error: Exception, started_s: float) -> None:
        is_missing = isinstance(error, SlicewiseError) and error.code == "unknown_network"
        if not isinstance(error, SlicewiseError):
            log.error("a turn failed", exc_info=error)
        if is_missing or not isinstance(error, SlicewiseError):
            self.view = None
        if self.view is None:
            self._on_empty(self)
        # Those still queued fail too, rather than each wait out a store that is away. But where
        # the store did answer, those that came since the turn began may fare better.
        answered = is_missing or _is_full(error)
        for queue in self._queues:
            while queue and not (answered and queue[0].queued_s > started_s):
                self._in_turn.append(queue.popleft())
        for job in self._in_turn:
            job.finish(error)
        self._in_turn, self._reviews = [], []

    def _take(
        self, queue: deque[_Job[Order, Result]], most: int, size: Callable[[Order], int | None]
    ) -> list[_Job[Order, Result]]:
        """Jobs from the front, up to a total size, or to the first that has no size yet."""
        jobs, overdue_s = [], time.monotonic() - _MOST_WAIT_S
        while queue and queue[0].queued_s < overdue_s:
            detail = "This network's queue is too long, and nothing was done. Try again soon."
            queue.popleft().finish(SlicewiseError("overloaded", detail))
        while queue and most > 0 and (taken := size(queue[0].order)) is not None:
            jobs.append(queue.popleft())
            most -= taken
        self._in_turn += jobs
        return jobs

    async def _take_turn(self) -> None:
        view = self.view
        fresh_until_s = view.asked_at_s + MAX_STALENESS_S if view else float("-inf")
        # Promises are marked before they are guarded; but placements never sit out two turns.
        self._reviewing = bool(self._reviews) and not self._reviewing
        placements = self._take(
            self._placements,
            0 if self._reviewing else _PLACEMENTS_PER_TURN,
            lambda order: 1 if order.arrived_s <= fresh_until_s else None,
        )
        releases = self._take(self._releases, _JOBS_PER_TURN, lambda _: 1)
        reports = self._take(self._reports, _JOBS_PER_TURN, len)
        refreshes = self._take(self._refreshes, len(self._refreshes), lambda _: 1)

        checkpoint = view.checkpoint() if view and reports and view.is_checkpoint_due else {}
        turn: Turn = {
            "placements": [],
            "releases": [job.order for job in releases],
            "reports": [row for job in reports for row in job.order],
            "checkpoint": list(checkpoint),
            "reviews": self._reviews,
        }
        if view:
            turn["known"] = view.meta
            if view.plan.learner.feels_total_load:
                turn["guarding_worker"] = self._worker_id
            turn["placements"] = await self._placer.propose(view, [j.order for j in placements])
        try:
            reply, view = await self._commit(turn, list(checkpoint.values()))
        except SlicewiseError as error:
            if not (_is_full(error) and (releases or refreshes)):
                raise
            # Nothing was written. What needs no more memory goes through on its own.
            refused: list[_Job[Any, Any]] = [*placements, *reports]
            for job in refused:
                job.finish(error)
            placements, reports = [], []
            reply, view = await self._commit(
                turn | {"placements": [], "reports": [], "checkpoint": []}, []
            )

        self._finish_placements(placements, reply)
        for release, found in zip(releases, reply["releases"], strict=True):
            release.finish(found)
        start = 0
        for batch in reports:
            batch.finish((reply["reports"][start : start + len(batch.order)], view))
            start += len(batch.order)
        if reply.get("next_expiry_ms", float("inf")) <= reply["now_ms"]:
            self._refreshes.extend(refreshes)
        else:
            for refresh in refreshes:
                refresh.finish(view)
        self._in_turn.clear()
        self._reviews = await asyncio.to_thread(view.due_reviews) if view.fronts else []

    def _finish_placements(
        self, jobs: list[_Job[PlacementOrder, Placed]], reply: TurnReply
    ) -> None:
        again = []
        for job, outcome in zip(jobs, reply["placements"], strict=True):
            if outcome == "retry":
                again.append(job)
            else:
                job.finish(job.order.settle(outcome, reply["now_ms"]))
        self._placements.extendleft(reversed(again))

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
