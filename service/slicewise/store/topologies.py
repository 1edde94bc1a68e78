"""Find a key's primary, and the number of replicas that could take its place."""

import asyncio
import time
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Mapping
from typing import Any, NamedTuple

from redis import exceptions
from redis.crc import key_slot

from slicewise.store.address import Address
from slicewise.store.node import FAILURES, Node
from slicewise.store.replicas import connected_replicas, name_of

Where = tuple[str, int]

_REPLICA_MEMORY_S = 30


class Primary(NamedTuple):
    """A server that takes writes, and what is known of its replicas."""

    node: Node
    replicas: int | None
    """The number of replicas that could be promoted, or None if that cannot be found out."""
    excused: frozenset[str] = frozenset()
    """The names of the replicas that cannot be promoted, which a write need not wait for."""
    may_be_replaced: bool = False
    """Whether a failover could have happened without this worker hearing of it."""


class Topology(ABC):
    """A way to find the primaries of one kind of deployment."""

    def __init__(self, address: Address, patience_s: float) -> None:
        self._address, self._patience_s = address, patience_s
        self._nodes: dict[Where, Node] = {}
        self.primaries: list[Primary] = []

    @abstractmethod
    async def refresh(self) -> None:
        """Find the primaries again. This may raise if nothing answers, but keeps the known ones."""

    def primary_of(self, key: str) -> Primary:
        return self.primaries[0]

    def _node(self, where: Where, options: Mapping[str, Any] | None = None) -> Node:
        if where not in self._nodes:
            self._nodes[where] = Node(options or self._address.options, where)
        return self._nodes[where]

    async def close(self) -> None:
        for node in {*self._nodes.values(), *(primary.node for primary in self.primaries)}:
            await node.hang_up()


class OneAddress(Topology):
    """A store at a single address: one server, or a proxy or a host name that leads to one."""

    def __init__(self, address: Address, patience_s: float) -> None:
        super().__init__(address, patience_s)
        self._server = Node(address.options, address.nodes[0] if address.nodes else None)
        self._last_seen_s: dict[tuple[str, str], float] = {}
        self.is_in_a_cluster = False

    async def refresh(self) -> None:
        """Count the server's replicas.

        A replica that has left may have been promoted, so it still counts for a while.
        """
        async with asyncio.timeout(2 * self._patience_s), self._server.session() as session:
            info = await session.info("replication")
            if not self.primaries and self._address.nodes:
                self.is_in_a_cluster = (await session.info("cluster")).get("cluster_enabled") == "1"
        now_s, history = time.monotonic(), info.get("master_replid", "")
        self._last_seen_s = {
            replica: seen_s
            for replica, seen_s in self._last_seen_s.items()
            if replica[0] == history and now_s - seen_s < _REPLICA_MEMORY_S
        } | {(history, name_of(r)): now_s for r in connected_replicas(info)}
        self.primaries = [Primary(self._server, len(self._last_seen_s) if info else None)]


class _Opinion(NamedTuple):
    """What one sentinel says about the primary and its replicas."""

    epoch: int
    primary: Where
    replicas: frozenset[str]
    unpromotable: frozenset[str]
    sentinel_count: int


