"""Limit each tenant's request rate, and keep any one tenant from monopolising a worker."""

import asyncio
import hashlib
import math
import os
import struct
import time
from collections import Counter, defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from slicewise.api.metrics_folder import make_own_folder
from slicewise.api.replies import ErrorWithHeaders
from slicewise.errors import SlicewiseError
from slicewise.tokens import Grant

_SHARE_OF_OPEN_REQUESTS = 4  # one tenant may have max_in_flight ÷ this many open requests
_REFUSALS_PER_S, _LONGEST_WAIT_S = 100, 5
_TIME = struct.Struct("d")


class Pacer:
    """The limiter of each tenant's request rate and open requests.

    A rate is a token bucket that holds one second's requests, and is stored as the time at which
    the bucket will be full again. The workers of one `serve` share these times through files in
    `folder`.
    """

    def __init__(self, max_in_flight: int, folder: Path | None) -> None:
        self._most_open, self._folder = max(max_in_flight // _SHARE_OF_OPEN_REQUESTS, 1), folder
        self._open: Counter[str] = Counter()
        self._full_at_s: dict[str, float] = defaultdict(float)
        self._next_refusal_s: dict[str, float] = defaultdict(float)

    @asynccontextmanager
    async def admitting(self, tenant: Grant) -> AsyncIterator[None]:
        """Count a tenant's request while it runs, or raise `rate_limited` if it is over a limit."""
        try:
            self._open[tenant.name] += 1
            try:
                if self._open[tenant.name] > self._most_open:
                    raise _limited(f"You have {self._most_open} requests open, the most.", 1)
                self._spend(tenant)
                yield
            finally:
                self._open[tenant.name] -= 1
        except SlicewiseError as error:
            if error.status == 429:
                await self._wait_to_refuse(tenant.name)
            raise

    def _spend(self, tenant: Grant) -> None:
        """Take one request from the tenant's bucket, or raise `rate_limited` if it is empty."""
        if (rate_per_s := tenant.rate_per_s) is None:
            return
        now_s, cost_s = time.monotonic(), 1 / rate_per_s
        name = hashlib.sha256(f"{tenant.name}/{rate_per_s}".encode()).hexdigest()
        path = self._folder and self._folder / f"{name}.rate"
        with suppress(OSError, struct.error):  # then this worker counts alone
            if path:
                self._full_at_s[name] = max(self._full_at_s[name], *_TIME.unpack(path.read_bytes()))
        full_at_s = max(self._full_at_s[name], now_s)
        if (wait_s := full_at_s - now_s - max(1 - cost_s, 0)) > 0:
            raise _limited(f"Your token may make {rate_per_s:g} requests a second.", wait_s)
        self._full_at_s[name] = full_at_s + cost_s
        with suppress(OSError):
            if path and make_own_folder(path.parent):
                with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
                    file.write(_TIME.pack(full_at_s + cost_s))

    async def _wait_to_refuse(self, name: str) -> None:
        """Delay a 429, so that the tenant's refusals are spaced out.

        Refusals cost the worker time too, and a caller that is refused at once only asks again.
        """
        now_s = time.monotonic()
        turn_s = min(max(self._next_refusal_s[name], now_s), now_s + _LONGEST_WAIT_S)
        self._next_refusal_s[name] = turn_s + 1 / _REFUSALS_PER_S
        await asyncio.sleep(turn_s - now_s)


def _limited(cause: str, wait_s: float) -> SlicewiseError:
    headers = {"Retry-After": str(math.ceil(wait_s))}
    error = ErrorWithHeaders(
        "rate_limited", f"{cause} Try again in {math.ceil(wait_s)} s.", headers
    )
    error.extra["retry_after_s"] = wait_s
    return error
