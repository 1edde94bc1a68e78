"""Start the process that holds the namespaces, give it orders, and read its samples."""

import json
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from slicewise.schemas import Domain
from slicewise.toolkit import UsageError, block_key


class Sample(NamedTuple):
    """One timed frame."""

    flow: str
    hops: dict[str, float | None]
    """The latency in ms on each block that the frame reached, or None on the block that lost it."""
    sent_at_s: float
    backup_hops: dict[str, float | None]
    """The latencies of the frame's copy, like `hops`. It is empty if the flow has no backup."""


class Testbed:
    """A handle on the process that holds the namespaces.

    Each block's rate starts at its capacity. Raises UsageError if the namespaces cannot be made.
    """

    def __init__(self, domains: Sequence[Domain], seed: int) -> None:
        self.domain_names = [domain.name for domain in domains]
        self.rates_mbps = {
            block_key(domain.name, block.name): block.capacity_mbps or 0
            for domain in domains
            for block in domain.blocks
        }
        self._keys, self._lock = list(self.rates_mbps), threading.Lock()
        self._process = subprocess.Popen(
            [sys.executable, "-m", "slicewise_sim.packets.namespaces"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        assert self._process.stdout
        self._lines = self._process.stdout
        numbers = [[self._keys.index(block_key(d.name, b.name)) for b in d.blocks] for d in domains]
        self._write({"domains": numbers, "rates_mbps": [*self.rates_mbps.values()], "seed": seed})
        if cause := json.loads(self._lines.readline() or '{"error": "It stopped."}').get("error"):
            self.close()
            raise UsageError(f"Cannot make the network namespaces for real packets. {cause}")

    def set_rate(self, key: str, rate_mbps: float) -> None:
        self._write(["set_rate", self._keys.index(key), rate_mbps])

    def set_cut(self, key: str, is_cut: bool) -> None:
        self._write(["set_cut", self._keys.index(key), is_cut])

    def route(self, flow: str, key: str) -> None:
        self._write(["route", flow, self._keys.index(key)])

    def unroute(self, flow: str, domain: str) -> None:
        self._write(["unroute", flow, self.domain_names.index(domain)])

    def send(self, flow: str, load_mbps: float, timed_per_s: float, domain: str = "") -> None:
        """Start a flow, or change its load. It runs end to end, or through `domain` alone."""
        first = self.domain_names.index(domain) if domain else 0
        end = first + 1 if domain else len(self.domain_names)
        self._write(["send", flow, first, end, load_mbps, timed_per_s])

    def samples(self) -> Iterator[Sample]:
        """Yield each timed frame, until the testbed is closed."""
        for line in map(json.loads, self._lines):
            hops, *others = ({self._keys[block]: ms for block, ms in c} for c in line["copies"])
            yield Sample(line["flow"], hops, line["sent_at_s"], others[0] if others else {})

    @property
    def has_stopped(self) -> bool:
        return self._process.poll() is not None

    def close(self) -> None:
        self._process.kill()
        self._process.wait()

    def _write(self, order: object) -> None:
        assert self._process.stdin
        with self._lock, suppress(BrokenPipeError):
            self._process.stdin.write(json.dumps(order).encode() + b"\n")
            self._process.stdin.flush()