class Sentinels(Topology):
    """A primary that sentinels watch, and replace when it fails."""

    def __init__(self, address: Address, patience_s: float) -> None:
        super().__init__(address, patience_s)
        self._newest: list[_Opinion] = []

    async def refresh(self) -> None:
        """Ask every sentinel, since only the one that leads a failover knows of it at once."""
        answers = await asyncio.gather(*map(self._ask, self._address.nodes), return_exceptions=True)
        opinions = [answer for answer in answers if isinstance(answer, _Opinion)]
        # Sentinels that do not answer may be on the other side of a partition. If they are a
        # majority, they can promote any replica, even one that looks dead from here.
        count = max([len(answers), *(each.sentinel_count for each in opinions or self._newest)])
        may_be_replaced = not opinions or len(answers) - len(opinions) > count / 2
        epoch = max((opinion.epoch for opinion in opinions), default=-1)
        if not (may_be_replaced and self._newest and self._newest[0].epoch > epoch):
            self._newest = [opinion for opinion in opinions if opinion.epoch == epoch]
        if not self._newest:
            errors = [answer for answer in answers if isinstance(answer, FAILURES)]
            # An error that a sentinel sent says more than another sentinel's silence.
            errors.sort(key=lambda error: not isinstance(error, exceptions.ResponseError))
            raise errors[0] if errors else exceptions.ConnectionError(repr(answers[0]))

        replicas = {name for opinion in self._newest for name in opinion.replicas}
        promotable = {name for o in self._newest for name in o.replicas - o.unpromotable}
        excused = frozenset(() if may_be_replaced else replicas - promotable)
        node = self._node(self._newest[0].primary)
        self.primaries = [Primary(node, len(replicas - excused), excused, may_be_replaced)]

    async def _ask(self, where: Where) -> _Opinion:
        sentinel, service = self._node(where, self._address.sentinel_options), self._address.service
        async with asyncio.timeout(self._patience_s), sentinel.session() as session:

            async def ask(question: str) -> Any:
                return await session.call("SENTINEL", question, service)

            state = _fields(await ask("MASTER"))
            host, port = await ask("GET-MASTER-ADDR-BY-NAME")
            primary = (host.decode(), int(port))
            listed = [_fields(replica) for replica in await ask("REPLICAS")]
            if _fields(await ask("MASTER"))["config-epoch"] != state["config-epoch"]:
                raise exceptions.ConnectionError("a failover came between its answers")
            replicas = [found for found in listed if (found["ip"], int(found["port"])) != primary]
            if unpromotable := _unpromotable(replicas):
                try:
                    await ask("CKQUORUM")
                except exceptions.ResponseError:  # it is cut off; others may reach those replicas
                    unpromotable = frozenset()
        names, count = frozenset(map(name_of, replicas)), int(state["num-other-sentinels"]) + 1
        return _Opinion(int(state["config-epoch"]), primary, names, unpromotable, count)


def _unpromotable(replicas: list[dict[str, str]]) -> frozenset[str]:
    """Name the replicas that are down, and the former primary until it has become a replica."""
    down = [r for r in replicas if "s_down" in r["flags"] and "promoted" not in r["flags"]]
    former = [
        r
        for r in replicas
        if r["master-host"] == "?" and r not in down
        if r["role-reported"] == "master" or "disconnected" in r["flags"]
    ]
    return frozenset(map(name_of, down + former[:1]))


def _fields(flat: list[bytes]) -> dict[str, str]:
    return {k.decode(): v.decode() for k, v in zip(flat[::2], flat[1::2], strict=True)}


class Cluster(Topology):
    """A Redis Cluster, in which a key's slot decides its primary."""

    def __init__(self, address: Address, patience_s: float) -> None:
        super().__init__(address, patience_s)
        self._to_ask = list(address.nodes)
        self._first_slots: list[int] = []
        self._owners: list[Primary] = []

    def primary_of(self, key: str) -> Primary:
        return self._owners[bisect_right(self._first_slots, key_slot(key.encode())) - 1]

    async def refresh(self) -> None:
        """Ask a node which primary serves each slot.

        The nodes are asked in rotation, so that a node that is cut off cannot mislead for long.
        """
        for attempts_left in reversed(range(len(self._to_ask))):
            self._to_ask.append(where := self._to_ask.pop(0))
            try:
                await self._ask(where)
                return
            except FAILURES:
                if not attempts_left:
                    raise

    async def _ask(self, asked: Where) -> None:
        async with asyncio.timeout(self._patience_s), self._node(asked).session() as session:
            ranges = await session.call("CLUSTER", "SLOTS")  # it leaves out failed replicas
        if not ranges:
            raise exceptions.ClusterDownError("no slot is served")
        owners, members = {}, list(self._address.nodes)
        for first_slot, _, *nodes in sorted(ranges, key=lambda found: found[0]):
            places = [(host.decode() if host else asked[0], port) for host, port, *_ in nodes]
            owners[first_slot] = Primary(self._node(places[0]), len(places) - 1)
            members += places
        self._first_slots, self._owners = list(owners), list(owners.values())
        self.primaries = list(dict.fromkeys(self._owners))
        self._to_ask = [w for w in dict.fromkeys([*self._to_ask, *members]) if w in members]
