"""The testbed's process. It reads orders and writes samples, as lines of JSON.

The process first leaves the machine's network namespace, and never returns to it. It ends when its
input closes. The namespaces that it makes have no names, and nothing else holds them, so the kernel
removes them and their queues however the process ends.

This module must not import NumPy. NumPy starts threads, and a process with several threads cannot
create a user namespace.
"""

import ctypes
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from slicewise_sim.packets.traffic import PACKET_BYTES, Traffic, router_address

_NEW_USER, NEW_NET = 0x10000000, 0x40000000
_BOTH_ENDS = "address 02:00:00:00:00:01"  # with one address and no ARP, nothing has to be resolved
_QUEUE_MS = 60


class Unavailable(Exception):
    """The testbed cannot be built on this machine. The message says why."""


def call_libc(name: str, *arguments: int) -> None:
    if getattr(ctypes.CDLL(None, use_errno=True), name)(*arguments):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _leave_the_machines_network() -> None:
    user, group = os.getuid(), os.getgid()
    try:
        call_libc("unshare", _NEW_USER | NEW_NET)
    except OSError:
        call_libc("unshare", NEW_NET)  # root can, also where user namespaces are turned off
        return
    for name, text in (
        ("setgroups", "deny"),
        ("uid_map", f"0 {user} 1"),
        ("gid_map", f"0 {group} 1"),
    ):
        Path("/proc/self", name).write_text(text)


def _run(program: str, *lines: str) -> None:
    """Run `ip` or `tc` on a batch of lines, in the namespace that this thread is in."""
    if not (path := shutil.which(program) or shutil.which(program, path="/usr/sbin:/sbin")):
        raise Unavailable(f"`{program}` is not installed. It comes with iproute2.")
    script = "\n".join(lines) + "\n"
    result = subprocess.run([path, "-batch", "-"], input=script, capture_output=True, text=True)
    if result.returncode:
        raise Unavailable(f"`{program} {lines[0]}` failed: {result.stderr.splitlines()[0]}")


class Routers:
    """The network namespaces, and the blocks that join them.

    Domain n runs from router n to router n + 1. Block b is the veth pair `in<b>` and `out<b>`.
    """

    def __init__(self, domains: list[list[int]]) -> None:
        self._domain_of = {block: n for n, blocks in enumerate(domains) for block in blocks}
        self._namespaces: list[int] = []
        self.traffic = Traffic()
        for _ in range(len(domains) + 1):
            call_libc("unshare", NEW_NET)
            self._namespaces.append(os.open("/proc/thread-self/ns/net", os.O_RDONLY))
            for name, value in (
                ("ip_forward", 1),
                *((f"conf/{n}/rp_filter", 0) for n in ("all", "default")),
            ):
                Path("/proc/sys/net/ipv4", name).write_text(str(value))
            _run(
                "ip",
                "link set lo up",
                f"address add {router_address(len(self._namespaces) - 1)}/32 dev lo",
            )
            self.traffic.add_router()
        for number, blocks in enumerate(domains):
            far = f"/proc/{os.getpid()}/fd/{self._namespaces[number + 1]}"
            pair = f"in{{0}} {_BOTH_ENDS} type veth peer name out{{0}} {_BOTH_ENDS} netns {far}"
            pairs = [f"link add name {pair.format(block)}" for block in blocks]
            for router, end, making in ((number, "in", pairs), (number + 1, "out", [])):
                raising = [f"link set {end}{b} arp off addrgenmode none up" for b in blocks]
                self._run_at(router, "ip", *making, *raising)

    def _run_at(self, router: int, program: str, *lines: str) -> None:
        call_libc("setns", self._namespaces[router], NEW_NET)
        _run(program, *lines)

    def set_rate(self, block: int, rate_mbps: float) -> None:
        """Set a block's rate. Its bucket holds one packet, so the next must wait, as on a wire."""
        rate_bps = round(min(max(rate_mbps, 0.001), 10_000) * 1e6)
        bucket = f"rate {rate_bps}bit burst {PACKET_BYTES + 10} latency {_QUEUE_MS}ms"
        self._run_at(self._domain_of[block], "tc", f"qdisc replace dev in{block} root tbf {bucket}")

    def set_cut(self, block: int, is_cut: bool) -> None:
        """Cut or repair a block at its far end, so that the near end keeps its routes."""
        state = "down" if is_cut else "up"
        self._run_at(self._domain_of[block] + 1, "ip", f"link set out{block} {state}")

    def route(self, flow: str, block: int) -> None:
        """Route a flow into a block. This takes one step, so that a move loses no packet."""
        domain, address = self._domain_of[block], self.traffic.address_of(flow)
        self._run_at(domain, "ip", f"route replace {address}/32 dev in{block}")
        self.traffic.note_route(flow, domain, block)

    def unroute(self, flow: str, domain: int) -> None:
        if address := self.traffic.drop_route(flow, domain):
            self._run_at(domain, "ip", f"route del {address}/32")


def _say(message: dict[str, Any]) -> None:
    sys.stdout.write(json.dumps(message) + "\n")
    sys.stdout.flush()


def _set_up(setup: dict[str, Any]) -> Routers:
    if sys.platform != "linux":
        raise Unavailable("They are a part of Linux.")
    try:
        _leave_the_machines_network()
        routers = Routers(setup["domains"])
    except OSError as error:
        raise Unavailable(
            f"The system refused ({error}). Run as root, or allow unprivileged user namespaces; "
            "a container needs CAP_SYS_ADMIN and CAP_NET_ADMIN."
        ) from error
    for block, rate_mbps in enumerate(setup["rates_mbps"]):
        routers.set_rate(block, rate_mbps)
    return routers


def _serve() -> None:
    try:
        routers = _set_up(setup := json.loads(sys.stdin.readline()))
    except Unavailable as error:
        _say({"error": str(error)})
        return
    _say({})
    routers.traffic.start(setup["seed"], _say)
    orders: dict[str, Any] = {
        "set_rate": routers.set_rate,
        "set_cut": routers.set_cut,
        "route": routers.route,
        "unroute": routers.unroute,
        "send": routers.traffic.send,
    }
    for name, *arguments in map(json.loads, sys.stdin):
        orders[name](*arguments)


if __name__ == "__main__":
    _serve()
    os._exit(0)  # without waiting for the traffic's thread
