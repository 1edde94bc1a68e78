"""UDP flows, and the kernel's time stamp on their packets at each router."""

import itertools
import math
import random
import socket
import struct
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from ipaddress import IPv4Address
from typing import Any

PACKET_BYTES = 1250  # on the wire
_NUMBER_AT = 20 + 8  # past the headers of IP and UDP
_DESTINATION = slice(16, 20)  # in the header of IP
_HEADER_BYTES = 14 + _NUMBER_AT
_PACKETS_PER_FRAME = 3  # they leave together, and a frame has arrived when its last one has
_FRAME_MBITS = _PACKETS_PER_FRAME * PACKET_BYTES * 8 / 1e6
_LOST_AFTER_S = 0.25  # longer than full queues take
_MOST_BEHIND_S = 0.005  # a sender that was held up skips frames: a burst would be no block's fault
_FIRST_ADDRESS, _ADDRESSES = IPv4Address("198.18.0.0"), 2**16  # RFC 2544 keeps these for tests
_SO_TIMESTAMPNS, _ETH_P_IP = 35, 0x0800
_NUMBER, _TIMESPEC = struct.Struct("Q"), struct.Struct("ll")
_PADDING = bytes(PACKET_BYTES - _HEADER_BYTES - _NUMBER.size)


def backup_of(flow: str) -> str:
    """Return the name under which to route a flow's copies.

    The name cannot clash with a slice's id, since no id contains a slash.
    """
    return f"{flow}/backup"


def router_address(router: int) -> str:
    return f"198.19.0.{router + 1}"


@dataclass
class _Flow:
    address: str
    routes: dict[int, int] = field(default_factory=dict)  # by domain, its block
    domains: range = range(0)
    frames_per_s: float = 0
    timed_share: float = 0
    next_s: float = 0


@dataclass
class _Copy:
    blocks: list[int]  # as routed when it left
    times_ns: dict[int, int]  # by router


@dataclass
class _Timed:
    flow: str
    domains: range
    sent_s: float
    copies: dict[str, _Copy]  # by address


