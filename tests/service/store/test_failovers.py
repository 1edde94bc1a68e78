import asyncio
import time

import pytest

from slicewise.store import replicas
from slicewise.store.failures import StoreRefused
from slicewise.store.node import Node
from tests.calls import problem
from tests.faults.follower import insist
from tests.faults.ledger import DOCUMENT, Ledger
from tests.faults.setups import OneAddress, Sentinel, paused
from tests.harness import RedisServer, Server, free_port, wait_for

pytestmark = pytest.mark.slow  # each test starts and breaks servers of its own

WITHOUT_INFO = ["--user", "limited", "on", ">pw", "~*", "+@all", "-@dangerous"]


class Rewindable(RedisServer):
    """It can lose its latest writes, as a promoted replica does."""

    def mark(self):
        self._file = next((self.log_path.parent / "appendonlydir").glob("*.incr.aof"))
        self._earlier = self._file.read_bytes()

    def rewind(self):
        self.kill()
        self._file.write_bytes(self._earlier)
        self.start()


@pytest.fixture(scope="module")
def rewindable(tmp_path_factory):
    """A store, and two orchestrators whose user may not run INFO."""
    folder = tmp_path_factory.mktemp("rewindable")
    with Rewindable(folder, *WITHOUT_INFO) as store:
        url = store.url.replace("//", "//limited:pw@")
        with Server(folder, redis_url=url) as first, Server(folder, redis_url=url) as second:
            yield store, first, second


@pytest.mark.parametrize("later_writes", [0, 2, 5])
def test_a_cursor_into_lost_history_is_gone_and_an_earlier_one_goes_on(rewindable, later_writes):
    store, server, _ = rewindable
    net = server.network()
    net.place(id="kept")
    store.mark()
    for name in ("lost", "lost too"):
        net.place(id=name)
    kept, *lost = [event["cursor"] for event in net.events()]
    lost.append(net.get("/slices").json()["cursor"])
    store.rewind()

    later = [insist(net.place).json()["id"] for _ in range(later_writes)]
    for cursor in lost:
        problem(insist(net.get, "/events", after=cursor), 410, "cursor_expired")
    assert [event["slice"]["id"] for event in net.events(after=kept)] == later


def test_workers_notice_lost_history_without_info(rewindable):
    store, first, second = rewindable
    other = (net := first.network()).on(second)
    store.mark()
    net.probe("ran/a", [1] * 50)
    assert other.blocks() == net.blocks()
    store.rewind()
    for _ in range(3):  # so that the store's counters pass those that the other worker knows
        insist(net.report, *[{"domain": "ran", "block": "a", "latency_ms": 9}] * 20)
    assert insist(other.get, "/snapshot").content == net.get("/snapshot").content


def test_writes_resume_behind_one_address_and_readiness_follows_them(tmp_path):
    with OneAddress(tmp_path) as setup, Server(tmp_path, redis_url=setup.url) as server:
        net, old, [new] = server.network(), setup.primary(), setup.replicas(None)
        setup.settle()
        new.client.replicaof("NO", "ONE")
        old.client.replicaof("127.0.0.1", new.port)
        setup.relay.store_port, address = old.port, new.port
        assert "replica" in problem(net.place(), 503, "store_unavailable")["detail"]
        problem(server.http.get("/readyz"), 503, "store_unavailable")
        assert wait_for(lambda: net.get("/blocks").status_code == 200)

        setup.relay.store_port = address  # the connections that are open stay with the old one
        assert (net.place().status_code, server.http.get("/readyz").status_code) == (201, 200)


def test_behind_one_address_all_counts_a_replica_that_was_just_promoted(tmp_path):
    with OneAddress(tmp_path) as setup:
        second = setup.start("second", "--replicaof", "127.0.0.1", setup.primary().port)
        wait_for(lambda: second.client.info()["master_link_status"] == "up")
        with Server(tmp_path, "--wait-replicas", "all", redis_url=setup.url) as server:
            net = server.network()
            second.client.replicaof("NO", "ONE")
            time.sleep(1)
            assert "1 of 2 replicas" in problem(net.place(), 503, "store_unavailable")["detail"]


