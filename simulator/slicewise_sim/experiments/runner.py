"""Run independent jobs on every core, with a progress bar."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

from rich.progress import track

from slicewise.toolkit import errors

Result = TypeVar("Result")


def run_all(
    label: str, work: Callable[..., Result], jobs: Sequence[tuple[Any, ...]]
) -> list[Result]:
    """Call `work` with each job's arguments in a pool of processes. Results keep their order."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the cores are already busy
    context, count = multiprocessing.get_context("spawn"), min(os.cpu_count() or 1, len(jobs))
    with context.Pool(count, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        results = pool.imap(partial(_call, work), jobs)
        return list(track(results, label, total=len(jobs), console=errors, transient=True))


def _call(work: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    return work(*arguments)