class Traffic:
    """A sender of UDP flows, which times some of their frames at each router.

    A flow, or its backup's copies, is sent only while each of its domains has a route for it.
    """

    def __init__(self) -> None:
        self._flows: dict[str, _Flow] = {}
        self._senders: list[socket.socket] = []
        self._taps: list[socket.socket] = []
        self._timed: dict[int, _Timed] = {}
        self._addresses, self._numbers = itertools.count(1), itertools.count(1)

    def add_router(self) -> None:
        """Open the next router's sockets. Call it in that router's namespace, where they stay."""
        self._senders.append(sender := socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        self._taps.append(
            tap := socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(_ETH_P_IP))
        )
        tap.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        tap.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**24)
        sender.setblocking(False)
        tap.setblocking(False)

    def address_of(self, name: str) -> str:
        """Return a flow's address, creating the flow if it is new."""
        if name not in self._flows:
            self._flows[name] = _Flow(str(_FIRST_ADDRESS + next(self._addresses) % _ADDRESSES))
        return self._flows[name].address

    def note_route(self, name: str, domain: int, block: int) -> None:
        self._flows[name].routes[domain] = block

    def drop_route(self, name: str, domain: int) -> str | None:
        """Forget a flow's route in one domain. Return its address, or None if it had no route."""
        if not (flow := self._flows.get(name)) or flow.routes.pop(domain, None) is None:
            return None
        if not flow.routes:
            del self._flows[name]
        return flow.address

    def send(self, name: str, first: int, end: int, load_mbps: float, timed_per_s: float) -> None:
        """Start or change a flow: a Poisson stream of frames from router `first` to `end`."""
        self.address_of(name)
        flow = self._flows[name]
        flow.domains, flow.frames_per_s = range(first, end), load_mbps / _FRAME_MBITS
        flow.timed_share = timed_per_s / flow.frames_per_s if load_mbps else 0
        flow.next_s = 0

    def start(self, seed: int, tell: Callable[[dict[str, Any]], None]) -> None:
        """Start sending in a new thread, which gives each timed frame's sample to `tell`."""
        threading.Thread(target=self._run, args=(random.Random(seed), tell), daemon=True).start()

    def _run(self, rng: random.Random, tell: Callable[[dict[str, Any]], None]) -> None:
        while True:
            now_s = time.monotonic()
            next_s = self._send_due(now_s, rng)
            time.sleep(max(min(next_s - time.monotonic(), 0.002), 0))
            for router, tap in enumerate(self._taps):
                self._read(router, tap)
            for number, timed in list(self._timed.items()):
                has_arrived = all(
                    len(c.times_ns) > len(timed.domains) for c in timed.copies.values()
                )
                if has_arrived or timed.sent_s < now_s - _LOST_AFTER_S:
                    tell(_sample(self._timed.pop(number)))

    def _send_due(self, now_s: float, rng: random.Random) -> float:
        """Send the frames that are due, and return the time at which the next is due."""
        next_s = math.inf
        for name, flow in self._flows.copy().items():
            if not (rate_per_s := flow.frames_per_s):
                continue
            if flow.next_s <= now_s:
                if flow.next_s < now_s - _MOST_BEHIND_S:
                    flow.next_s = now_s
                else:
                    self._send_frame(name, flow, rng.random() < flow.timed_share)
                flow.next_s += rng.expovariate(rate_per_s)
            next_s = min(next_s, flow.next_s)
        return next_s

    def _send_frame(self, name: str, flow: _Flow, is_timed: bool) -> None:
        number, copies = next(self._numbers) * is_timed, {}
        for each in filter(None, [flow, self._flows.get(backup_of(name))]):
            if not (routes := each.routes.copy()).keys() >= set(flow.domains):
                continue
            for mark in [0] * (_PACKETS_PER_FRAME - 1) + [number]:
                sent_ns = time.time_ns()
                with suppress(OSError):  # a full queue: the packet is lost
                    self._senders[flow.domains[0]].sendto(
                        _NUMBER.pack(mark) + _PADDING, (each.address, 9)
                    )
            blocks = [routes[domain] for domain in flow.domains]
            copies[each.address] = _Copy(blocks, {flow.domains[0]: sent_ns})
        if is_timed and copies:
            self._timed[number] = _Timed(name, flow.domains, time.monotonic(), copies)

    def _read(self, router: int, tap: socket.socket) -> None:
        with suppress(BlockingIOError):
            while True:
                head, [(*_, stamp)], _, _ = tap.recvmsg(_NUMBER_AT + _NUMBER.size, 64)
                timed = self._timed.get(_NUMBER.unpack_from(head, _NUMBER_AT)[0])
                if timed and (copy := timed.copies.get(socket.inet_ntoa(head[_DESTINATION]))):
                    seconds, nanoseconds = _TIMESPEC.unpack(stamp)
                    copy.times_ns[router] = seconds * 10**9 + nanoseconds


def _sample(timed: _Timed) -> dict[str, Any]:
    first, copies = timed.domains[0], list(timed.copies.values())
    sent_at_s = copies[0].times_ns[first] / 1e9
    return {"flow": timed.flow, "copies": [_hops(c, first) for c in copies], "sent_at_s": sent_at_s}


def _hops(copy: _Copy, first_router: int) -> list[tuple[int, float | None]]:
    """Return a latency for each block that a copy reached, and None for the one that lost it."""
    routers = itertools.takewhile(copy.times_ns.__contains__, itertools.count(first_router))
    times_ns = [copy.times_ns[router] for router in routers]
    latencies_ms = [max(b - a, 1) / 1e6 for a, b in itertools.pairwise(times_ns)]
    return list(zip(copy.blocks, [*latencies_ms, None], strict=False))
