"""Stores of each kind on loopback, and what can go wrong with them.

A fault is a method that `faults` names. `settle` waits until the set-up is whole again.
"""

import signal
import time
from contextlib import ExitStack, contextmanager, suppress

import redis

from tests.faults.relay import Relay
from tests.harness import RedisServer, free_port, wait_for

_QUICK_SYNC = ["--repl-diskless-sync-delay", 0]


@contextmanager
def paused(server):
    server.send(signal.SIGSTOP)
    try:
        yield
    finally:
        server.send(signal.SIGCONT)


def role(server):
    return server.client.info("replication")["role"]


def is_followed_by(primary, count):
    """So many replicas have everything that it has."""
    info = primary.client.info("replication")
    if info["role"] != "master" or info["connected_slaves"] != count:
        return False
    with primary.client.client() as one:
        one.publish("probe", "")  # it is replicated, and needs no slot
        return one.wait(count, 200) >= count


class Setup(ExitStack):
    flags = ("--wait-replicas", "all")

    def __init__(self, folder):
        super().__init__()
        self.folder = folder

    def start(self, name, *flags, **options):
        return self.enter_context(RedisServer(self.folder / name, *flags, **options))

    def __enter__(self):
        with ExitStack() as on_failure:
            on_failure.push(self)
            self.build()
            self.settle()
            on_failure.pop_all()
        return self

    def flush_scripts(self, run):
        self.primary(run).client.script_flush()

    def drop_connections(self, run):
        self.primary(run).client.client_kill_filter(_type="normal")

    def pause_the_primary(self, run):
        with paused(self.primary(run)):
            run.ledger.wait_for_a_503()

    def lag_a_replica(self, run):
        with paused(run.rng.choice(self.replicas(run))):
            time.sleep(run.rng.uniform(0.2, 1.5))

    def cut_off_the_replicas(self, run):
        """The primary then has writes that no replica has, and that a follower can see."""
        primary = self.primary(run)
        primary.client.execute_command("ACL SETUSER default -psync -sync")
        primary.client.client_kill_filter(_type="replica")
        run.ledger.wait_for_a_503()
        return primary


class OneServer(Setup):
    flags = ()
    faults = (
        "crash",
        "pause_the_primary",
        "drop_replies_after_their_writes",
        "drop_connections",
        "flush_scripts",
        "fill_the_memory",
        "deny_a_command",
    )

    def build(self):
        self.store = self.start("store")
        self.relay = self.enter_context(Relay(self.store.port))
        self.url = self.relay.url

    def settle(self):
        wait_for(self.store.client.ping)

    def primary(self, run):
        return self.store

    def crash(self, run):
        self.store.kill()
        run.ledger.wait_for_a_503()
        self.store.start()

    def drop_replies_after_their_writes(self, run):
        self.relay.replies_to_drop = run.rng.randint(1, 10)
        wait_for(lambda: self.relay.replies_to_drop <= 0)

    def fill_the_memory(self, run):
        self.store.client.config_set("maxmemory", 1)
        run.ledger.wait_for_a_503()
        self.store.client.config_set("maxmemory", 0)

    def deny_a_command(self, run):
        command = run.rng.choice(["xadd", "zadd", "hset", "rpush", "zrem", "lindex", "xtrim"])
        self.store.client.execute_command(f"ACL SETUSER default -{command}")
        run.ledger.wait_for_a_503()
        self.store.client.execute_command(f"ACL SETUSER default +{command}")


class Replicated(Setup):
    """A primary and its replicas."""

    def start_group(self, replica_count):
        first = self.start("node0", *_QUICK_SYNC)
        self.nodes = [first] + [
            self.start(f"node{number + 1}", *_QUICK_SYNC) for number in range(replica_count)
        ]
        for replica in self.nodes[1:]:
            replica.client.replicaof("127.0.0.1", first.port)
            replica.client.config_rewrite()

    def replicas(self, run):
        primary = self.primary(run)
        return [node for node in self.nodes if node is not primary]


