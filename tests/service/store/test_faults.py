import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from slicewise.orchestration import snapshot_file
from tests.calls import problem
from tests.faults.campaign import LoopbackCampaign
from tests.faults.setups import SETUPS
from tests.harness import RedisServer, Server, in_parallel, wait_for

pytestmark = pytest.mark.slow  # each test starts and breaks servers of its own


@pytest.mark.parametrize("setup", SETUPS)
def test_nothing_acknowledged_is_lost_doubled_or_overbooked_through_every_fault(tmp_path, setup):
    totals, _ = LoopbackCampaign(tmp_path, setup, seed=0).run(LoopbackCampaign.faults_of(setup))
    # So the blocks and the quotas were full, and could have been passed.
    assert totals["refusals"] > totals["refusals for a quota"] > 0
    assert min(totals["repeated calls"], totals["orders"], totals["slices on two chains"]) > 0
    assert totals["victims released"] > 0


def test_a_full_store_still_reads_and_releases(tmp_path):
    with RedisServer(tmp_path) as store, Server(tmp_path, redis_url=store.url) as server:
        net = server.network()
        names = [net.place().json()["id"] for _ in range(40)]
        store.client.config_set("maxmemory", 1)
        assert "out of memory" in problem(net.place(), 503, "store_unavailable")["detail"]
        assert [found["id"] for found in net.slices()] == names
        replies = in_parallel(lambda name: (net.place(), net.release(name)), names)
        assert {(placed.status_code, freed.status_code) for placed, freed in replies} == {
            (503, 204)
        }


def test_a_restore_that_runs_out_of_memory_leaves_nothing(tmp_path):
    with RedisServer(tmp_path) as store, Server(tmp_path, redis_url=store.url) as server:
        net = server.network(name="old")
        net.place()
        fields = net.get("/snapshot").json()
        del fields["sha256"]
        fields["slices"] = [fields["slices"][0] | {"id": f"s{n}"} for n in range(8000)]
        store.client.config_set("maxmemory", store.client.info()["used_memory"] + 10**6)
        reply = server.http.put(
            "/v1/networks/new/snapshot", content=b"".join(snapshot_file.write(fields))
        )
        assert "out of memory" in problem(reply, 503, "store_unavailable")["detail"]
        assert (store.client.keys("*{new}*"), store.client.zrange("slicewise:networks", 0, -1)) == (
            [],
            [b"old"],
        )


def test_a_store_that_lost_writes_is_believed_over_a_workers_copy(tmp_path):
    with RedisServer(tmp_path) as store, Server(tmp_path, redis_url=store.url) as server:
        net = server.network()
        log = next((tmp_path / "appendonlydir").glob("*.incr.aof"))
        earlier = log.read_bytes()
        net.probe("ran/a", [1, 2, 3])
        store.kill()
        log.write_bytes(earlier)
        store.start()
        wait_for(lambda: net.get().is_success)
        assert net.blocks()["ran/a"]["reports"] == 0


def test_overload_is_shed_while_the_store_is_slow(tmp_path):
    flags = ["--max-in-flight", 4, "--store-timeout-s", 3]
    with RedisServer(tmp_path) as store, Server(tmp_path, *flags, redis_url=store.url) as server:
        net = server.network()
        store.send(signal.SIGSTOP)
        replies = in_parallel(lambda _: net.place(), range(16))
        assert {reply.json()["code"] for reply in replies} == {"overloaded", "store_unavailable"}
        assert {reply.headers["retry-after"] for reply in replies} == {"1"}
        assert server.http.get("/healthz").status_code == 200
        problem(server.http.get("/readyz"), 503, "store_unavailable")
        assert "slicewise_store_up 0" in server.http.get("/metrics").text


def test_sigterm_finishes_open_requests_and_ends_long_polls(tmp_path):
    flags = ["--store-timeout-s", 30]
    with RedisServer(tmp_path) as store, Server(tmp_path, *flags, redis_url=store.url) as server:
        net, quiet = server.network(), server.network()
        with ThreadPoolExecutor() as pool:
            poll = pool.submit(quiet.get, "/events", wait_s=60)
            store.send(signal.SIGSTOP)
            placing = pool.submit(net.place)
            time.sleep(1)
            server.send(signal.SIGTERM)
            time.sleep(0.5)
            store.send(signal.SIGCONT)
            assert (placing.result().status_code, poll.result().status_code) == (201, 200)
        assert server.process.wait(30) == 0
