"""Send ICMP echoes through one uplink and queue, and read that uplink's carrier and counters."""

import fcntl
import os
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from slicewise.agent.config import Uplink
from slicewise.agent.linux import names

_REQUEST, _REPLY = {4: 8, 6: 128}, {4: 0, 6: 129}
_ECHO = struct.Struct("!BBH2sH4sQ")  # type, code, checksum, identifier, sequence; a token, a serial
_SO_TIMESTAMPNS, _TIMESPEC = 35, struct.Struct("@ll")
_SIOCGIFFLAGS, _IFF_RUNNING = 0x8913, 0x40
_MOST_READS = 1000  # at a time, so that a flood of other ICMP cannot hold up the probes


class Echoes:
    """A raw socket that sends ICMP echoes through one uplink, and reads their replies."""

    def __init__(self, uplink: Uplink, number: int) -> None:
        self._interface, self._target = uplink.interface.encode(), str(uplink.probe)
        self._version, self._token = uplink.probe.version, os.urandom(4)
        family, protocol = (
            (socket.AF_INET, socket.IPPROTO_ICMP)
            if self._version == 4
            else (socket.AF_INET6, socket.IPPROTO_ICMPV6)
        )
        self._socket = socket.socket(family, socket.SOCK_RAW, protocol)
        self._socket.setblocking(False)
        self._set(socket.SO_MARK, names.mark(number))
        self._set(_SO_TIMESTAMPNS, 1)

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, serial: int, class_number: int) -> None:
        """Send one echo through the `htb` class with this number.

        A failure to send raises no error. That echo gets no reply, and so counts as lost.
        """
        fields = self._token[:2], serial % 2**16, self._token, serial
        packet = _ECHO.pack(_REQUEST[self._version], 0, 0, *fields)
        if self._version == 4:  # the kernel fills in an IPv6 checksum
            packet = _ECHO.pack(_REQUEST[4], 0, _checksum(packet), *fields)
        with suppress(OSError):
            self._set(socket.SO_BINDTODEVICE, self._interface)  # anew, in case it was replugged
            self._set(socket.SO_PRIORITY, names.QDISC << 16 | class_number)
            self._socket.sendto(packet, (self._target, 0))

    def replies(self) -> Iterator[tuple[int, float]]:
        """Yield each reply's serial, and the seconds for which it has waited to be read."""
        for _ in range(_MOST_READS):
            try:
                packet, notes, *_ = self._socket.recvmsg(128, socket.CMSG_SPACE(_TIMESPEC.size))
            except OSError:
                return
            start = 4 * (packet[0] & 0xF) if self._version == 4 else 0
            if len(packet) == start + _ECHO.size and notes:
                kind, *_, token, serial = _ECHO.unpack_from(packet, start)
                if (kind, token) == (_REPLY[self._version], self._token):
                    seconds, nanoseconds = _TIMESPEC.unpack(notes[0][2])
                    yield serial, time.time() - seconds - nanoseconds / 1e9

    @property
    def has_carrier(self) -> bool:
        try:
            reply = fcntl.ioctl(self, _SIOCGIFFLAGS, struct.pack("40s", self._interface))
        except OSError:
            return False
        return bool(struct.unpack_from("H", reply, 16)[0] & _IFF_RUNNING)

    def _set(self, option: int, value: int | bytes) -> None:
        self._socket.setsockopt(socket.SOL_SOCKET, option, value)


def bytes_sent() -> dict[str, int]:
    """Return the bytes that each interface has sent."""
    rows = (line.split(":") for line in Path("/proc/self/net/dev").read_text().splitlines()[2:])
    return {name.strip(): int(counters.split()[8]) for name, counters in rows}


def _checksum(packet: bytes) -> int:
    return 0xFFFF - (int.from_bytes(packet) % 0xFFFF or 0xFFFF)
