"""A domain manager on real queues, and the example to follow for one of your own.

It knows of slices only from the event feed. It routes each into its block, measures what passes,
and reports that. A real one would call its controller where this calls the testbed.
"""

import threading
import time
import uuid
from collections import deque
from datetime import UTC, datetime

from slicewise.client import Client, SlicewiseError
from slicewise.schemas import Domain, Report, Slice
from slicewise.toolkit import block_key, split_block_key
from slicewise_sim.packets.testbed import Sample, Testbed
from slicewise_sim.packets.traffic import backup_of

_SAMPLES_PER_S = 6  # of each slice
_REPORT_EVERY_S, _MOST_UNSENT, _BATCH = 0.05, 50_000, 1000
_PROBE = "/probe/"  # no slice's id holds a slash
_PROBE_MBPS, _PROBES_PER_S = 0.12, 4
# A promise needs evidence at the load that it will meet, so each block is first tried at these
# shares of its rate.
_TRIAL_SHARES, _TRIAL_S, _TRIAL_SAMPLES_PER_S = (0.2, 0.4, 0.6), 2.5, 60


class QueueManager:
    def __init__(self, client: Client, network: str, domain: Domain, testbed: Testbed) -> None:
        self._client, self._network, self._testbed = client, network, testbed
        self._domain, self._cursor = domain.name, ""
        self._keys = [block_key(domain.name, block.name) for block in domain.blocks]
        self.carried: dict[str, tuple[list[str], Slice]] = {}
        """By id: its blocks, and the slice."""
        self.moves = 0
        self._probe_mbps = dict.fromkeys(self._keys, 0.0)
        self._unsent: deque[Report] = deque(maxlen=_MOST_UNSENT)
        self._batch: list[Report] = []

    # Setting slices up

    def take_stock(self) -> None:
        """The cursor comes first, so that a slice that is placed meanwhile is not missed."""
        cursor = self._client.events(self._network, after="now").cursor
        active = {found.id: found for found in self._client.slices(self._network, state="active")}
        for slice_id in self.carried.keys() - active.keys():
            self._tear_down(slice_id)
        for found in active.values():
            self._set_up(found)
        self._cursor = cursor

    def follow(self) -> None:
        """Every step may be repeated, so an event that is seen twice does no harm."""
        try:
            page = self._client.events(
                self._network, after=self._cursor, domain=self._domain, wait_s=1
            )
        except SlicewiseError as error:
            if error.code != "cursor_expired":
                raise
            self.take_stock()
            return
        for event in page.events:
            if event.type in ("placed", "changed", "moved"):
                self._set_up(event.slice)
                self.moves += event.type == "moved"
            elif event.type in ("released", "expired"):
                self._tear_down(event.slice.id)
        self._cursor = page.cursor

    def _set_up(self, placed: Slice) -> None:
        """Route the slice's chain before its backup, so that one of them works throughout."""
        keys = [
            block_key(hop.domain, hop.block)
            for hop in placed.chain + placed.backup_chain
            if hop.domain == self._domain
        ]
        for flow, key in zip((placed.id, backup_of(placed.id)), keys, strict=False):
            self._testbed.route(flow, key)
        if not placed.backup_chain:
            self._testbed.unroute(backup_of(placed.id), self._domain)
        self.carried[placed.id] = keys, placed
        if placed.chain[0].domain == self._domain:  # the first domain also plays the customer
            self._testbed.send(placed.id, placed.load_mbps, _SAMPLES_PER_S)

    def _tear_down(self, slice_id: str) -> None:
        for flow in (slice_id, backup_of(slice_id)):
            self._testbed.unroute(flow, self._domain)
        self.carried.pop(slice_id, None)

    # Measuring

    def try_blocks(self, stopped: threading.Event) -> None:
        """Then keep probing lightly, so that a block with no slices is still watched."""
        for key in self._keys:
            self._testbed.route(_PROBE + key, key)
        for share in _TRIAL_SHARES:
            for key in self._keys:
                self._probe(key, share * self._testbed.rates_mbps[key], _TRIAL_SAMPLES_PER_S)
            stopped.wait(_TRIAL_S)
        for key in self._keys:
            self._probe(key, _PROBE_MBPS, _PROBES_PER_S)

    def _probe(self, key: str, load_mbps: float, samples_per_s: float) -> None:
        self._probe_mbps[key] = load_mbps - _PROBE_MBPS
        self._testbed.send(_PROBE + key, load_mbps, samples_per_s, self._domain)

    def load_mbps(self, key: str) -> float:
        """Without the light probes, which are always there."""
        slices_mbps = sum(each.load_mbps for on, each in self.carried.copy().values() if key in on)
        return self._probe_mbps[key] + slices_mbps

    def note(self, sample: Sample) -> None:
        """It names its block and time, so a report that a move overtakes still teaches right."""
        for key, latency_ms in (*sample.hops.items(), *sample.backup_hops.items()):
            if key not in self._keys:
                continue
            report = Report(
                domain=self._domain,
                block=split_block_key(key)[1],
                slice_id=None if sample.flow.startswith(_PROBE) else sample.flow,
                latency_ms=latency_ms,
                lost=latency_ms is None,
                load_mbps=self.load_mbps(key),
                measured_at=datetime.fromtimestamp(sample.sent_at_s, UTC),
                id=uuid.uuid4().hex,
            )
            self._unsent.append(report)

    def report(self) -> None:
        """A batch that fails is sent again. Its ids keep it from counting twice."""
        while self._unsent and len(self._batch) < _BATCH:
            self._batch.append(self._unsent.popleft())
        if self._batch:
            self._client.report(self._network, self._batch)
            self._batch = []
        time.sleep(_REPORT_EVERY_S)
