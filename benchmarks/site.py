"""A site with two uplinks, in network namespaces of its own. The gateway's tests use it too.

    client ---- gateway --eth1 (fibre)-- provider ---- server
                        --wwan0 (lte)--

The namespaces have no names, so the kernel removes them with the last process in them. While a site
is open, the calling thread and all that it starts are inside the gateway's namespace.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from benchmarks import bench
from slicewise.client import Client
from slicewise.errors import UsageError
from slicewise_sim.packets.namespaces import NEW_NET, call_libc

NETWORK = "site"
CLIENT = {4: "10.1.0.2", 6: "2001:db8:a::2"}
SERVER = {4: "203.0.113.7", 6: "2001:db8:f::7"}
HOP_LIMITS = {"fibre": 101, "lte": 102}
"""The provider gives each packet one of these, so that the server can tell how it came."""

BLOCKS = {
    "fibre": {"interface": "eth1", "gateway": "192.0.2.1", "probe": SERVER[4]},
    "lte": {"interface": "wwan0", "gateway": "198.51.100.1", "probe": SERVER[4]},
}
_DOCUMENT = {
    "max_load_mbps": 20,
    "learner": {"kind": "measured"},
    "domains": [{"name": "wan", "blocks": [{"name": "fibre"}, {"name": "lte", "cost": 5}]}],
}
# Each cable has two ends: a host, its interface, and its addresses.
_CABLES = [
    (("client", "eth0", "10.1.0.2", "a::2"), ("gateway", "lan", "10.1.0.1", "a::1")),
    (("gateway", "eth1", "192.0.2.2", "1::2"), ("provider", "fibre", "192.0.2.1", "1::1")),
    (("gateway", "wwan0", "198.51.100.2", "2::2"), ("provider", "lte", "198.51.100.1", "2::1")),
    (("provider", "core", "203.0.113.1", "f::1"), ("server", "eth0", "203.0.113.7", "f::7")),
]
_ROUTES = {
    "client": ["default via 10.1.0.1", "default via 2001:db8:a::1"],
    "gateway": [
        *("default via 192.0.2.1", "default via 2001:db8:1::1"),
        "default via 2001:db8:2::1 metric 2000",
    ],
    "provider": ["10.1.0.0/24 via 192.0.2.2", "2001:db8:a::/64 via 2001:db8:1::2"],
    "server": ["default via 203.0.113.1", "default via 2001:db8:f::1"],
}
_SETTINGS = {
    "ipv4/ip_forward": 1,
    "ipv6/conf/all/forwarding": 1,
    "ipv4/conf/all/rp_filter": 0,
    "ipv4/conf/default/rp_filter": 0,
    "ipv6/conf/default/accept_dad": 0,
}


def wait_until(condition: Callable[[], object], what: str, timeout_s: float = 60) -> None:
    deadline_s = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline_s:
            raise UsageError(f"Waited {timeout_s:g} s in vain until {what}.")
        time.sleep(0.02)


@contextmanager
def _returning() -> Iterator[None]:
    """Bring this thread back to its namespace afterwards."""
    with Path("/proc/thread-self/ns/net").open("rb") as home:
        try:
            yield
        finally:
            call_libc("setns", home.fileno(), NEW_NET)


class Hosts:
    """The four hosts and their cables, with static routes over the fibre."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack, self._namespaces = stack, dict[str, int]()
        for host in _ROUTES:
            with _returning():
                call_libc("unshare", NEW_NET)
                self._namespaces[host] = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
                stack.callback(os.close, self._namespaces[host])
                for name, value in _SETTINGS.items():
                    Path("/proc/sys/net", name).write_text(str(value))
        for cable in _CABLES:
            self.plug(*cable[0][:2])
        for host, routes in _ROUTES.items():
            self.batch(host, "ip", "link set lo up", *(f"route add {route}" for route in routes))
        self.filter()
        stack.enter_context(self.on("gateway"))

    def plug(self, host: str, near: str) -> None:
        """Make the cable that starts at this interface."""
        [ends] = [cable for cable in _CABLES if cable[0][:2] == (host, near)]
        other, far, *_ = ends[1]
        path = f"/proc/{os.getpid()}/fd/{self._namespaces[other]}"
        self.batch(host, "ip", f"link add name {near} type veth peer name {far} netns {path}")
        for host, name, ipv4, ipv6 in ends:
            adding = [f"address add {a} dev {name}" for a in (f"{ipv4}/24", f"2001:db8:{ipv6}/64")]
            self.batch(host, "ip", *adding, f"link set dev {name} up")

    @contextmanager
    def on(self, host: str) -> Iterator[None]:
        with _returning():
            call_libc("setns", self._namespaces[host], NEW_NET)
            yield

    def run(self, host: str, *words: object, script: str = "") -> str:
        with self.on(host):
            result = subprocess.run(
                list(map(str, words)), input=script, capture_output=True, text=True, timeout=120
            )
        if result.returncode:
            raise UsageError(f"`{words[0]}` failed on the {host}: {result.stderr or result.stdout}")
        return result.stdout

    def batch(self, host: str, tool: str, *lines: str) -> None:
        self.run(host, tool, "-f" if tool == "nft" else "-batch", "-", script="\n".join(lines))

    def start(
        self, host: str, *words: object, log_path: Path | None = None
    ) -> subprocess.Popen[bytes]:
        """Start a process, which ends with the site at the latest."""
        with self.on(host), (log_path or Path(os.devnull)).open("ab") as log:
            process = subprocess.Popen(list(map(str, words)), stdout=log, stderr=log)
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process

    def filter(self, *rules: str) -> None:
        """Set what the provider does to the packets that reach it, such as `iifname lte drop`."""
        labels = [
            f"iifname {name} {field} set {limit + 1}"
            for name, limit in HOP_LIMITS.items()
            for field in (
                "ip ttl",
                "icmpv6 type != 133-137 ip6 hoplimit",
                "meta l4proto udp ip6 hoplimit",
            )
        ]
        chain = [
            "chain arriving {",
            "type filter hook prerouting priority 0;",
            *rules,
            *labels,
            "}",
        ]
        self.batch("provider", "nft", "flush ruleset", "table inet provider {", *chain, "}")


