"""Talk to Redis: no blind retries, a time limit on every call, and errors that callers can read."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from redis import exceptions
from redis.asyncio import Redis, RedisCluster, Sentinel
from redis.asyncio.cluster import ClusterNode, PipelineCommand
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from slicewise.errors import SlicewiseError
from slicewise.settings import Settings
from slicewise.store.address import parse_address
from slicewise.store.scripts import Script

log = logging.getLogger(__name__)

_MOST_CALLS = 64  # redis-py's pools raise an error past 100
_FAILURES = (exceptions.RedisError, exceptions.RedisClusterException, OSError)
_REPEAT = "Try again; a request with an id is safe to repeat."

Client = Any  # Redis or RedisCluster, whose `execute_command` has no types


class Connection:
    def __init__(self, settings: Settings) -> None:
        self._address = parse_address(settings.redis_url)
        self._timeout_s, self._replicas = settings.store_timeout_s, settings.wait_replicas
        self._calls = asyncio.Semaphore(_MOST_CALLS)
        # redis-py would otherwise send a timed-out command again, and run it twice.
        self._common = {"retry": Retry(NoBackoff(), 0), "protocol": 2}
        self._options = self._address.options | self._common | {"socket_timeout": None}
        self._sentinels: list[Redis] = []
        self._client = self._new_client()
        self._may_be_a_cluster = self._address.topology == "server" and bool(self._address.nodes)

    def _new_client(self) -> Client:
        address = self._address
        if address.topology == "cluster":
            return self._new_cluster()
        if address.topology == "sentinel":
            # A dead sentinel must leave time to ask the next.
            patience_s = self._timeout_s / (len(address.nodes) + 1)
            limits = {"socket_timeout": patience_s, "socket_connect_timeout": patience_s}
            options = address.sentinel_options | self._common | limits
            sentinel: Any = Sentinel(address.nodes, sentinel_kwargs=options)
            self._sentinels = sentinel.sentinels
            return sentinel.master_for(address.service, **self._options)
        where = dict(zip(("host", "port"), address.nodes[0], strict=True)) if address.nodes else {}
        return Redis(**(self._options | where))

    def _new_cluster(self) -> Client:
        # Its own time limit, which tells it to look for a failed-over primary, comes before ours.
        options = self._options | {"socket_timeout": 0.9 * self._timeout_s}
        nodes = [ClusterNode(*node) for node in self._address.nodes]
        return RedisCluster(startup_nodes=nodes, require_full_coverage=False, **options)

    async def close(self) -> None:
        for client in (self._client, *self._sentinels):
            await client.aclose()

    async def call(self, *command: Any) -> Any:
        return await self._guarded(lambda: self._client.execute_command(*command))

    async def write(self, key: str, *command: Any) -> Any:
        """Like `call`, but it also waits for replicas if the settings ask for that."""
        if not self._replicas:
            return await self.call(*command)
        result, replicas = await self._guarded(lambda: self._with_wait(key, command))
        if replicas < self._replicas:
            detail = f"Only {replicas} of {self._replicas} replicas confirmed the write. {_REPEAT}"
            raise SlicewiseError("store_unavailable", detail)
        return result

    async def run(self, script: Script, keys: Sequence[str], *args: bytes, writes: bool) -> Any:
        def send(*command: Any) -> Awaitable[Any]:
            return self.write(keys[0], *command) if writes else self.call(*command)

        try:
            return await send("EVALSHA", script.sha, len(keys), *keys, *args)
        except exceptions.NoScriptError:  # nothing ran, so this one retry is safe
            return await send("EVAL", script.source, len(keys), *keys, *args)

    async def ask_primaries(self, *command: Any) -> list[Any]:
        async def ask() -> list[Any]:
            if not isinstance(self._client, RedisCluster):
                return [await self._client.execute_command(*command)]
            await self._client.initialize()
            return [await node.execute_command(*command) for node in self._client.get_primaries()]

        answers: list[Any] = await self._guarded(ask)
        return answers

    async def _with_wait(self, key: str, command: Sequence[Any]) -> list[Any]:
        """WAIT covers only its own connection, so it travels with the write."""
        wait = ("WAIT", self._replicas, max(int(500 * self._timeout_s), 1))
        if isinstance(self._client, RedisCluster):
            results = await self._on_owner(key, [command, wait])
        else:
            pipeline = self._client.pipeline(transaction=False)
            results = await pipeline.execute_command(*command).execute_command(*wait).execute(False)
        for result in results:
            if isinstance(result, Exception):
                raise result
        return list(results)

    async def _on_owner(self, key: str, commands: list[Sequence[Any]]) -> list[Any]:
        """A Cluster pipeline would follow a redirect on another connection, so go to the node."""
        # An ordinary command first, because that is how the client learns of a moved slot.
        await self._client.exists(key)
        queued = [PipelineCommand(position, *command) for position, command in enumerate(commands)]
        await self._client.get_node_from_key(key).execute_pipeline(queued)
        return [command.result for command in queued]

    async def _guarded(self, call: Callable[[], Awaitable[Any]]) -> Any:
        try:
            async with asyncio.timeout(self._timeout_s), self._calls:
                if self._may_be_a_cluster:
                    await self._detect_cluster()
                return await call()
        except exceptions.NoScriptError:
            raise
        except _FAILURES as error:
            raise self._explain(error) from None

    async def _detect_cluster(self) -> None:
        """A plain address may lead to one node of a Cluster."""
        server = self._client
        try:
            is_cluster = (await server.info("cluster")).get("cluster_enabled")
        except exceptions.NoPermissionError:
            is_cluster = False
        if self._may_be_a_cluster and is_cluster:
            self._client = self._new_cluster()
        self._may_be_a_cluster = False

    def _explain(self, error: Exception) -> SlicewiseError:
        if "TOONEW" in str(error):
            detail = "This network was stored by a newer release of Slicewise. Upgrade this one."
            return SlicewiseError("store_too_new", detail)
        cause = self._address.scrub(f"{type(error).__name__}: {error}")[:300]
        log.warning("a store call failed: %s", cause)
        if isinstance(error, exceptions.OutOfMemoryError):
            return SlicewiseError(
                "store_unavailable", f"The store is out of memory. {_REPEAT}", store_full=True
            )
        return SlicewiseError("store_unavailable", f"The store did not answer. {_REPEAT}")
