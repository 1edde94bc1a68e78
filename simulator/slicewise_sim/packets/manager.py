"""A domain manager on real queues. It routes each slice into its block, and reports what passes."""

import threading
import time
import uuid
from collections import deque
from datetime import UTC, datetime

from slicewise.client import Client
from slicewise.manager import DomainManager
from slicewise.schemas import Domain, Event, Report, Slice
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


class QueueManager(DomainManager):
    def __init__(self, client: Client, network: str, domain: Domain, testbed: Testbed) -> None:
        super().__init__(client, network, domain.name)
        self._testbed = testbed
        self._keys = [block_key(domain.name, block.name) for block in domain.blocks]
        self.carried: dict[str, tuple[list[str], Slice]] = {}
        """The keys of each slice's blocks in this domain, and the slice, by its id."""
        self.moves = 0
        self._probe_mbps = dict.fromkeys(self._keys, 0.0)
        self._unsent: deque[Report] = deque(maxlen=_MOST_UNSENT)
        self._batch: list[Report] = []

    # Setting slices up

    def set_up(self, found: Slice, blocks: list[str]) -> None:
        """Route a slice into its blocks in this domain. The first domain also starts its traffic.

        The chain is routed before the backup, so that one of the two works throughout.
        """
        keys = [block_key(self.domain, name) for name in blocks]
        self._testbed.route(found.id, keys[0])
        if found.backup_chain:
            self._testbed.route(backup_of(found.id), keys[-1])
        else:
            self._testbed.unroute(backup_of(found.id), self.domain)
        self.carried[found.id] = keys, found
        if found.chain[0].domain == self.domain:  # the first domain also plays the customer
            self._testbed.send(found.id, found.load_mbps, _SAMPLES_PER_S)

    def take_down(self, slice_id: str) -> None:
        for flow in (slice_id, backup_of(slice_id)):
            self._testbed.unroute(flow, self.domain)
        self.carried.pop(slice_id, None)

    def on_event(self, event: Event) -> None:
        self.moves += event.type == "moved"

    # Measuring

    def try_blocks(self, stopped: threading.Event) -> None:
        """Probe every block at a few trial loads, and then leave a light probe running on each.

        The light probe ensures that a block is still measured while it carries no slices.
        """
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
        self._testbed.send(_PROBE + key, load_mbps, samples_per_s, self.domain)

    def load_mbps(self, key: str) -> float:
        """Return a block's load from slices and trials, leaving out the constant light probe."""
        slices_mbps = sum(each.load_mbps for on, each in self.carried.copy().values() if key in on)
        return self._probe_mbps[key] + slices_mbps

    def note(self, sample: Sample) -> None:
        """Queue a report for each of a sample's hops in this domain.

        Each report names its block and time, so that it teaches the right block even if the slice
        moves before the report arrives.
        """
        for key, latency_ms in (*sample.hops.items(), *sample.backup_hops.items()):
            if key not in self._keys:
                continue
            report = Report(
                domain=self.domain,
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
        """Send one batch of reports, and pause.

        A batch that fails is sent again at the next call. Each report has an id, so the
        orchestrator does not count it twice.
        """
        while self._unsent and len(self._batch) < _BATCH:
            self._batch.append(self._unsent.popleft())
        if self._batch:
            self.client.report(self.network, self._batch).raise_if_cut_short()
            self._batch = []
        time.sleep(_REPORT_EVERY_S)
