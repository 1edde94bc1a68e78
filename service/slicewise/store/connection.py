"""Talk to Redis: no blind retries, a time limit on every call, and errors that callers can read."""

import asyncio
import logging
from collections.abc import Sequence
from typing import Any

from redis import exceptions
from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from slicewise.errors import SlicewiseError
from slicewise.settings import Settings
from slicewise.store.scripts import Script

log = logging.getLogger(__name__)


class Connection:
    def __init__(self, settings: Settings) -> None:
        self._timeout_s = settings.store_timeout_s
        # redis-py would otherwise send a timed-out command again, and run it twice.
        pool = BlockingConnectionPool.from_url(
            settings.redis_url, retry=Retry(NoBackoff(), 0), protocol=2, socket_timeout=None
        )
        self._client = Redis.from_pool(pool)

    async def close(self) -> None:
        await self._client.aclose()

    async def call(self, *command: Any) -> Any:
        try:
            async with asyncio.timeout(self._timeout_s):
                return await self._client.execute_command(*command)  # type: ignore[no-untyped-call]
        except exceptions.NoScriptError:
            raise
        except (exceptions.RedisError, OSError) as error:
            raise _explain(error) from error

    async def run(self, script: Script, keys: Sequence[str], *args: bytes) -> Any:
        try:
            return await self.call("EVALSHA", script.sha, len(keys), *keys, *args)
        except exceptions.NoScriptError:  # nothing ran, so this one retry is safe
            return await self.call("EVAL", script.source, len(keys), *keys, *args)


def _explain(error: Exception) -> SlicewiseError:
    if "TOONEW" in str(error):
        detail = "This network was stored by a newer release of Slicewise. Upgrade this one."
        return SlicewiseError("store_too_new", detail)
    log.warning("store call failed: %s: %s", type(error).__name__, error)
    if isinstance(error, exceptions.OutOfMemoryError):
        detail = "The store is out of memory. Give it more, or release slices, and try again."
    else:
        detail = "The store did not answer. Try again; a request with an id is safe to repeat."
    return SlicewiseError("store_unavailable", detail)