class Site(Hosts):
    """The hosts, with an orchestrator on the gateway and a network of the two uplinks."""

    def __init__(self, stack: ExitStack) -> None:
        super().__init__(stack)
        self.server = stack.enter_context(bench.orchestrator())
        self.client = stack.enter_context(Client(self.server.url))
        self.client.apply(NETWORK, _DOCUMENT)
        self.log_path = self.server.folder / "agent.log"

    def agent_command(self, **settings: Any) -> list[object]:
        """Write a configuration, which is the least one but for `settings`."""
        config = {"driver": "linux", "blocks": BLOCKS, "state_dir": str(self.server.folder)}
        (path := self.server.folder / "agent.yaml").write_text(json.dumps(config | settings))
        words = [sys.executable, "-m", "slicewise", "agent", NETWORK, "--domain", "wan"]
        return [*words, "--config", path, "--url", self.server.url]

    def start_agent(self, **settings: Any) -> subprocess.Popen[bytes]:
        self.log_path.write_text("")
        agent = self.start("gateway", *self.agent_command(**settings), log_path=self.log_path)
        wait_until(lambda: "Following" in self.log_path.read_text() or agent.poll(), "it starts")
        if agent.poll():
            raise UsageError(f"The agent did not start: {self.log_path.read_text()}")
        return agent

    def place(self, slice_id: str, block: str | None = None, **terms: Any) -> None:
        """Place a slice, on this block if one is given, and wait until the agent has set it up.

        The slice may start on the other block, so its first samples may come from there.
        """
        request: Any = {"id": slice_id, "load_mbps": 1, "latency_ms": 30} | terms
        if self.client.place(NETWORK, request).chain[0].block != block is not None:
            self.client.move(NETWORK, slice_id)
        self.wait_for_setup(slice_id)

    def wait_for_setup(self, slice_id: str) -> None:
        def is_applied() -> bool:
            found = self.client.slice(NETWORK, slice_id)
            return any(
                (a.revision, a.state) == (found.revision, "applied") for a in found.setup.values()
            )

        wait_until(is_applied, f"slice {slice_id} is set up")


@contextmanager
def open_site() -> Iterator[Site]:
    with ExitStack() as stack:
        yield Site(stack)
