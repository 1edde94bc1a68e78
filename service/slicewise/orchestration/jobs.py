"""The calls that wait in a lane, and the share of them that one turn takes."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from slicewise.errors import SlicewiseError
from slicewise.orchestration.placing import Placed, PlacementOrder
from slicewise.orchestration.view import View
from slicewise.store.records import ReportRow

_MOST_WAIT_S = 10
_PLACEMENTS_PER_TURN = 256
_RELEASES_PER_TURN = 1000
_REPORTS_PER_TURN = 1000

Order = TypeVar("Order")
Result = TypeVar("Result")


@dataclass(slots=True)
class Job(Generic[Order, Result]):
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


@dataclass
class Jobs:
    """Each kind in order of arrival."""

    placements: deque[Job[PlacementOrder, Placed]] = field(default_factory=deque)
    releases: deque[Job[str, bool]] = field(default_factory=deque)
    reports: deque[Job[list[ReportRow], tuple[list[str], View]]] = field(default_factory=deque)
    refreshes: deque[Job[None, View]] = field(default_factory=deque)

    def __bool__(self) -> bool:
        return any(self._queues)

    @property
    def _queues(self) -> Iterable[deque[Job[Any, Any]]]:
        return vars(self).values()

    def take_turn(self, placements_until_s: float) -> "Jobs":
        """One turn's share, with only the placements that had arrived by then."""
        overdue_s = time.monotonic() - _MOST_WAIT_S
        if any(queue and queue[0].queued_s <= overdue_s for queue in self._queues):
            detail = "This network's queue is too long, and nothing was done. Try again soon."
            self.fail(SlicewiseError("overloaded", detail), overdue_s)
        return Jobs(
            _take(self.placements, _PLACEMENTS_PER_TURN, until_s=placements_until_s),
            _take(self.releases, _RELEASES_PER_TURN),
            _take(self.reports, _REPORTS_PER_TURN, size=len),
            _take(self.refreshes, len(self.refreshes)),
        )

    def fail(self, error: Exception, until_s: float = math.inf) -> None:
        """Fail and drop the jobs that had arrived by then."""
        for queue in self._queues:
            for job in _take(queue, len(queue), until_s=until_s):
                job.finish(error)


def _take(
    queue: deque[Job[Order, Result]],
    most: int,
    size: Callable[[Order], int] = lambda _: 1,
    until_s: float = math.inf,
) -> deque[Job[Order, Result]]:
    taken: deque[Job[Order, Result]] = deque()
    while queue and most > 0 and queue[0].queued_s <= until_s:
        taken.append(queue.popleft())
        most -= size(taken[-1].order)
    return taken
