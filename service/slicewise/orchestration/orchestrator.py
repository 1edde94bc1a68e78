"""What the use cases share within one worker: the store, and a lane for each network."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from slicewise.orchestration.lane import Lane
from slicewise.orchestration.view import View
from slicewise.settings import Settings
from slicewise.store.store import Store, Superseded

Result = TypeVar("Result")


class Orchestrator:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = Store(settings)
        self.draining = False
        self._lanes: dict[str, Lane] = {}

    def lane(self, network: str) -> Lane:
        if network not in self._lanes:
            self._lanes[network] = Lane(network, self.store, self.forget)
        return self._lanes[network]

    def forget(self, lane: Lane) -> None:
        """Drop a lane that has found no network, so that wrong names cost no memory."""
        if self._lanes.get(lane.name) is lane:
            del self._lanes[lane.name]

    async def read(self, network: str, reader: Callable[[View], Awaitable[Result]]) -> Result:
        """Read from a fresh view, starting over if the network is replaced meanwhile."""
        while True:
            try:
                return await reader(await self.lane(network).refresh())
            except Superseded:
                continue

    async def check_store(self) -> None:
        await self.store.network_names("", 1)

    async def close(self) -> None:
        for lane in self._lanes.values():
            lane.close()
        await self.store.connection.close()
