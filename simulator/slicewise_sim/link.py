"""The unreliable path from a domain manager to the orchestrator."""

import heapq
import itertools
from dataclasses import dataclass

from slicewise.schemas import Report
from slicewise.toolkit import Rng


@dataclass(frozen=True)
class Faults:
    """How reports are delayed, dropped and duplicated on their way to the orchestrator.

    Delays are uniform up to twice `delay_s`, so reports also arrive out of order.
    """

    delay_s: float = 0
    drop_share: float = 0
    duplicate_share: float = 0


class Link:
    """A queue of the reports that are on their way, each with the time at which it arrives."""

    def __init__(self, faults: Faults, rng: Rng) -> None:
        self._faults, self._rng = faults, rng
        self._order = itertools.count()
        self._waiting: list[tuple[float, int, Report]] = []

    def __len__(self) -> int:
        return len(self._waiting)

    def send(self, report: Report, now_s: float) -> None:
        if self._rng.random() < self._faults.drop_share:
            return
        for _ in range(1 + (self._rng.random() < self._faults.duplicate_share)):
            self.deliver_at(report, now_s + self._rng.uniform(0, 2 * self._faults.delay_s))

    def deliver_at(self, report: Report, time_s: float) -> None:
        """Queue a report to arrive at this time, without applying any of the faults."""
        heapq.heappush(self._waiting, (time_s, next(self._order), report))

    def take_due(self, now_s: float, most: int = 1000) -> list[Report]:
        due: list[Report] = []
        while self._waiting and self._waiting[0][0] <= now_s and len(due) < most:
            due.append(heapq.heappop(self._waiting)[2])
        return due
