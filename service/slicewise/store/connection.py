"""Send a command to its key's primary, within a time limit, and follow failovers."""

import asyncio
import logging
from contextlib import suppress
from contextvars import Context
from typing import Any

from slicewise.errors import SlicewiseError
from slicewise.settings import Settings
from slicewise.store import failures, replicas
from slicewise.store.address import parse_address
from slicewise.store.node import FAILURES, Command
from slicewise.store.topologies import Cluster, OneAddress, Primary, Sentinels, Topology

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 0.5
_SLOT_ON_THE_MOVE = ("MOVED", "ASK", "TRYAGAIN")
_MOVE_PAUSE_S = 0.02
_TOPOLOGIES: dict[str, type[Topology]] = {
    "server": OneAddress,
    "sentinel": Sentinels,
    "cluster": Cluster,
}


class Connection:
    """A worker's connections to the store, whether that is one server, Sentinel or a Cluster."""

    def __init__(self, settings: Settings) -> None:
        self._address = parse_address(settings.redis_url)
        self._timeout_s, self._wait_replicas = settings.store_timeout_s, settings.wait_replicas
        self._patience_s = self._timeout_s / 2  # for a part of a call, such as its WAIT
        self._topology = _TOPOLOGIES[self._address.topology](self._address, self._patience_s)
        self._looking = asyncio.Lock()
        self._follower: asyncio.Task[None] | None = None

    async def close(self) -> None:
        if self._follower:
            self._follower.cancel()
        await self._topology.close()

    async def call(
        self, key: str, command: Command, confirm: bool = False, uncached: Command = ()
    ) -> Any:
        """Send a command to the primary of `key`, and return the reply.

        With `confirm`, also wait for the replicas. If the server does not know the script that
        `command` names, send `uncached` in its place.
        """
        try:
            async with asyncio.timeout(self._timeout_s):
                return await self._deliver(key, command, confirm, uncached)
        except FAILURES as error:
            raise await self._explained(error, key) from None

    async def primaries(self) -> list[Primary]:
        if not self._topology.primaries:
            async with self._looking:
                if not self._topology.primaries:
                    await self._discover()
        return self._topology.primaries

    async def _deliver(self, key: str, command: Command, confirm: bool, uncached: Command) -> Any:
        """Send a command, and send it again only after an error that says it did not run."""
        await self.primaries()
        has_reconnected = False
        while True:
            primary = self._topology.primary_of(key)
            try:
                return await self._send(primary, command, confirm)
            except FAILURES as error:
                code = failures.code_of(error)
                if code == "NOSCRIPT" and uncached:
                    command, uncached = uncached, ()
                elif code == "READONLY" and not has_reconnected:
                    has_reconnected = True
                    await primary.node.hang_up()
                    await self._look()
                elif code in _SLOT_ON_THE_MOVE:
                    await asyncio.sleep(_MOVE_PAUSE_S)
                    await self._join_cluster()
                else:
                    raise

    async def _send(self, primary: Primary, command: Command, confirm: bool) -> Any:
        wanted = self._wait_replicas if confirm else 0
        replicas.check_countable(wanted, primary.replicas)
        async with primary.node.session() as session:
            if primary.may_be_replaced and self._wait_replicas == "all":
                await replicas.check_still_primary(session, primary.replicas or 0)
            result = await session.call(*command)
            if wanted:
                await replicas.confirm(
                    session, wanted, primary.replicas or 0, primary.excused, self._patience_s
                )
            return result

    async def _discover(self) -> None:
        await self._topology.refresh()
        if isinstance(self._topology, OneAddress) and self._topology.is_in_a_cluster:
            await self._join_cluster()
        if not isinstance(self._topology, OneAddress) or self._wait_replicas == "all":
            self._follow()

    async def _join_cluster(self) -> None:
        """Switch from a single address to the Cluster topology. Any other topology is refreshed.

        The switch is needed because a single address may lead to one node of a Cluster.
        """
        if isinstance(before := self._topology, OneAddress):
            cluster = Cluster(self._address, self._patience_s)
            await cluster.refresh()
            self._topology = cluster
            await before.close()
            self._follow()
        else:
            await self._look()

    async def _look(self) -> None:
        with suppress(*FAILURES):
            await self._topology.refresh()

    def _follow(self) -> None:
        """Start refreshing the topology in the background.

        A primary that has been replaced goes on answering, so no error would reveal the failover.
        """

        async def follow() -> None:
            while True:
                await asyncio.sleep(_LOOK_EVERY_S)
                await self._look()

        self._follower = self._follower or asyncio.create_task(follow(), context=Context())

    async def _explained(self, error: Exception, key: str) -> Exception:
        """Return the error to give the caller. After a time-out, also drop the idle connections."""
        explained = failures.explain(error)
        if isinstance(explained, SlicewiseError) and explained.code == "store_unavailable":
            cause = self._address.scrub(f"{type(error).__name__}: {error}")[:300]
            log.warning("a store call failed: %s", cause)
        if isinstance(error, TimeoutError) and self._topology.primaries:
            await self._topology.primary_of(key).node.hang_up()  # they may be dead too
        return explained
