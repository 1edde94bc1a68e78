"""Work that is too long for the event loop. Turns have threads of their own, and go first."""

import asyncio
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar, TypeVarTuple

Item = TypeVar("Item")
Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")

_READ_STRETCH_S, _LOOP_STRETCH_S = 0.01, 0.02


class Threads:
    """A worker's threads for long work, on which turns go ahead of reads."""

    def __init__(self) -> None:
        self._for_turns, self._for_reads = ThreadPoolExecutor(), ThreadPoolExecutor(1)
        self._reading = asyncio.Lock()
        self._turns_begun = self._turns_ended = 0

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Note that a turn is under way, so that reads give way to it."""
        self._turns_begun += 1
        try:
            yield
        finally:
            self._turns_ended += 1

    async def for_a_turn(
        self, is_slow: bool, work: Callable[[*Arguments], Result], *arguments: *Arguments
    ) -> Result:
        """Do a turn's work: on a thread if it is slow, and otherwise on the event loop."""
        if not is_slow:
            return work(*arguments)
        return await asyncio.get_running_loop().run_in_executor(self._for_turns, work, *arguments)

    async def in_steps(self, is_slow: bool, steps: Iterator[Item]) -> list[Item]:
        """Run a turn's steps to their end, and return what they yield.

        Slow steps run on a thread. Other steps start on the event loop, and move to a thread if
        they take too long.
        """
        done: list[Item] = []
        if not is_slow:
            deadline_s = time.monotonic() + _LOOP_STRETCH_S
            for step in steps:
                done.append(step)
                if time.monotonic() > deadline_s:
                    break
            else:
                return done
        await self.for_a_turn(True, done.extend, steps)
        return done

    async def for_a_read(
        self, work: Callable[[Item], Result], items: Sequence[Item]
    ) -> list[Result]:
        """Apply `work` to each item, in short stretches on the one thread that all reads share.

        Threads share one interpreter, so while turns are running, reads get at most half the time.
        A read that is cancelled stops at the end of its current stretch.
        """
        results: list[Any] = []

        def stretch() -> float:
            started_s = time.monotonic()
            while len(results) < len(items) and time.monotonic() < started_s + _READ_STRETCH_S:
                results.append(work(items[len(results)]))
            return time.monotonic() - started_s

        while len(results) < len(items):
            async with self._reading:
                ended_before = self._turns_ended
                took_s = await asyncio.get_running_loop().run_in_executor(self._for_reads, stretch)
                if self._turns_begun > ended_before and took_s > _READ_STRETCH_S:
                    await asyncio.sleep(took_s)
        return results

    def close(self) -> None:
        for pool in (self._for_turns, self._for_reads):
            pool.shutdown(wait=False, cancel_futures=True)
