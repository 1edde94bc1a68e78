"""A steady flow of numbered UDP packets through a site, which the server echoes."""

import select
import socket
import struct
import sys
import threading
import time
from typing import NamedTuple, Self

from benchmarks.site import HOP_LIMITS, SERVER, Hosts, wait_until

_NUMBER = struct.Struct("!I")
_IP_RECVTTL = 12
_LONGEST_S, _SETTLING_S = 600, 0.3
_UPLINKS = {limit: name for name, limit in HOP_LIMITS.items()}


class Arrival(NamedTuple):
    number: int
    uplink: str
    source: str
    at_s: float


class Flow:
    """A flow that sends packets from the host `sender` for the length of a `with` block."""

    def __init__(
        self,
        hosts: Hosts,
        port: int,
        version: int = 4,
        per_s: int = 200,
        dscp: int = 0,
        sender: str = "client",
    ) -> None:
        family = socket.AF_INET if version == 4 else socket.AF_INET6
        with hosts.on(sender):
            self._sender = socket.socket(family, socket.SOCK_DGRAM)
        with hosts.on("server"):
            self._receiver = socket.socket(family, socket.SOCK_DGRAM)
        level, of_class, of_hops = (
            (socket.IPPROTO_IP, socket.IP_TOS, _IP_RECVTTL)
            if version == 4
            else (socket.IPPROTO_IPV6, socket.IPV6_TCLASS, socket.IPV6_RECVHOPLIMIT)
        )
        self._sender.setsockopt(level, of_class, dscp << 2)
        self._receiver.setsockopt(level, of_hops, 1)
        self._address, self.per_s = (SERVER[version], port), per_s
        self._receiver.bind(self._address)
        self.sent, self.arrivals, self.echoes = 0, list[Arrival](), list[int]()
        self._until_s = time.monotonic() + _LONGEST_S
        self._thread = threading.Thread(target=self._run)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop_sending()
        self._thread.join()
        self._sender.close()
        self._receiver.close()

    def stop_sending(self) -> None:
        self._until_s = min(self._until_s, time.monotonic())

    @property
    def lost(self) -> int:
        """The packets of which no copy arrived. Read it once the flow is closed."""
        return self.sent - len({arrival.number for arrival in self.arrivals})

    def next_arrivals(self, count: int = 20) -> list[Arrival]:
        """Wait for so many packets that have yet to be sent, and return every copy of them."""
        first = self.sent + 1
        wait_until(
            lambda: self.arrivals and self.arrivals[-1].number > first + count, "packets pass"
        )
        return [each for each in self.arrivals if first <= each.number < first + count]

    def uplinks(self) -> set[str]:
        """Return the uplinks that the next packets take."""
        return {arrival.uplink for arrival in self.next_arrivals()}

    def _run(self) -> None:
        due_s = time.monotonic()
        while (now_s := time.monotonic()) < self._until_s + _SETTLING_S:
            if now_s >= due_s:
                due_s = max(due_s + 1 / self.per_s, now_s - 0.05)
                if now_s < self._until_s:
                    self._sender.sendto(_NUMBER.pack(self.sent), self._address)
                    self.sent += 1
            ready, *_ = select.select([self._sender, self._receiver], [], [], max(due_s - now_s, 0))
            if self._receiver in ready:
                packet, [(*_, hops)], _, source = self._receiver.recvmsg(64, 64)
                uplink = _UPLINKS[int.from_bytes(hops, sys.byteorder)]
                self.arrivals.append(
                    Arrival(_NUMBER.unpack(packet)[0], uplink, source[0], time.monotonic())
                )
                self._receiver.sendto(packet, source)
            if self._sender in ready:
                self.echoes += _NUMBER.unpack(self._sender.recv(64))
