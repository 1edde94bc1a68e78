"""The connections to one Redis server. Nothing here ever sends a command twice."""

import asyncio
import socket
import struct
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

import hiredis
from redis import exceptions
from redis.asyncio import connection
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

FAILURES = (exceptions.RedisError, OSError)  # a time-out is an OSError

_MOST_CONNECTIONS = 64
_LINGER_FOR_NO_TIME = struct.pack("ii", 1, 0)

Command = Sequence[Any]


class Session:
    """One connection, on loan for commands that must share it, such as a write and its WAIT."""

    def __init__(self, link: connection.AbstractConnection) -> None:
        self._link = link

    async def call(self, *command: Any) -> Any:
        packed = hiredis.pack_command(command)
        await self._link.send_packed_command(packed, check_health=False)
        return await self._link.read_response()

    async def info(self, *sections: str) -> dict[str, str]:
        """Return INFO's fields, or {} if INFO is denied or renamed, as on some managed stores."""
        try:
            lines = (await self.call("INFO", *sections)).decode(errors="replace").splitlines()
        except exceptions.ResponseError:
            return {}
        return {name: value for name, _, value in (line.partition(":") for line in lines) if value}


class Node:
    """A pool of connections to one server: at `where`, or on a Unix socket if `where` is None."""

    def __init__(self, options: Mapping[str, Any], where: tuple[str, int] | None = None) -> None:
        options = dict(options)
        kind: type[connection.AbstractConnection] = connection.Connection
        if where is None:
            kind = connection.UnixDomainSocketConnection
            options["path"] = options.pop("unix_socket_path")
        else:
            options["host"], options["port"] = where
            if options.pop("ssl", False):
                kind = connection.SSLConnection
        # redis-py would otherwise send a timed-out command again, and run it twice.
        options |= {"retry": Retry(NoBackoff(), 0), "protocol": 2, "socket_timeout": None}
        self._new_link = partial(kind, **options)
        self._idle: list[connection.AbstractConnection] = []
        self._places = asyncio.Semaphore(_MOST_CONNECTIONS)

    @asynccontextmanager
    async def session(self) -> AsyncIterator[Session]:
        """Lend a connection for the length of the `with` block.

        If a call is cut short, the connection is aborted and its unsent bytes are dropped. An
        ordinary close would go on sending them. After a partition, the command would then run once
        the link had healed, long after its caller was told that it had failed.
        """
        async with self._places:
            link = self._idle.pop() if self._idle else self._new_link()
            try:
                transport = await _connected(link)
                try:
                    yield Session(link)
                finally:
                    if not link.is_connected:  # redis-py closes a link whose call was cut short
                        transport.abort()
            finally:
                self._idle.append(link)

    async def hang_up(self) -> None:
        """Drop the idle connections: the address may lead to another server by now."""
        links, self._idle = self._idle, []
        for link in links:
            await link.disconnect(nowait=True)


async def _connected(link: connection.AbstractConnection) -> asyncio.WriteTransport:
    """Connect the link if need be, and return its transport, which redis-py does not offer."""
    if link.is_connected and await _has_closed(link):
        await link.disconnect(nowait=True)
    if is_new := not link.is_connected:
        await link.connect_check_health(check_health=False)
    assert link._writer
    if is_new:  # so that the kernel too drops what is unsent when the socket closes
        own_socket = link._writer.get_extra_info("socket")
        own_socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _LINGER_FOR_NO_TIME)
    return link._writer.transport


async def _has_closed(link: connection.AbstractConnection) -> bool:
    """Say whether the server has closed an idle connection.

    No reply is due on an idle connection, so anything to read is taken to mean that it has closed.
    """
    try:
        return await link.can_read()
    except FAILURES:
        return True
