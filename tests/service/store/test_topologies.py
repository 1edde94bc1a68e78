import signal
from contextlib import ExitStack

import pytest

from slicewise.errors import UsageError
from slicewise.store.address import parse_address
from tests.calls import problem
from tests.faults.ledger import DOCUMENT, Ledger
from tests.harness import RedisServer, Server, free_port, self_signed, tool, wait_for

pytestmark = pytest.mark.slow  # each test starts and breaks servers of its own


def start_cluster(stack, folder):
    nodes, buses = [], [free_port() for _ in range(3)]
    for number, bus in enumerate(buses):
        flags = ["--cluster-enabled", "yes", "--cluster-port", bus]
        nodes.append(node := stack.enter_context(RedisServer(folder / f"node{number}", *flags)))
        slots = (number * 5462, min((number + 1) * 5462, 16384) - 1)
        node.client.execute_command("CLUSTER ADDSLOTSRANGE", *slots)
        node.client.execute_command("CLUSTER MEET", "127.0.0.1", nodes[0].port, buses[0])
    wait_for(lambda: all(node.client.cluster("info")["cluster_state"] == "ok" for node in nodes))
    return nodes, buses


def test_two_orchestrators_share_networks_spread_over_a_cluster(tmp_path):
    with ExitStack() as stack:
        nodes, _ = start_cluster(stack, tmp_path)
        listed = "redis+cluster://" + ",".join(f"127.0.0.1:{node.port}" for node in nodes)
        first, second = (
            stack.enter_context(Server(tmp_path, redis_url=u)) for u in (listed, nodes[1].url)
        )
        nets = [first.network(DOCUMENT, f"net-{number}") for number in range(9)]
        assert all(node.client.keys("slicewise:*:meta") for node in nodes)
        assert len(second.http.get("/v1/networks").json()["networks"]) == 9

        for net in nets[:4]:
            with Ledger([net, net.on(second)]) as ledger:
                for node in nodes:
                    node.client.script_flush()
                ledger.wait_for_progress()
            ledger.check()
        for found in nets[0].slices(include_booked=True):
            if found["movable"]:  # a restore reviews these, so the copy would go its own way
                nets[0].release(found["id"])
        snapshot = nets[0].get("/snapshot")
        for net in nets[1:]:
            assert net.on(second).put("/snapshot", snapshot.json()).status_code == 200
            assert net.get("/snapshot").content == snapshot.content


def test_a_cluster_write_can_wait_for_its_replica(tmp_path):
    with ExitStack() as stack:
        bus, flags = free_port(), ["--cluster-enabled", "yes", "--repl-diskless-sync-delay", 0]
        primary = stack.enter_context(RedisServer(tmp_path / "p", *flags, "--cluster-port", bus))
        replica = stack.enter_context(
            RedisServer(tmp_path / "r", *flags, "--cluster-port", free_port())
        )
        primary.client.execute_command("CLUSTER ADDSLOTSRANGE", 0, 16383)
        replica.client.execute_command("CLUSTER MEET", "127.0.0.1", primary.port, bus)
        primary_id = primary.client.execute_command("CLUSTER MYID")
        wait_for(lambda: replica.client.execute_command("CLUSTER REPLICATE", primary_id))
        wait_for(lambda: replica.client.info()["master_link_status"] == "up")
        wait_for(lambda: primary.client.cluster("info")["cluster_state"] == "ok")
        wait_for(lambda: primary.client.set("probe", 1) and primary.client.wait(1, 100))

        net = stack.enter_context(
            Server(tmp_path, "--wait-replicas", 1, redis_url=primary.url)
        ).network()
        assert net.place().status_code == 201
        net.place(id="old")
        replica.send(signal.SIGSTOP)
        # The repeat finds the slice on the primary, and must still not acknowledge it.
        for _ in range(2):
            assert "replicas" in problem(net.place(id="s"), 503, "store_unavailable")["detail"]
            problem(net.change("old", load_mbps=7), 503, "store_unavailable")
        assert net.get("/blocks").status_code == 200


