"""The calls that wait in a lane, and the share of them that one turn takes."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from slicewise.engine.scheduling.changes import Change, Outcome
from slicewise.engine.state.view import View
from slicewise.errors import SlicewiseError
from slicewise.store.failures import Effect
from slicewise.store.records.reports import ReportRecord

_MOST_WAIT_S = 10
_CHANGES_PER_TURN = 256
_REPORTS_PER_TURN = 1000

Request = TypeVar("Request")
Result = TypeVar("Result")


def weight_of(report: ReportRecord) -> int:
    """Estimate a report's cost to the store and the worker, where a probe's report costs 1."""
    if "histogram" not in report:
        return 4 if "slice_id" in report else 1
    buckets = len(report["histogram"]["counts"])
    return 10 + buckets // 4 if "domain" in report else 100 + buckets


@dataclass(slots=True)
class Job(Generic[Request, Result]):
    """One call that waits for its turn. `effect` is the most that it may do to the store."""

    request: Request
    effect: Effect
    needs_calendar: bool = False
    future: asyncio.Future[Result] = field(default_factory=asyncio.Future)
    queued_s: float = field(default_factory=time.monotonic)

    def finish(self, result: Result | Exception) -> None:
        """Give the caller a result, or raise an exception in the caller."""
        if self.future.done():  # the caller was cancelled
            return
        if isinstance(result, Exception):
            self.future.set_exception(result)
        else:
            self.future.set_result(result)


@dataclass
class Jobs:
    """A set of jobs, with a queue for each kind in order of arrival."""

    changes: deque[Job[Sequence[Change], Outcome]] = field(default_factory=deque)
    reports: deque[Job[list[ReportRecord], tuple[list[str], View]]] = field(default_factory=deque)
    reads: deque[Job[None, View]] = field(default_factory=deque)

    def __bool__(self) -> bool:
        return any(self._queues)

    @property
    def _queues(self) -> Iterable[deque[Job[Any, Any]]]:
        return self.changes, self.reports, self.reads

    @property
    def effect(self) -> Effect:
        """The greatest effect that any of the jobs may have on the store."""
        return max([job.effect for queue in self._queues for job in queue], default=Effect.READS)

    @property
    def need_a_calendar(self) -> bool:
        return any(job.needs_calendar for queue in self._queues for job in queue)

    def next_batch(self, decide_until_s: float) -> "Jobs":
        """Remove and return the jobs for one turn, after failing any that have waited too long.

        A change that needs a decision is taken only if it arrived by `decide_until_s`, because the
        view is too stale for a later change. The changes that are queued behind it wait too.
        """
        overdue_s = time.monotonic() - _MOST_WAIT_S
        if any(queue and queue[0].queued_s <= overdue_s for queue in self._queues):
            detail = "This network's queue is too long, and nothing was done. Try again soon."
            self.fail(SlicewiseError("overloaded", detail), overdue_s)

        def is_ready(job: Job[Sequence[Change], Outcome]) -> bool:
            return job.queued_s <= decide_until_s or not any(c.terms for c in job.request)

        return Jobs(
            _take(self.changes, _CHANGES_PER_TURN, is_ready, size=len),
            _take(
                self.reports, _REPORTS_PER_TURN, size=lambda reports: sum(map(weight_of, reports))
            ),
            _take(self.reads, len(self.reads)),
        )

    def fail(self, error: Exception, until_s: float = math.inf) -> None:
        """Fail and drop the jobs that had arrived by `until_s`."""
        for queue in self._queues:
            for job in _take(queue, len(queue), lambda job: job.queued_s <= until_s):
                job.finish(error)

    def fail_beyond(self, allowed: Effect, error: Exception) -> None:
        """Fail and drop the jobs that would do more than the store allows."""
        for queue in self._queues:
            for job in _take(queue, len(queue)):
                if job.effect > allowed:
                    job.finish(error)
                else:
                    queue.append(job)


def _take(
    queue: deque[Job[Request, Result]],
    most: int,
    is_ready: Callable[[Job[Request, Result]], bool] = lambda _: True,
    size: Callable[[Request], int] = lambda _: 1,
) -> deque[Job[Request, Result]]:
    taken: deque[Job[Request, Result]] = deque()
    while queue and most > 0 and is_ready(queue[0]):
        taken.append(queue.popleft())
        most -= size(taken[-1].request)
    return taken
