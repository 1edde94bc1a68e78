"""The engine's interface to Redis: turns, and changes to whole networks. Reads are in reader.py."""

from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, cast

import msgpack

from slicewise.errors import SlicewiseError
from slicewise.settings import Settings
from slicewise.store import keys
from slicewise.store.connection import Connection
from slicewise.store.failures import REPEAT, Effect
from slicewise.store.reader import Reader, Superseded
from slicewise.store.records.history import SnapshotPart
from slicewise.store.records.networks import Health, Meta, Window
from slicewise.store.records.reports import JournalEntry
from slicewise.store.records.turns import Checkpoint, Turn, TurnReply
from slicewise.store.runner import Runner, as_dict, new_stamp

_STATES_PER_CALL = 32
_STAGING_LIFETIME_S = 600


@dataclass(frozen=True)
class Configuration:
    """A new or changed network, in the form that lua/scripts/configure.lua takes."""

    document: str
    capacities_bps: Mapping[str, int]
    states: Mapping[str, bytes]
    """The packed records of the blocks that are new, or whose learning starts again."""
    windows: Mapping[str, list[Window]]
    """The maintenance windows of the blocks that have any."""
    checkpoint: Checkpoint | None = None
    domain_ratio: float = 1
    """The new number of domains divided by the old number."""
    health: Mapping[str, Health] = field(default_factory=dict)
    """For a restore, the saved health of the blocks that have any."""
    refused_for_room: Mapping[str, int] = field(default_factory=dict)
    """For a restore, each block's saved count of slices refused for lack of room."""
    narrows: bool = False
    """Whether the change removes room or links, and so must be retried after any new allocation."""

    def as_args(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}


def _in_parts(names: list[str]) -> list[list[str]]:
    """Split blocks' names into batches, so that no call carries too many blocks' records."""
    return [
        names[first : first + _STATES_PER_CALL] for first in range(0, len(names), _STATES_PER_CALL)
    ]


