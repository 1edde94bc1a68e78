"""The engine's interface: all that the use cases can ask for, within one worker."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from slicewise.engine.runtime.lane import Lane
from slicewise.engine.runtime.threads import Threads
from slicewise.engine.scheduling.changes import Change, Outcome
from slicewise.engine.state.inventory import Inventory
from slicewise.engine.state.view import View
from slicewise.settings import Settings
from slicewise.store.reader import Reader, Superseded
from slicewise.store.records.history import SnapshotPart
from slicewise.store.records.networks import Health
from slicewise.store.records.reports import ReportRecord
from slicewise.store.store import Configuration, Store

Item = TypeVar("Item")
Result = TypeVar("Result")


class Engine:
    """One worker's entry point for reading and changing networks.

    A method that needs a network raises `unknown_network` if the network does not exist.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.is_shutting_down = False
        self._store, self._threads = Store(settings), Threads()
        self._lanes: dict[str, Lane] = {}
        self._probe: asyncio.Task[None] | None = None

    # Slices and reports

    def replace(self, network: str, change: Change) -> Awaitable[Outcome]:
        """Place, change, move or release a slice, in one durable commit or not at all."""
        return self._lane(network).replace_all([change])

    def replace_all(self, network: str, changes: Sequence[Change]) -> Awaitable[Outcome]:
        """Make changes to several slices in one commit: all of them, in order, or none."""
        if len({c.id for c in changes}) < len(changes) or len({c.dry_run for c in changes}) != 1:
            raise ValueError("an order changes each slice once, and is all a dry run or none")
        return self._lane(network).replace_all(changes)

    def report(
        self, network: str, reports: list[ReportRecord]
    ) -> Awaitable[tuple[list[str], View]]:
        """Commit reports. Return each one's outcome, and a view that has learned from them."""
        return self._lane(network).report(reports)

    # Reads

    async def view(self, network: str, with_calendar: bool = False) -> View:
        """Return a view of all that was committed before this call.

        The view has a calendar if asked, or if the network has bookings or preemptible slices.
        """
        view = await self._lane(network).view(with_calendar=False)
        if view.calendar or not with_calendar:
            return view
        await self._lane(network).load_calendar(view)  # in this caller's time, while turns go on
        return await self._lane(network).view(with_calendar=True)

    async def wait_for_events(self, network: str) -> View:
        """Wait briefly for new events, and return a fresh view.

        The wait ends when a turn of this worker sees an event, or else after `MAX_STALENESS_S`,
        since another worker may have committed an event.
        """
        return await self._lane(network).wait_for_events() or await self.view(network)

    async def read(
        self, network: str, reading: Callable[[View, Reader], Awaitable[Result]]
    ) -> Result:
        """Call `reading` with a fresh view and a reader of the store, and return its result.

        If the reader finds that the view is superseded, `reading` is called again with a new view.
        """
        while True:
            view = await self.view(network)
            with suppress(Superseded):
                return await reading(view, self._store.reader(network, view.meta))

    def compute(
        self, work: Callable[[Item], Result], items: Sequence[Item]
    ) -> Awaitable[list[Result]]:
        """Apply `work` to each item on the thread for long reads, and return the results.

        The work gives way to turns, and stops if its caller is cancelled.
        """
        return self._threads.for_a_read(work, items)

    # Networks

    async def configure(
        self,
        network: str,
        seen: View | None,
        new: Inventory,
        states: Mapping[str, bytes],
        narrows: bool,
    ) -> None:
        """Create a network if `seen` is None, or else change it.

        `states` holds the packed records of the blocks that are new, or whose learning starts
        again. Raises Superseded if the network's document has changed since the view `seen`.

        Set `narrows` if the change could leave a slice without its room or its links. Superseded is
        then also raised if any slice has been allocated since `seen`. In that case the workers
        pause their allocations, so that the next attempt can succeed.
        """
        configuration = replace(_configuration(new, states), narrows=narrows)
        if seen and not seen.inventory.folds_like(new):  # the journal so far belongs to the old
            checkpoint = seen.checkpoint(list(seen.unsaved.spans))
            ratio = len(new.layout.domains) / len(seen.inventory.layout.domains)
            configuration = replace(configuration, checkpoint=checkpoint, domain_ratio=ratio)
        await self._store.configure(network, seen.meta if seen else None, configuration)

    def restore(
        self,
        network: str,
        new: Inventory,
        states: Mapping[str, bytes],
        health: Mapping[str, Health],
        refused_for_room: Mapping[str, int],
        counters: Mapping[str, int],
        parts: AsyncIterator[SnapshotPart],
    ) -> Awaitable[bool]:
        """Replace or create a network from a snapshot, atomically. Return True if it is new."""
        configuration = replace(
            _configuration(new, states), health=health, refused_for_room=refused_for_room
        )
        return self._store.restore(network, configuration, counters, parts)

    def delete(self, network: str) -> Awaitable[bool]:
        return self._store.delete(network)

    def exists(self, network: str) -> Awaitable[bool]:
        return self._store.exists(network)

    def check_room_for(self, network: str) -> Awaitable[None]:
        """Raise `limit_reached` if there are too many networks to create this one."""
        return self._store.check_room_for(network)

    def names(self, after: str, count: int) -> Awaitable[list[str]]:
        """List network names in order. A name may outlive its network, so check with `exists`."""
        return self._store.network_names(after, count)

    # The worker

    def check_writable(self) -> Awaitable[None]:
        """Raise an error unless the store accepts a write. Concurrent callers share one check."""
        if self._probe is None or self._probe.done():
            self._probe = asyncio.create_task(self._store.check_writable())
        return asyncio.shield(self._probe)

    async def close(self) -> None:
        for lane in list(self._lanes.values()):
            lane.close()
        self._threads.close()
        await self._store.connection.close()

    def _lane(self, network: str) -> Lane:
        if network not in self._lanes:
            self._lanes[network] = Lane(network, self._store, self._threads, self._lanes)
        return self._lanes[network]


def _configuration(inventory: Inventory, states: Mapping[str, bytes]) -> Configuration:
    capacities_bps = dict(zip(inventory.keys, map(int, inventory.capacities_bps), strict=True))
    windows = {inventory.keys[block]: each for block, each in inventory.windows.items()}
    return Configuration(inventory.network.model_dump_json(), capacities_bps, states, windows)
