"""An engine beside the servers, for what no route asks for: orders of several changes."""

import asyncio
import threading

from slicewise.engine import Change, Engine
from slicewise.orchestration import slices
from slicewise.schemas import SliceRequest
from slicewise.settings import Settings


class Direct:
    """One more worker on a store. Its methods block, and may be called from any thread."""

    def __init__(self, redis_url, **settings):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._engine = Engine(Settings(redis_url=redis_url, **settings))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._run(self._engine.close)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()

    def _run(self, method, *arguments):
        async def call():
            return await method(*arguments)

        return asyncio.run_coroutine_threadsafe(call(), self._loop).result()

    def catch_up(self, network):
        self._run(self._engine.view, network)

    def record(self, network, slice_id):
        return self._run(slices.read, self._engine, network, slice_id, None)[1]

    def replace_all(self, network, changes):
        return self._run(self._engine.replace_all, network, changes)


def placing(slice_id, is_protected, **terms):
    return Change(slice_id, SliceRequest(**terms, protection="always" if is_protected else None))


def releasing(record):
    return Change(record["id"], None, record)