class Store:
    """A worker's access to all the networks in Redis."""

    def __init__(self, settings: Settings) -> None:
        self.connection = Connection(settings)
        self._runner = Runner(settings, self.connection)
        self._waits_for_replicas = bool(settings.wait_replicas)
        self._max_networks = settings.max_networks

    async def turn(
        self, network: str, turn: Turn, effect: Effect, confirm: bool
    ) -> TurnReply | None:
        """Run one turn and return its reply, or None if there is no such network.

        With `confirm`, wait until the replicas have the turn's writes.
        """
        # A repeated request writes nothing itself, but its first attempt may not have reached the
        # replicas. A commit gives them something to confirm.
        args = {**turn, "must_commit": confirm and self._waits_for_replicas}
        reply = await self._runner.on_network(network, "turn", args, effect, confirm)
        if not reply:
            return None
        for name in ("blocks", "groups"):
            packed = as_dict(reply[name])
            reply[name] = {key: value and msgpack.unpackb(value) for key, value in packed.items()}
        for verdict, shown in zip(reply["verdicts"], reply.pop("slices"), strict=True):
            verdict["slices"] = [packed and msgpack.unpackb(packed) for packed in shown]
        for name in reply.keys() & {"due", "for_the_calendar"}:
            reply[name] = [msgpack.unpackb(packed) for packed in reply[name]]
        reply["states"] = as_dict(reply["states"])
        reply["journal"] = [JournalEntry(*msgpack.unpackb(entry)) for entry in reply["journal"]]
        if None in reply["states"].values():
            await self._read_other_states(network, reply)
        return cast(TurnReply, reply)

    async def _read_other_states(self, network: str, reply: dict[str, Any]) -> None:
        """Read the blocks' records that did not fit in a turn's reply, and add them to it."""
        reader, states = self.reader(network, reply["meta"]), reply["states"]
        with suppress(Superseded):
            for names in _in_parts([name for name, state in states.items() if state is None]):
                for name, (folded, state) in zip(names, await reader.states(names), strict=True):
                    if folded > reply["meta"]["journal"]:
                        raise Superseded  # it holds reports that this turn's view must not
                    states[name], reply["blocks"][name]["folded"] = state, folded
            return
        raise SlicewiseError("store_unavailable", f"The network changed as it was loaded. {REPEAT}")

    def reader(self, network: str, known: Meta) -> Reader:
        return Reader(self._runner, network, known)

    async def take_random_stream(self, network: str) -> int:
        """Return the number of a random stream that no other worker has had for this network."""
        reply = await self._runner.on_network(network, "take_stream", {}, Effect.FREES)
        return int(reply.get("stream", 0))

    async def check_writable(self) -> None:
        """Make a trial write, which raises SlicewiseError if a turn's writes would fail."""
        await self._runner.run("probe", [keys.PROBE], {}, Effect.GROWS, confirm=True)

    async def configure(self, network: str, known: Meta | None, new: Configuration) -> None:
        """Create a network, if `known` is None, or else change it.

        Raise Superseded if the network is no longer as the caller saw it.
        """
        await self._admit(network)
        args = new.as_args() | ({"known": known} if known else {})
        reply = await self._runner.on_network(network, "configure", args, Effect.GROWS, True)
        if reply["outcome"] == "retry":
            raise Superseded
        await self._add_to_list(network)

    async def restore(
        self,
        network: str,
        new: Configuration,
        counters: Mapping[str, int],
        parts: AsyncIterator[SnapshotPart],
    ) -> bool:
        """Restore a network from a snapshot's parts, and return whether the network is new.

        The parts are staged under temporary keys, which then replace the network atomically.
        """
        await self._admit(network)
        staging = keys.staging_keys(network, new_stamp())
        try:
            known = await self._stage(staging, new.as_args() | {"counters": counters}, parts)
            args = {"known": known}
            reply = await self._runner.on_network(
                network, "swap", args, Effect.FREES, True, staging
            )
            if not reply:
                raise _interrupted()
        except SlicewiseError:
            with suppress(SlicewiseError):  # if the store is away, the keys expire by themselves
                await self._runner.run("swap", staging, {}, Effect.FREES)
                await self._drop_from_list(network)
            raise
        await self._add_to_list(network)
        return not reply["existed"]

    async def _stage(
        self, staging: Sequence[str], first: Mapping[str, Any], parts: AsyncIterator[SnapshotPart]
    ) -> Any:
        lifetime = {"lifetime_s": _STAGING_LIFETIME_S}
        states = first["states"]
        args = {**first, **lifetime, "states": dict.fromkeys(states, b"")}
        staged = await self._runner.run("configure", staging, args, Effect.GROWS)

        async def states_and_parts() -> AsyncIterator[Mapping[str, Any]]:
            for names in _in_parts(list(states)):
                yield {"states": {name: states[name] for name in names}}
            async for part in parts:
                yield part

        async for part in states_and_parts():
            args = {**part, **lifetime, "known": staged["meta"]}
            if not (staged := await self._runner.run("stage", staging, args, Effect.GROWS)):
                raise _interrupted()
        return staged["meta"]

    async def delete(self, network: str) -> bool:
        """Delete a network, and return whether it existed."""
        reply = await self._runner.on_network(network, "swap", {}, Effect.FREES, confirm=True)
        await self._drop_from_list(network)
        return bool(reply["existed"])

    async def exists(self, network: str) -> bool:
        key = keys.network_key(network, "meta")
        return bool(await self.connection.call(key, ("EXISTS", key)))

    async def network_names(self, after: str, count: int) -> list[str]:
        """Return up to `count` network names that sort after `after`.

        The list is in another Cluster slot than the networks, so it may name a network that is
        gone. Check each name with `exists`.
        """
        names = await self._on_list("ZRANGE", f"({after}", "+", "BYLEX", "LIMIT", 0, count)
        return [name.decode() for name in names]

    async def check_room_for(self, network: str) -> None:
        """Raise `limit_reached` if this network would be one more than --max-networks."""
        full = await self._on_list("ZCARD") >= self._max_networks
        if full and await self._on_list("ZSCORE", network) is None:
            detail = f"There are {self._max_networks} networks. Remove one or raise --max-networks."
            raise SlicewiseError("limit_reached", detail)

    async def _admit(self, network: str) -> None:
        """Add a network to the list of networks, if there is room for it.

        Call this before the network is written, so that a crash cannot leave it unlisted.
        """
        await self.check_room_for(network)
        await self._add_to_list(network)

    async def _add_to_list(self, network: str) -> None:
        await self._runner.run("list", [keys.NETWORKS], {"network": network}, Effect.FREES, True)

    async def _drop_from_list(self, network: str) -> None:
        if not await self.exists(network):
            await self._on_list("ZREM", network)
            if await self.exists(network):  # someone created it meanwhile
                await self._add_to_list(network)

    async def _on_list(self, command: str, *arguments: object) -> Any:
        return await self.connection.call(keys.NETWORKS, (command, keys.NETWORKS, *arguments))


def _interrupted() -> SlicewiseError:
    return SlicewiseError("store_unavailable", "The restore was interrupted. Try again.")