def test_a_sentinel_failover_under_traffic_loses_no_acknowledged_write(tmp_path):
    with ExitStack() as stack:

        def start(name, *flags, **options):
            return stack.enter_context(RedisServer(tmp_path / name, *flags, **options))

        quick = ["--repl-diskless-sync-delay", 0]
        primary = start("primary", *quick)
        replicas = [
            start(f"r{n}", *quick, "--replicaof", "127.0.0.1", primary.port) for n in (1, 2)
        ]
        wait_for(lambda: all(r.client.info()["master_link_status"] == "up" for r in replicas))
        wait_for(lambda: primary.client.set("probe", 1) and primary.client.wait(2, 100) == 2)
        config = (
            f"sentinel monitor main 127.0.0.1 {primary.port} 1\n"
            "sentinel down-after-milliseconds main 2000\nsentinel failover-timeout main 5000\n"
        )
        sentinel = start("sentinel", "--sentinel", config=config)
        wait_for(lambda: len(sentinel.client.sentinel_slaves("main")) == 2)

        url = f"redis+sentinel://127.0.0.1:{free_port()},127.0.0.1:{sentinel.port}/main"
        servers = [
            stack.enter_context(Server(tmp_path, "--wait-replicas", 1, redis_url=url)) for _ in "ab"
        ]
        net = servers[0].network(DOCUMENT)
        with Ledger([net, net.on(servers[1])]) as ledger:
            # Cut the replicas off first, so that the primary dies with writes that only it has.
            primary.client.execute_command("ACL SETUSER default -psync -sync")
            primary.client.client_kill_filter(_type="replica")
            ledger.wait_for_a_503()
            primary.kill()
            ledger.wait_for_progress()
        assert "master" in {replica.client.info()["role"] for replica in replicas}
        ledger.check()


def test_tls_with_a_password_that_reaches_no_log(tmp_path):
    (key, certificate), port = self_signed(tmp_path), free_port()
    flags = ["--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key]
    with RedisServer(
        tmp_path, *flags, "--tls-auth-clients", "no", binary=tool("redis-server")
    ) as store:
        store.client.config_set("requirepass", "hunter@2")
        url = f"rediss://:hunter%402@127.0.0.1:{port}/3?ssl_ca_certs={certificate}"
        with Server(tmp_path, redis_url=url) as server:
            net = server.network()
            assert net.place().status_code == 201
            store.kill()
            assert "hunter" not in net.place().text
    assert "a store call failed" in server.log
    assert "hunter" not in server.log


def test_a_store_that_could_lose_data_is_warned_of(tmp_path):
    flags = ["--appendonly", "no", "--maxmemory-policy", "allkeys-lru", "--appendfsync", "everysec"]
    with RedisServer(tmp_path, *flags) as store, Server(tmp_path, redis_url=store.url) as server:
        pass
    warnings = " ".join(line["event"] for line in server.log_lines if line["level"] == "warning")
    assert all(fix in warnings for fix in ("appendonly yes", "noeviction", "appendfsync always"))


def test_addresses():
    address = parse_address("rediss+sentinel://u:p%2F@a,[::1]:5/main/2?sentinel_password=s")
    assert (address.nodes, address.service) == ([("a", 26379), ("::1", 5)], "main")
    assert address.options == {"username": "u", "password": "p/", "db": 2, "ssl": True}
    assert address.sentinel_options == {"ssl": True, "username": None, "password": "s"}


@pytest.mark.parametrize(
    "url",
    [
        "host:6379",
        "http://:hunter2@h",
        "redis://:hunter2/x@h",
        "redis+sentinel://:hunter2@h",
        "redis://a,b",
        "redis://h/1/2",
        "unix+cluster:///run/r.sock",
        "unix+sentinel:///main/run/r.sock",
    ],
)
def test_a_bad_address_is_refused_without_quoting_it(url):
    with pytest.raises(UsageError, match="must look like") as error:
        parse_address(url)
    assert "hunter" not in str(error.value)


@pytest.mark.parametrize(
    ("url", "form"),
    [
        ("unix://run/hunter2.sock", "unix:///run/"),
        ("redis://hunter2@h", "redis://:PASSWORD@HOST"),
        ("rediss+cluster://hunter2@a,b", "rediss+cluster://:PASSWORD@HOST"),
    ],
)
def test_an_address_that_would_be_misread_gets_the_right_form(url, form):
    with pytest.raises(UsageError) as error:
        parse_address(url)
    assert (form in str(error.value), "hunter" in str(error.value)) == (True, False)


@pytest.mark.parametrize(
    "url", ["redis://u:@h", "redis://u@h?password=p", "unix://u:p@/run/r.sock"]
)
def test_a_user_can_still_be_named(url):
    assert parse_address(url).options["username"] == "u"
