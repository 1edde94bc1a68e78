"""The store's operations, in the terms of the use cases."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import msgpack

from slicewise import limits
from slicewise.errors import SlicewiseError
from slicewise.settings import Settings
from slicewise.store import keys, scripts
from slicewise.store.connection import Connection
from slicewise.store.records import (
    BlockUsage,
    Meta,
    SliceRecord,
    SnapshotPart,
    StoredEvent,
    Turn,
    TurnReply,
)

_STAGING_LIFETIME_S = 600
_SCRIPT_SETTINGS = {
    "report_window_s",
    "slice_history_s",
    "report_id_history",
    "event_history",
    "max_active_slices",
}


class Superseded(Exception):
    """The network was changed, replaced or removed since the caller looked. Look again."""


@dataclass
class Stranded(Exception):
    """A change would remove this block, or shrink it, from under its slices."""

    block: str
    usage: BlockUsage


@dataclass(frozen=True)
class Configuration:
    """A network document, every block's capacity, and packed records for the blocks that start."""

    incarnation: str
    document: str
    capacities_bps: Mapping[str, int]
    states: Mapping[str, bytes]
    checkpoint: Mapping[str, bytes] = field(default_factory=dict)
    domain_ratio: float = 1
    """The new number of domains, over the old."""


class Store:
    def __init__(self, settings: Settings) -> None:
        self.connection = Connection(settings)
        self._settings = settings.model_dump(include=_SCRIPT_SETTINGS)
        self._settings |= {"max_series": limits.SERIES, "max_ended": limits.ENDED_SLICES}
        self._waits_for_replicas = settings.wait_replicas > 0
        self._max_networks = settings.max_networks

    async def _run(
        self,
        script: scripts.Script,
        names: Sequence[str],
        args: Mapping[str, Any],
        *states: bytes,
        writes: bool = True,
    ) -> list[Any]:
        packed = msgpack.packb({**args, "settings": self._settings})
        result, *attachments = await self.connection.run(
            script, names, packed, *states, writes=writes
        )
        return [msgpack.unpackb(result), *attachments]

    async def turn(self, network: str, turn: Turn, states: Sequence[bytes]) -> TurnReply | None:
        """Commit a turn, with the states that its checkpoint names. None: no such network."""
        writes = bool(turn["placements"] or turn["releases"] or turn["reports"])
        args = {**turn, "must_write": writes and self._waits_for_replicas}
        names = keys.network_keys(network)
        reply, *attached = await self._run(scripts.TURN, names, args, *states, writes=writes)
        if not reply:
            return None
        reply["states"] = dict(zip(reply["states"], attached[0], strict=True))
        reply["journal"] = [msgpack.unpackb(entry) for entry in attached[1]]
        if attached[2] is not None:
            reply["fronts"] = [msgpack.unpackb(front) for front in attached[2]]
        return reply  # type: ignore[no-any-return]

    async def take_random_stream(self, network: str) -> int:
        return int((await self._run(scripts.TAKE_STREAM, keys.network_keys(network), {}))[0])

    # Networks

    async def configure(self, network: str, known: Meta | None, new: Configuration) -> None:
        """Create a network (`known` is None) or change it. Raises Superseded or Stranded."""
        await self._admit(network)
        await self._configure(keys.network_keys(network), new, {"known": known} if known else {})
        await self._list(network)

    async def _configure(
        self, names: Sequence[str], new: Configuration, extra: Mapping[str, Any]
    ) -> None:
        args = {
            **vars(new),
            "states": list(new.states),
            "checkpoint": list(new.checkpoint),
            **extra,
        }
        states = (*new.states.values(), *new.checkpoint.values())
        [result] = await self._run(scripts.CONFIGURE, names, args, *states)
        if result["outcome"] == "retry":
            raise Superseded
        if result["outcome"] == "stranded":
            raise Stranded(result["block"], result["usage"])

    async def restore(
        self,
        network: str,
        new: Configuration,
        counters: Mapping[str, int],
        parts: Iterator[SnapshotPart],
    ) -> bool:
        """Stage the parts, then swap them in at once. True if it is new."""
        await self._admit(network)
        staging = keys.staging_keys(network, new.incarnation)
        lifetime = {"lifetime_s": _STAGING_LIFETIME_S}
        await self._configure(staging, new, lifetime)
        for part in parts:
            args = {**part, "counters": counters, **lifetime}
            if not (await self._run(scripts.STAGE, staging, args))[0]:
                break  # its keys have expired
        [outcome] = await self._run(scripts.REPLACE, keys.network_keys(network) + staging, {})
        if outcome == "abandoned":
            raise SlicewiseError("store_unavailable", "The restore was interrupted. Try again.")
        await self._list(network)
        return bool(outcome == "new")

    async def delete(self, network: str) -> bool:
        [outcome] = await self._run(scripts.REPLACE, keys.network_keys(network), {})
        await self.connection.call("ZREM", keys.NETWORKS, network)
        if await self.exists(network):  # someone created it again meanwhile
            await self._list(network)
        return bool(outcome == "replaced")

    async def exists(self, network: str) -> bool:
        return bool(await self.connection.call("EXISTS", keys.network_key(network, "meta")))

    async def network_names(self, after: str, count: int) -> list[str]:
        """Names in order. The list is in another slot than the networks, so check with `exists`."""
        span = (f"({after}", "+", "BYLEX", "LIMIT", 0, count)
        names = await self.connection.call("ZRANGE", keys.NETWORKS, *span)
        return [name.decode() for name in names]

    async def _admit(self, network: str) -> None:
        """List a network before it is written, so that a crash cannot leave it unlisted."""
        full = await self.connection.call("ZCARD", keys.NETWORKS) >= self._max_networks
        if full and await self.connection.call("ZSCORE", keys.NETWORKS, network) is None:
            detail = f"There are {self._max_networks} networks. Remove one or raise --max-networks."
            raise SlicewiseError("limit_reached", detail)
        await self._list(network)

    async def _list(self, network: str) -> None:
        await self.connection.write(keys.NETWORKS, "ZADD", keys.NETWORKS, 0, network)

    # Reads. Each raises Superseded if the network is no longer the one that `meta` describes.

    async def _read(self, network: str, meta: Meta, what: str, **args: Any) -> Any:
        args |= {"incarnation": meta["incarnation"], "what": what}
        current, *found = await self._run(
            scripts.READ, keys.network_keys(network), args, writes=False
        )
        if not current:
            raise Superseded
        return found[0]

    async def slice(self, network: str, meta: Meta, slice_id: str) -> SliceRecord | None:
        packed = await self._read(network, meta, "slice", id=slice_id)
        return msgpack.unpackb(packed) if packed else None

    async def slices(
        self, network: str, meta: Meta, after: int, count: int, state: str | None = None
    ) -> list[SliceRecord]:
        """Slices in order of serial number. `state` narrows to active ones, or to ended ones."""
        parts = ["active" if state == "active" else "ended"] if state else ["active", "ended"]
        found = await self._read(
            network, meta, "slices", after=after, through=meta["serial"], count=count, parts=parts
        )
        return [msgpack.unpackb(packed) for packed in found]

    async def events(self, network: str, meta: Meta, after: int, count: int) -> list[StoredEvent]:
        entries = await self._read(network, meta, "events", after=after, count=count)
        return [
            StoredEvent(int(entry.split(b"-")[0]), kind.decode(), int(at), msgpack.unpackb(packed))
            for entry, (_, kind, _, at, _, packed) in entries
        ]

    async def report_ids(self, network: str, meta: Meta, after: int, count: int) -> dict[int, str]:
        found = await self._read(
            network, meta, "report_ids", after=after, through=meta["report_ids"], count=count
        )
        return {int(n): digest.decode() for digest, n in zip(found[::2], found[1::2], strict=True)}

    async def series(self, network: str, meta: Meta, count: int) -> dict[str, int]:
        found: dict[str, int] = {}
        cursor = "0"
        while True:
            raw, pairs = await self._read(network, meta, "series", cursor=cursor, count=count)
            found |= {k.decode(): int(v) for k, v in zip(pairs[::2], pairs[1::2], strict=True)}
            if (cursor := raw.decode()) == "0":
                return found

    async def activity(self, network: str, meta: Meta, count: int) -> list[dict[str, float]]:
        found = await self._read(network, meta, "activity", count=count)
        return [msgpack.unpackb(packed) for packed in found]
