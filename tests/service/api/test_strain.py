"""Large work that must not hold up the rest. Its times are in the benchmark."""

import asyncio
import sys
import threading
import time

import httpx
import pytest

from slicewise.engine import Engine
from slicewise.engine.runtime.threads import Threads
from slicewise.learning.measured.learner import MeasuredLearner
from slicewise.orchestration import blocks, networks, snapshot_file
from slicewise.schemas import Network
from slicewise.settings import Settings
from tests.calls import network_document, problem
from tests.harness import RedisServer, Server, wait_for


def test_turns_do_not_wait_for_reads_and_a_cancelled_read_stops():
    threads, may_go_on, done = Threads(), threading.Event(), []

    def slow(item):
        assert may_go_on.wait(30)
        time.sleep(0.02)
        done.append(item)

    async def scenario():
        reads = [asyncio.create_task(threads.for_a_read(slow, range(100))) for _ in range(64)]
        await asyncio.sleep(0.05)
        assert await threads.for_a_turn(True, sum, [1, 2]) == 3
        for read in reads:
            read.cancel()
        may_go_on.set()
        await threads.for_a_read(slow, ["later"])

    asyncio.run(scenario())
    assert done == [0, "later"]


def test_readers_share_their_work_until_a_report_comes(tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr(MeasuredLearner, "estimate", lambda *call: asked.append(call))

    async def scenario(engine):
        await networks.put(engine, "n", Network.model_validate(network_document("measured")), False)
        await asyncio.gather(*(blocks.describe(engine, "n", None, None, 5) for _ in range(8)))
        assert len(asked) == 4
        await engine.report("n", [{"domain": "ran", "block": "a", "latency_ms": 1}])
        await blocks.describe(engine, "n", None, None, 5)
        assert len(asked) == 5
        await engine.close()

    with RedisServer(tmp_path) as store:
        asyncio.run(scenario(Engine(Settings(redis_url=store.url))))


def test_a_read_ends_when_its_caller_hangs_up(server, net):
    with pytest.raises(httpx.ReadTimeout):
        net.http.get(f"{net.path}/events?wait_s=60", timeout=0.3)
    wait_for(
        lambda: any(x.get("status") == 499 and net.name in x["path"] for x in server.log_lines), 20
    )


@pytest.mark.slow
def test_a_backlog_of_expiries_is_shown_as_ended_and_frees_its_room(server):
    count = 20_000
    net = server.network(network_document(blocks=["a"], capacity_mbps=count / 100))
    net.place(0.01, id="model", ttl_s=1000)
    fields = net.get("/snapshot").json()
    [model], _ = fields["slices"], fields.pop("sha256")
    long_ago_ms = model["created_ms"] - 2 * count
    fields["slices"] = [
        model | {"id": f"s{n}", "expires_ms": long_ago_ms + n} for n in range(count)
    ]
    assert net.http.put(
        f"{net.path}/snapshot", content=b"".join(snapshot_file.write(fields))
    ).is_success

    assert net.get(f"/slices/s{count - 1}").json()["state"] == "expired"
    assert net.release(f"s{count - 2}").status_code == 204
    assert net.get(f"/slices/s{count - 2}").json()["state"] == "expired"
    assert net.place(count / 100).status_code == 201
    assert net.http.post(f"{net.path}/check").json()["problems"] == []


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it caps another process's memory")
def test_a_huge_snapshot_of_small_objects_is_refused_within_four_gigabytes(tmp_path):
    import resource

    mebibyte = b"{}," * (2**20 // 3)
    with Server(tmp_path) as server:
        net = server.network()
        resource.prlimit(server.process.pid, resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))
        for name in ("slices", "report_ids", "network", "blocks", "unknown"):
            body = iter([f'{{"format": 2, "{name}": ['.encode(), *[mebibyte] * 500, b"{}]}"])
            problem(net.http.put(f"{net.path}/snapshot", content=body), 422, "invalid_snapshot")
        assert net.place().status_code == 201