class OneAddress(Replicated):
    """Something else promotes a replica, and moves the address. Open connections stay."""

    faults = ("switch_over", "lose_writes", "lag_a_replica", "drop_connections")

    def build(self):
        self.start_group(1)
        self.relay = self.enter_context(Relay(self.nodes[0].port))
        self.url = self.relay.url

    def settle(self):
        wait_for(lambda: is_followed_by(self.primary(), 1))

    def primary(self, run=None):
        return next(node for node in self.nodes if node.port == self.relay.store_port)

    def switch_over(self, run=None):
        old, [new] = self.primary(), self.replicas(run)
        new.client.replicaof("NO", "ONE")
        self.relay.store_port = new.port
        old.client.replicaof("127.0.0.1", new.port)

    def lose_writes(self, run):
        old = self.cut_off_the_replicas(run)
        self.switch_over(run)
        old.client.execute_command("ACL SETUSER default +psync +sync")


class Sentinel(Replicated):
    faults = (
        "planned_failover",
        "planned_failover_with_a_lagging_replica",
        "crash",
        "crash_with_unconfirmed_writes",
        "pause_the_primary",
        "lag_a_replica",
        "crash_a_replica",
        "crash_a_sentinel",
    )
    # Shortened, or Sentinel would take ten seconds over each failover.
    PERIODS_MS = "publish-period 300 info-period 500 ping-period 300 tilt-period 1500"

    def build(self):
        self.start_group(2)
        wait_for(lambda: is_followed_by(self.nodes[0], 2))
        config = (
            f"sentinel monitor main 127.0.0.1 {self.nodes[0].port} 2\n"
            "sentinel down-after-milliseconds main 1000\nsentinel failover-timeout main 2000\n"
        )
        self.sentinels = [self.start(f"sentinel{n}", "--sentinel", config=config) for n in range(3)]
        for sentinel in self.sentinels:
            self._hurry(sentinel)
        hosts = ",".join(f"127.0.0.1:{sentinel.port}" for sentinel in self.sentinels)
        self.url = f"redis+sentinel://{hosts}/main"

    def _hurry(self, sentinel):
        sentinel.client.execute_command("SENTINEL", "DEBUG", *self.PERIODS_MS.split())

    def settle(self):
        def is_whole(sentinel):
            state = sentinel.client.sentinel_master("main")
            replicas = sentinel.client.sentinel_slaves("main")
            return (
                (state["flags"], state["port"]) == ("master", self.primary().port)
                and state["num-other-sentinels"] == 2
                and [(r["flags"], r["master-link-status"]) for r in replicas]
                == [("slave", "ok")] * 2
            )

        wait_for(lambda: all(map(is_whole, self.sentinels)) and is_followed_by(self.primary(), 2))

    def primary(self, run=None):
        _, port = self.sentinels[0].client.execute_command(
            "SENTINEL", "get-master-addr-by-name", "main"
        )
        return next(node for node in self.nodes if node.port == int(port))

    def _ask_for_a_failover(self, sentinel):
        wait_for(lambda: sentinel.client.execute_command("SENTINEL", "FAILOVER", "main"))

    def planned_failover(self, run):
        """One that Sentinel gives up, as it may on a busy machine, is asked for again."""
        old, leader = self.primary(), run.rng.choice(self.sentinels)
        for _ in range(5):
            self._ask_for_a_failover(leader)
            with suppress(AssertionError):
                return wait_for(lambda: self.primary() is not old, 8)
        raise AssertionError("Sentinel would not fail over")

    def planned_failover_with_a_lagging_replica(self, run):
        with paused(run.rng.choice(self.replicas(run))):
            time.sleep(run.rng.uniform(0, 1.2))
            self._ask_for_a_failover(run.rng.choice(self.sentinels))
            time.sleep(run.rng.uniform(0, 1.5))

    def crash(self, run, primary=None):
        (old := primary or self.primary()).kill()
        wait_for(lambda: self.primary() is not old)
        old.start()

    def crash_with_unconfirmed_writes(self, run):
        self.crash(run, self.cut_off_the_replicas(run))

    def crash_a_replica(self, run):
        (replica := run.rng.choice(self.replicas(run))).kill()
        run.ledger.wait_for_progress()
        replica.start()

    def crash_a_sentinel(self, run):
        (sentinel := run.rng.choice(self.sentinels)).kill()
        run.ledger.wait_for_progress()
        sentinel.start()
        self._hurry(sentinel)


