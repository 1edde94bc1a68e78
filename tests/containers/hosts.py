"""The deployments in deploy/, with each container as a host whose links can be cut.

A cut is a firewall rule inside the network namespaces of the project's own containers.
"""

import ipaddress
import json
import os
import random
import secrets
from contextlib import ExitStack, suppress

import redis
import yaml

from tests.containers.docker import Project, inspect
from tests.containers.images import base_images
from tests.faults.setups import is_followed_by
from tests.harness import ROOT, free_port, lacking, must, tool, wait_for

ORCHESTRATORS = ("orchestrator-1", "orchestrator-2")

_PORTS = {"orchestrator": 8000, "redis": 6379, "sentinel": 26379}
# On input, since a packet that is dropped on output gives its sender an error.
_CUT = """table ip cut {{ chain input {{
    type filter hook input priority 0; ip saddr {{ {addresses} }} {verdict};
}}; }}"""


def _free_subnet():
    """Return the first three numbers of a /24 that no route of this machine overlaps."""
    routes = [route["dst"] for route in json.loads(must(tool("ip"), "-json", "route"))]
    taken = [ipaddress.ip_network(route) for route in routes if route != "default"]
    while True:
        prefix = "10.{}.{}".format(*random.SystemRandom().sample(range(100, 250), 2))
        if not any(map(ipaddress.ip_network(f"{prefix}.0/24").overlaps, taken)):
            return prefix


class Hosts(ExitStack):
    """A deployment as its file gives it, but with every host's port published on loopback."""

    def __init__(self, folder):
        super().__init__()
        variables = base_images()
        if os.geteuid() != 0:
            lacking("cutting the links of containers needs root")
        self._nft, self._folder, self._cut_off = tool("nft"), folder, set()
        services = yaml.safe_load(self.FILE.read_text())["services"]
        self._ports = {name: free_port() for name in services if _kind(name) in _PORTS}
        published = {
            name: {"ports": [f"127.0.0.1:{port}:{_PORTS[_kind(name)]}"]}
            for name, port in self._ports.items()
        }
        (override := folder / "published.yml").write_text(json.dumps({"services": published}))
        self._ports["proxy"], self._password = free_port(), secrets.token_hex(16)
        self.names = list(self._ports)
        self.nodes = [name for name in self.names if _kind(name) == "redis"]
        self.project = Project(
            [self.FILE, override],
            folder / "containers.log",
            API_PORT=self._ports["proxy"],
            REDIS_PASSWORD=self._password,
            SUBNET=_free_subnet(),
            **variables,
        )

    def __enter__(self):
        with ExitStack() as on_failure:
            on_failure.push(self)
            self.enter_context(self.project).run("up", "--build", "--detach")
            self._containers = {name: self.project.container(name) for name in self.names}
            self.addresses = {name: self._address(name) for name in self.names}
            self.stores = {
                name: _Store(self._ports[name], self._password)
                for name in self.names
                if _kind(name) in ("redis", "sentinel")
            }
            self.settle()
            on_failure.pop_all()
        return self

    def _address(self, name):
        [network] = inspect(self._containers[name])["NetworkSettings"]["Networks"].values()
        return network["IPAddress"]

    def url(self, name):
        return f"http://127.0.0.1:{self._ports[name]}"

    def name_at(self, address):
        return next(name for name, own in self.addresses.items() if own == address)

    def replicas_of(self, primary):
        return [
            name
            for name in self.nodes
            if self.stores[name].client.info().get("master_host") == self.addresses[primary]
        ]

    def cut(self, side, other_side, is_silent):
        """Cut every link between two sets of hosts. Unless silent, a packet gets an error back."""
        for hosts, unheard in ((side, other_side), (other_side, side)):
            addresses = ", ".join(self.addresses[name] for name in unheard)
            verdict = "drop" if is_silent else "reject with icmp type host-unreachable"
            for name in hosts:
                self._firewall(name, _CUT.format(addresses=addresses, verdict=verdict))
                self._cut_off.add(name)

    def heal(self):
        while self._cut_off:
            self._firewall(self._cut_off.pop(), "delete table ip cut")

    def _firewall(self, name, rules):
        pid = inspect(self._containers[name])["State"]["Pid"]
        assert pid > 1, f"{name} is not running"
        must("nsenter", "--target", pid, "--net", self._nft, rules)

    def kill(self, names):
        must("docker", "kill", *(self._containers[name] for name in names))

    def restart(self, names):
        must("docker", "start", *(self._containers[name] for name in names))

    def settle(self):
        """Wait until every primary has two replicas in step, and all hosts agree on the roles."""

        def is_whole():
            with suppress(StopIteration):
                primaries = [name for name in self.nodes if self.stores[name].is_primary]
                return (
                    len(primaries) == len(self.nodes) // 3
                    and all(is_followed_by(self.stores[name], 2) for name in primaries)
                    and self.agree_on(primaries)
                )

        wait_for(is_whole, 120, pause_s=0.25)


class _Store:
    def __init__(self, port, password):
        self.client = redis.Redis("127.0.0.1", port, password=password, protocol=2)

    @property
    def is_primary(self):
        return self.client.info("replication")["role"] == "master"


def _kind(name):
    return name.partition("-")[0]


class SentinelHosts(Hosts):
    FILE = ROOT / "deploy" / "docker-compose.yml"
    _SENTINELS = ("sentinel-1", "sentinel-2", "sentinel-3")

    def primary(self, network):
        return self.name_at(self.stores["sentinel-1"].client.sentinel_master("main")["ip"])

    def a_minority_of_voters(self, primary, rng):
        return [rng.choice(self._SENTINELS)]

    def agree_on(self, primaries):
        def agrees(sentinel):
            state, replicas = sentinel.sentinel_master("main"), sentinel.sentinel_slaves("main")
            links = [(replica["flags"], replica["master-link-status"]) for replica in replicas]
            others = [other["flags"] for other in sentinel.sentinel_sentinels("main")]
            return (state["flags"], [self.name_at(state["ip"])], links, others) == (
                "master",
                primaries,
                [("slave", "ok")] * 2,
                ["sentinel"] * 2,
            )

        return all(agrees(self.stores[name].client) for name in self._SENTINELS)


class ClusterHosts(Hosts):
    FILE = ROOT / "deploy" / "cluster.yml"

    def _ranges(self, name):
        return self.stores[name].client.execute_command("CLUSTER", "SLOTS")

    def primary(self, network):
        slot = redis.crc.key_slot(network.encode())
        [owner] = [own for first, last, own, *_ in self._ranges("redis-1") if first <= slot <= last]
        return self.name_at(owner[0].decode())

    def a_minority_of_voters(self, primary, rng):
        """The primaries vote, so this one is a minority already. Another's replica goes along."""
        others = [name for name in self.nodes if not self.stores[name].is_primary]
        return [rng.choice(sorted(set(others) - set(self.replicas_of(primary))))]

    def agree_on(self, primaries):
        def agrees(name):
            ranges, info = self._ranges(name), self.stores[name].client.cluster("info")
            return (
                (info["cluster_state"], int(info["cluster_slots_ok"])) == ("ok", 16384)
                and {self.name_at(owner[0].decode()) for _, _, owner, *_ in ranges} == {*primaries}
                and all(len(replicas) == 2 for _, _, _, *replicas in ranges)
            )

        return all(map(agrees, self.nodes))


HOSTS = {"sentinel-hosts": SentinelHosts, "cluster-hosts": ClusterHosts}
