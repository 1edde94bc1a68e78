"""When promises are checked, as seen from the engine: a read over HTTP would force the check."""

import asyncio
import uuid

import numpy as np
import pytest

from slicewise.engine import Change, Done, Engine
from slicewise.engine.monitoring import upkeep
from slicewise.orchestration import networks
from slicewise.schemas import Network, SliceRequest
from slicewise.settings import Settings
from tests.calls import network_document


class Lab:
    def __init__(self, engine):
        self.engine, self.name = engine, uuid.uuid4().hex

    async def promise(self, movable):
        document = network_document("measured", domains=["ran"])
        document["domains"][0]["blocks"][1]["cost"] = 2
        await networks.put(self.engine, self.name, Network(**document), reset=False)
        for block in "ab":
            await self.report(np.random.default_rng(0).normal(5, 0.2, 300), block)
        terms = SliceRequest(load_mbps=1, latency_ms=9, reliability=0.95, movable=movable)
        assert isinstance(await self.engine.replace(self.name, Change("s", terms)), Done)

    async def report(self, latencies_ms, block="a"):
        """The counters, as of before these reports were checked."""
        probe = {"domain": "ran", "block": block, "load_mbps": 5}
        reports = [probe | {"latency_ms": float(ms)} for ms in latencies_ms]
        return (await self.engine.report(self.name, reports))[1].meta


@pytest.fixture
def play(redis_server, monkeypatch):
    monkeypatch.setattr(upkeep, "_UNCHECKED_S", 60)

    async def run(scene):
        try:
            await scene(Lab(engine := Engine(Settings(redis_url=redis_server.url))))
        finally:
            await engine.close()

    return lambda scene: asyncio.run(run(scene))


def test_reports_alone_are_checked_once_a_block_has_had_32(play):
    async def scene(lab):
        await lab.promise(movable=False)
        at_risk = [(await lab.report([30]))["at_risk"] for _ in range(33)]
        assert at_risk == [0] * 32 + [1]

    play(scene)


@pytest.mark.parametrize("next_call", ["read", "change"])
def test_a_read_or_a_change_finds_every_report_checked(play, next_call):
    async def scene(lab):
        await lab.promise(movable=False)
        await lab.report([30] * 20)
        if next_call == "read":
            assert (await lab.engine.view(lab.name)).meta["at_risk"] == 1
        else:
            await lab.engine.replace(lab.name, Change("s", None))
            assert (await lab.report([30]))["events"] == 3  # placed, at risk, released

    play(scene)


@pytest.mark.parametrize("is_busy", [False, True])
def test_a_few_reports_are_checked_in_time_with_nobody_asking(
    play, redis_server, monkeypatch, is_busy
):
    async def scene(lab):
        await lab.promise(movable=False)
        monkeypatch.setattr(upkeep, "_UNCHECKED_S", 0.05)
        monkeypatch.setattr(upkeep, "_UNCHECKED_REPORTS", 10**9)
        await lab.report([30] * 20)
        async with asyncio.timeout(20):
            while redis_server.client.xlen(f"slicewise:{{{lab.name}}}:events") < 2:
                await (lab.report([5], "b") if is_busy else asyncio.sleep(0.01))
        assert (await lab.report([30]))["at_risk"] == 1

    play(scene)


def test_a_lone_callers_reports_move_a_slice_at_once(play):
    async def scene(lab):
        await lab.promise(movable=True)
        await lab.report([30] * 20)
        assert (await lab.report([30]))["moves"] == 1

    play(scene)
