"""The interface of a running simulation, and the threads that run one."""

import logging
import threading
from collections.abc import Callable, Sequence
from typing import Protocol

from slicewise.client import SlicewiseError
from slicewise_sim.scoreboard import Score, Truth

log = logging.getLogger(__name__)


class Played(Protocol):
    """A running simulation of one network. Blocks are named by their `domain/block` keys."""

    network: str
    keys: list[str]

    def start(self, reset: bool) -> None: ...

    def stop(self) -> None: ...

    def score(self) -> Score: ...

    def truth(self) -> Truth: ...

    def true_curve(self, key: str, loads_mbps: Sequence[float]) -> list[tuple[float, float]]: ...

    def degrade(self, key: str, factor: float | None) -> None: ...

    def restore(self, key: str) -> None: ...

    def set_cut(self, key: str, is_cut: bool) -> None: ...


class Threads:
    """A group of daemon threads that stop together."""

    def __init__(self) -> None:
        self.stopped = threading.Event()
        self._threads: list[threading.Thread] = []

    def run(self, work: Callable[[], None]) -> None:
        self._threads.append(threading.Thread(target=work, daemon=True))
        self._threads[-1].start()

    def repeat(self, step: Callable[[], None]) -> None:
        """Call `step` over and over in a new thread, pausing after an orchestrator's error."""

        def keep_stepping() -> None:
            while not self.stopped.is_set():
                try:
                    step()
                except SlicewiseError as error:
                    self.pause_after(error)

        self.run(keep_stepping)

    def pause_after(self, error: SlicewiseError) -> None:
        if not self.stopped.wait(1):
            log.warning("%s", error.detail)

    def stop(self) -> None:
        self.stopped.set()
        for thread in self._threads:
            thread.join(2)
