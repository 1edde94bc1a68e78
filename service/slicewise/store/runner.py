"""Run a script: pack its arguments, unpack its reply, and migrate the network if it asks."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import msgpack

from slicewise import limits
from slicewise.errors import SlicewiseError
from slicewise.settings import Settings
from slicewise.store import disk, keys
from slicewise.store.connection import Connection
from slicewise.store.failures import REPEAT, Effect, OldFormat, StoreRefused
from slicewise.store.scripts import script

_SCRIPT_SETTINGS = {
    "silence_s",
    "report_window_s",
    "slice_history_s",
    "sla_history_days",
    "sla_history_mb",
    "report_id_history",
    "event_history",
    "max_active_slices",
}


def new_stamp() -> str:
    return os.urandom(6).hex()


class Runner:
    """Runs the store's Lua scripts, giving each call the worker's settings and a new stamp."""

    def __init__(self, settings: Settings, connection: Connection) -> None:
        self._connection, self._embedded_in = connection, settings.embedded_in
        self._settings = settings.model_dump(include=_SCRIPT_SETTINGS)
        self._settings |= {"max_series": limits.SERIES, "max_ended": limits.ENDED_SLICES}
        self._settings["tenant_slices"] = limits.TENANT_SLICES

    async def on_network(
        self,
        network: str,
        name: str,
        args: Mapping[str, Any],
        effect: Effect,
        confirm: bool = False,
        more_keys: Sequence[str] = (),
    ) -> dict[str, Any]:
        """Run a script on a network's keys. If the network has an old format, migrate it first."""
        names = (*keys.network_keys(network), *more_keys)
        while True:
            try:
                return await self.run(name, names, args, effect, confirm)
            except OldFormat:
                old_names = keys.network_keys(network, keys.FORMAT_1_PARTS)
                await self.run("migrate", old_names, {}, Effect.FREES)

    async def run(
        self,
        name: str,
        names: Sequence[str],
        args: Mapping[str, Any],
        effect: Effect,
        confirm: bool = False,
    ) -> dict[str, Any]:
        """Run the script `name` on the keys `names`, and return its reply.

        The reply's fields and its attachments come in one dictionary. See lua/call.lua.
        """
        common = {"settings": self._settings, "stamp": new_stamp(), "may_write": effect > 0}
        # Lua has one kind of string, for text and bytes alike.
        rest = (len(names), *names, msgpack.packb({**args, **common}, use_bin_type=False))
        source, sha = script(name, effect)
        if self._embedded_in and effect > Effect.READS:
            disk.check_room(self._embedded_in, effect)
        try:
            packed, *attached = await self._connection.call(
                names[0], ("EVALSHA", sha, *rest), confirm, uncached=("EVAL", source, *rest)
            )
        except StoreRefused:
            raise
        except SlicewiseError as error:
            if self._embedded_in and (cause := disk.trouble(self._embedded_in)):
                raise SlicewiseError(error.code, f"{cause} {REPEAT}") from error
            raise
        return (msgpack.unpackb(packed) or {}) | as_dict(attached)


def as_dict(pairs: Sequence[Any]) -> dict[str, Any]:
    """Make a dictionary from a list of alternating names and values, as Redis gives a map."""
    return {name.decode(): value for name, value in zip(pairs[::2], pairs[1::2], strict=True)}