class Cluster(Setup):
    """Three primaries with a replica each. The faults are aimed at the network's own."""

    faults = (
        "planned_failover",
        "takeover",
        "crash",
        "crash_with_unconfirmed_writes",
        "reshard",
        "lag_a_replica",
        "flush_scripts",
    )

    def build(self):
        flags = ["--cluster-enabled", "yes", "--cluster-node-timeout", 1500, *_QUICK_SYNC]
        flags += ["--cluster-replica-validity-factor", 0, "--cluster-allow-replica-migration", "no"]
        buses = [free_port() for _ in range(6)]
        self.nodes = [
            self.start(f"node{n}", *flags, "--cluster-port", bus) for n, bus in enumerate(buses)
        ]
        self._ids = {node: node.client.execute_command("CLUSTER MYID") for node in self.nodes}
        for number, node in enumerate(self.nodes):
            if number < 3:
                slots = (number * 5462, min((number + 1) * 5462, 16384) - 1)
                node.client.execute_command("CLUSTER ADDSLOTSRANGE", *slots)
                node.client.execute_command("CLUSTER SET-CONFIG-EPOCH", number + 1)
        for node in self.nodes[1:]:
            node.client.execute_command("CLUSTER MEET", "127.0.0.1", self.nodes[0].port, buses[0])
        for primary, replica in zip(self.nodes[:3], self.nodes[3:], strict=True):
            wait_for(lambda p=primary, r=replica: self._tell(r, "REPLICATE", self._ids[p]))
        self.url = "redis+cluster://" + ",".join(f"127.0.0.1:{n.port}" for n in self.nodes[:3])

    def _tell(self, node, *words):
        return node.client.execute_command("CLUSTER", *words)

    def _owners(self, node):
        return sorted((first, last, own[1]) for first, last, own, *_ in self._tell(node, "SLOTS"))

    def settle(self):
        def is_whole():
            primaries = [node for node in self.nodes if role(node) == "master"]
            return (
                len(primaries) == 3
                and all(is_followed_by(primary, 1) for primary in primaries)
                and all(n.client.cluster("info")["cluster_state"] == "ok" for n in self.nodes)
                and all(self._owners(n) == self._owners(self.nodes[0]) for n in self.nodes)
            )

        wait_for(is_whole)

    def _slot(self, run):
        return redis.crc.key_slot(run.network_name.encode())

    def primary(self, run):
        slot = self._slot(run)
        [port] = [
            port for first, last, port in self._owners(self.nodes[0]) if first <= slot <= last
        ]
        return next(node for node in self.nodes if node.port == port)

    def replicas(self, run):
        port = self.primary(run).port
        return [n for n in self.nodes if n.client.info("replication").get("master_port") == port]

    def planned_failover(self, run, *how):
        [replica] = self.replicas(run)

        def has_failed_over():
            with suppress(AssertionError):  # one may time out on a busy machine
                self._tell(replica, "FAILOVER", *how)
                wait_for(lambda: role(replica) == "master", 6)
            return role(replica) == "master"

        wait_for(lambda: role(replica) == "master" or has_failed_over())

    def takeover(self, run):
        self.planned_failover(run, "TAKEOVER")

    def crash(self, run, with_unconfirmed_writes=False):
        old, [replica] = self.primary(run), self.replicas(run)
        if with_unconfirmed_writes:
            self.cut_off_the_replicas(run)
        old.kill()
        wait_for(lambda: role(replica) == "master")
        old.start()

    def crash_with_unconfirmed_writes(self, run):
        self.crash(run, with_unconfirmed_writes=True)

    def reshard(self, run):
        """A few keys at a time, so that calls arrive while the network is in two places."""
        slot, source = self._slot(run), self.primary(run)
        others = [node for node in self.nodes if role(node) == "master" and node is not source]
        target = run.rng.choice(others)
        self._tell(target, "SETSLOT", slot, "IMPORTING", self._ids[source])
        self._tell(source, "SETSLOT", slot, "MIGRATING", self._ids[target])
        while keys := self._tell(source, "GETKEYSINSLOT", slot, 3):
            source.client.migrate("127.0.0.1", target.port, keys, 0, 10_000)
            time.sleep(run.rng.uniform(0, 0.1))
        for node in (target, source, *(other for other in others if other is not target)):
            self._tell(node, "SETSLOT", slot, "NODE", self._ids[target])


SETUPS = {"server": OneServer, "address": OneAddress, "sentinel": Sentinel, "cluster": Cluster}
