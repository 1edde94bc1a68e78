"""Queues on the uplinks that have a rate: an `htb` class for each slice, and one for the rest.

Every slice has its class on every such uplink, so a move changes no queue. `htb` serves a class
that is within its rate before any that borrows. Other traffic nearly always borrows, and does so
ahead of a slice that sends more than it has reserved.
"""

import re
from collections.abc import Collection, Mapping

from slicewise.agent.linux import names
from slicewise.agent.linux.survey import Link
from slicewise.agent.linux.system import System

_HANDLE = f"{names.QDISC:x}:"
_HEADROOM = 1.05  # for the link's headers and the probes, which a slice's load leaves out
_LEAST_BPS, _PROBES_BPS, _OTHER_SHARE = 8000, 64_000, 0.01
_OWN_BURST_S, _LINK_BURST_S, _QUEUE_S = 0.02, 0.002, 0.05
_LEAST_QUEUE_BYTES = 2**16 + 2**12  # one offloaded packet, once it is split
_FRAME_OVERHEAD_BYTES = 64


def root_handles(system: System, *only: str) -> dict[str, str]:
    """Return the handle of each interface's root queueing discipline, by interface name.

    The kernel's default discipline has the handle `0:`. To ask about one interface, pass "dev" and
    the interface's name as `only`.
    """
    listed = system.read("tc", "qdisc", "show", *only, "root")
    found = re.findall(r"^qdisc \S+ (\S+) (?:dev (\S+) )?root", listed, re.M)
    return {interface or only[-1]: handle for handle, interface in found}


def is_foreign(handle: str) -> bool:
    """Say whether a root handle was set by somebody else than the kernel or this driver."""
    return handle not in ("0:", _HANDLE)


def removals(system: System, keeping: Collection[str] = ()) -> list[str]:
    """Return the `tc` commands that remove the driver's queues from the interfaces.

    The interfaces that are named in `keeping` keep their queues.
    """
    ours = [name for name, handle in root_handles(system).items() if handle == _HANDLE]
    return [f"qdisc del dev {name} root" for name in ours if name not in keeping]


class Queues:
    """The `htb` classes of one uplink.

    It remembers what it has applied, so make a new one whenever the kernel may have changed.
    """

    def __init__(self, system: System, link: Link) -> None:
        assert link.rate_mbps
        self._system, self._link, self._link_bps = system, link, round(1e6 * link.rate_mbps)
        self._rates_bps: dict[int, int] | None = None

    @property
    def is_in_place(self) -> bool:
        return self._root_handle() == _HANDLE

    def provide(self, loads_mbps: Mapping[int, float]) -> None:
        """Add or resize the slices' classes. `loads_mbps` has each slice's load by class number."""
        lines, known = ([], self._rates_bps) if self._rates_bps is not None else self._foundation()
        wanted = {
            number: min(max(round(1e6 * _HEADROOM * mbps), _LEAST_BPS), self._link_bps)
            for number, mbps in loads_mbps.items()
        }
        for number, rate_bps in wanted.items():
            if known.get(number) != rate_bps:
                lines += self._leaf(number, rate_bps, rate_bps, borrows_first=False)
        self._rates_bps = None  # in case the batch fails half way
        self._system.change("tc", lines)
        self._rates_bps = known | wanted

    def prune(self, in_use: Collection[int]) -> None:
        """Remove the slices' classes whose numbers are not in use."""
        known, self._rates_bps = self._rates_bps or {}, None
        device = f"dev {self._link.interface}"
        unused = sorted(known.keys() - in_use)
        self._system.change(
            "tc", [f"class del {device} classid {names.class_id(n)}" for n in unused]
        )
        self._rates_bps = {number: bps for number, bps in known.items() if number in in_use}

    def _root_handle(self) -> str:
        return root_handles(self._system, "dev", self._link.interface).get(
            self._link.interface, "0:"
        )

    def _foundation(self) -> tuple[list[str], dict[int, int]]:
        """Return the commands that set up the root and shared classes, and the slice classes found.

        The second result maps the number of each slice class that the kernel already has to the
        rate 0, so that `provide` sets that class's rate again.
        """
        interface, link_bps, lines = self._link.interface, self._link_bps, []
        if not self.is_in_place:  # `add` refuses to replace a root that somebody else has set
            lines = [
                f"qdisc add dev {interface} root handle {_HANDLE} htb default {names.OTHER_CLASS}"
            ]
        burst = self._burst_bytes(link_bps, _LINK_BURST_S)
        root = names.class_id(names.ROOT_CLASS)
        lines.append(
            f"class replace dev {interface} parent {_HANDLE} classid {root}"
            f" htb rate {link_bps}bit burst {burst} cburst {burst} quantum {self._frame_bytes}"
        )
        lines += self._leaf(names.PROBE_CLASS, _PROBES_BPS, 0, borrows_first=True)
        lines += self._leaf(
            names.OTHER_CLASS, round(_OTHER_SHARE * link_bps), link_bps, borrows_first=True
        )
        listed = self._system.read("tc", "class", "show", "dev", interface)
        numbers = [
            int(text, 16) for text in re.findall(rf"^class htb {_HANDLE}(\w+)", listed, re.M)
        ]
        return lines, {number: 0 for number in numbers if number in names.SLICE_CLASSES}

    def _leaf(self, number: int, rate_bps: int, usual_bps: int, borrows_first: bool) -> list[str]:
        """Return the commands that add or resize one `htb` class, and the queue under it.

        The class is guaranteed `rate_bps`, and its queue is sized for traffic at `usual_bps`. The
        queue is a `tbf`, but not in order to limit the rate. A `tbf` splits the kernel's offloaded
        packets of 64 KiB, one of which would hold a 10 Mbps link for 50 ms.
        """
        device, class_id = f"dev {self._link.interface}", names.class_id(number)
        queue_bytes = max(round(usual_bps / 8 * _QUEUE_S), _LEAST_QUEUE_BYTES)
        link_burst = self._burst_bytes(self._link_bps, _LINK_BURST_S)
        return [
            f"class replace {device} parent {names.class_id(names.ROOT_CLASS)} classid {class_id}"
            f" htb rate {rate_bps}bit burst {self._burst_bytes(rate_bps, _OWN_BURST_S)}"
            f" ceil {self._link_bps}bit cburst {link_burst} quantum {self._frame_bytes}"
            f" prio {0 if borrows_first else 1}",
            f"qdisc replace {device} parent {class_id}"
            f" tbf rate {100 * self._link_bps}bit burst {link_burst} limit {queue_bytes}",
        ]

    @property
    def _frame_bytes(self) -> int:
        return self._link.mtu + _FRAME_OVERHEAD_BYTES

    def _burst_bytes(self, rate_bps: int, duration_s: float) -> int:
        return max(round(rate_bps / 8 * duration_s), 2 * self._frame_bytes)