def test_all_says_so_when_it_cannot_count(rewindable, tmp_path):
    url = rewindable[0].url.replace("//", "//limited:pw@")
    with Server(tmp_path, "--wait-replicas", "all", redis_url=url, ready_path="/healthz") as server:
        assert "give their number" in server.http.get("/readyz").json()["detail"]


def test_a_planned_failover_loses_nothing_though_the_old_primary_goes_on(tmp_path):
    class Unhurried(Sentinel):
        PERIODS_MS = "ping-period 100 info-period 500"  # the old primary stays one for 8 s

    with Unhurried(tmp_path) as setup:
        with Server(tmp_path, "--wait-replicas", 1, redis_url=setup.url) as server:
            wait_for(lambda: "pass --wait-replicas all" in server.log)
        with Server(tmp_path, "--wait-replicas", "all", redis_url=setup.url) as server:
            net, old = server.network(DOCUMENT), setup.primary()
            with Ledger([net]) as ledger:
                setup.sentinels[0].client.execute_command("SENTINEL", "FAILOVER", "main")
                wait_for(lambda: setup.primary() is not old)
                ledger.wait_for_progress()
                assert old.client.info()["role"] == "master"  # so workers did not wait for that
            ledger.check()
            assert "wait-replicas" not in server.log


def test_a_replica_that_is_excused_cannot_confirm_for_one_that_was_promoted(tmp_path):
    async def write(url, excused):
        node = Node({}, ("127.0.0.1", int(url.rpartition(":")[2])))
        async with node.session() as session:
            await session.call("SET", "key", "value")
            await replicas.confirm(session, "all", promotable=1, excused=excused, wait_s=0.5)
        await node.hang_up()

    with OneAddress(tmp_path) as setup:
        [replica] = setup.replicas(None)
        asyncio.run(write(setup.url, excused=set()))
        with pytest.raises(StoreRefused, match="1 of 2"):
            asyncio.run(write(setup.url, excused={f"127.0.0.1:{replica.port}"}))


def test_all_waits_for_a_lagging_replica_until_sentinel_gives_it_up(tmp_path):
    flags = ["--wait-replicas", "all", "--store-timeout-s", 0.5]
    with Sentinel(tmp_path) as setup, Server(tmp_path, *flags, redis_url=setup.url) as server:
        net = server.network()
        with paused(setup.replicas(None)[0]):
            assert "1 of 2 replicas" in problem(net.place(), 503, "store_unavailable")["detail"]
            problem(server.http.get("/readyz"), 503, "store_unavailable")
            assert net.get("/slices").status_code == 200
            assert insist(net.place).status_code == 201


def test_a_worker_that_hears_a_minority_of_sentinels_excuses_no_replica(tmp_path):
    """The sentinel that it does hear may not yet have noticed that the others are gone."""
    with Sentinel(tmp_path) as setup:
        ports = (setup.sentinels[0].port, free_port(), free_port())
        url = f"redis+sentinel://{','.join(f'127.0.0.1:{port}' for port in ports)}/main"
        with Server(tmp_path, "--wait-replicas", "all", redis_url=url) as server:
            net, sentinel = server.network(), setup.sentinels[0].client
            assert net.place().status_code == 201  # while every replica follows, all is well
            with paused(setup.replicas(None)[0]):
                wait_for(lambda: any(r["is_sdown"] for r in sentinel.sentinel_slaves("main")))
                time.sleep(1)  # two looks at the sentinels
                problem(net.place(), 503, "store_unavailable")
                wait_for(lambda: "may have been replaced" in net.get("/slices").text)
            assert insist(net.place).status_code == 201
