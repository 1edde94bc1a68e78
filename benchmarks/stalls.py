"""The longest wait of another network's caller, while one heavy request is served."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from benchmarks import bench, heavy
from benchmarks.speed import Row
from slicewise.client import Client, connect
from slicewise.schemas import SliceRequest


def beside(read: Callable[[], object], work: Callable[[], object]) -> tuple[float, float]:
    """Return the time that some work takes, and the slowest read that is made meanwhile."""
    with ThreadPoolExecutor(1) as pool:
        begun_s, running, waits_s = time.monotonic(), pool.submit(work), [0.0]
        while not running.done():
            asked_s = time.monotonic()
            read()
            waits_s.append(time.monotonic() - asked_s)
            time.sleep(0.005)
        running.result()
        return time.monotonic() - begun_s, max(waits_s)


def longest_waits() -> Iterator[Row]:
    """Time each heavy request, and the slowest read of another network meanwhile."""
    with (
        bench.orchestrator() as server,
        Client(server.url) as client,
        connect(server.url, None, timeout_s=120) as http,
    ):
        for name in ("heavy", "other"):
            client.apply(name, heavy.DOCUMENT)
            client.place(name, SliceRequest(load_mbps=1, latency_ms=50, id="s"))
        read, baseline_s = partial(client.slice, "other", "s"), 0.0
        for each in heavy.requests():
            path = f"/v1/networks/heavy{each.path}"
            send = partial(http.request, each.method, path, content=each.content)
            took_s, wait_s = beside(read, send)
            baseline_s = baseline_s or wait_s
            name = f"another network's longest wait, during {each.name} ÷ the first row's"
            yield (
                name,
                f"{wait_s:.2f} s, of {took_s:.1f} s",
                f"{wait_s / baseline_s:.1f}",
                "≤ 0.25 s",
            )
