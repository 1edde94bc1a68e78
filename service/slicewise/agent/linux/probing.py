"""Measure each uplink and each slice with echoes, and turn the results into reports."""

import itertools
import select
import time
import uuid
from collections import deque
from dataclasses import dataclass
from datetime import UTC, datetime

from slicewise.agent.config import Config
from slicewise.agent.linux import names
from slicewise.agent.linux.echo import Echoes, bytes_sent
from slicewise.agent.linux.gateway import Gateway
from slicewise.agent.linux.liveness import EXTRA_PROBES, Liveness
from slicewise.agent.linux.reporting import Reporter
from slicewise.schemas import Report

_TICK_S = 0.02
_LOAD_WINDOW_S = 0.5
_SLICE_INTERVAL_S = 0.2  # at the least, between two probes of one slice


@dataclass
class _Probe:
    block: str
    slice_id: str | None
    load_mbps: float
    sent_s: float
    sent_at: datetime
    group: list["_Probe"]
    """The probes that are reported together with this one, itself included.

    A protected slice's two probes form one group, since the orchestrator pairs them. An extra
    probe's group is empty, so it is never reported: extra probes follow losses, and would skew the
    share of losses.
    """
    is_settled: bool = False
    latency_ms: float | None = None


class Prober:
    def __init__(self, config: Config, gateway: Gateway, reporter: Reporter) -> None:
        self._config, self._gateway, self._reporter = config, gateway, reporter
        self._echoes = {
            block: Echoes(uplink, number)
            for number, (block, uplink) in enumerate(config.blocks.items(), start=1)
        }
        self._liveness = {block: Liveness(config) for block in config.blocks}
        self._serials, self._run_id = itertools.count(), uuid.uuid4().hex[:12]
        self._waiting: dict[int, _Probe] = {}
        self._loads_mbps = dict.fromkeys(config.blocks, 0.0)
        self._counted_s, self._counted_bytes = time.monotonic(), bytes_sent()
        self._uplinks_due_s = self._slice_due_s = self._extras_due_s = self._counted_s
        self._slices_to_probe: deque[str] = deque()

    def step(self) -> None:
        """Send the probes that are due, wait a moment for replies, and judge the uplinks."""
        self._count_loads()
        self._probe_uplinks()
        self._probe_next_slice()
        pause_s = min(self._uplinks_due_s, self._slice_due_s) - time.monotonic()
        select.select(list(self._echoes.values()), [], [], min(max(pause_s, 0), _TICK_S))
        now_s = time.monotonic()  # before the replies are read, so that none so far is overlooked
        for block, echoes in self._echoes.items():
            for serial, waited_s in echoes.replies():
                self._take_reply(block, serial, waited_s)
            self._liveness[block].judge(now_s, echoes.has_carrier)
            self._reporter.note_state(block, self._liveness[block].is_down)
        for serial, probe in list(self._waiting.items()):
            if now_s - probe.sent_s < self._config.lost_after_s:
                break
            self._settle(self._waiting.pop(serial))

    def _count_loads(self) -> None:
        """Update each uplink's load from its interface's count of bytes sent."""
        if (elapsed_s := time.monotonic() - self._counted_s) < _LOAD_WINDOW_S:
            return
        before, self._counted_bytes = self._counted_bytes, bytes_sent()
        self._counted_s += elapsed_s
        for block, uplink in self._config.blocks.items():
            now, then = self._counted_bytes.get(uplink.interface, 0), before.get(uplink.interface)
            self._loads_mbps[block] = 0 if then is None else max(now - then, 0) * 8e-6 / elapsed_s

    def _probe_uplinks(self) -> None:
        now_s, config = time.monotonic(), self._config
        if now_s >= self._uplinks_due_s:
            self._uplinks_due_s = now_s + config.probe_interval_s
            for block in self._echoes:
                probe = self._send(block, names.PROBE_CLASS)
                probe.group = [probe]
        elif now_s >= self._extras_due_s:
            self._extras_due_s = now_s + config.down_after_s / (2 * EXTRA_PROBES)
            for block, liveness in self._liveness.items():
                if liveness.wants_extra_probes(now_s):
                    self._send(block, names.PROBE_CLASS)

    def _probe_next_slice(self) -> None:
        """Probe the next slice, if a probe is due. The slices take turns.

        The probe goes through the slice's own queue on each of the slice's uplinks.
        """
        now_s, per_s = time.monotonic(), self._config.slice_probes_per_s
        if now_s < self._slice_due_s:
            return
        carried = (per_s and self._gateway.carried) or {}
        self._slice_due_s = now_s + max(_SLICE_INTERVAL_S / (len(carried) or 1), 1 / (per_s or 1))
        self._slices_to_probe = self._slices_to_probe or deque(carried)
        slice_id = self._slices_to_probe.popleft() if self._slices_to_probe else ""
        if found := carried.get(slice_id):
            group = [self._send(block, found.number, slice_id) for block in found.blocks]
            for probe in group:
                probe.group = group

    def _send(self, block: str, class_number: int, slice_id: str | None = None) -> _Probe:
        serial, sent_at = next(self._serials), datetime.now(UTC)
        probe = _Probe(block, slice_id, self._loads_mbps[block], time.monotonic(), sent_at, [])
        self._echoes[block].send(serial, class_number)
        self._waiting[serial] = probe
        if slice_id is None:  # a slice's own queue may be full, which says nothing of the uplink
            self._liveness[block].note_probe(probe.sent_s)
        return probe

    def _take_reply(self, block: str, serial: int, waited_s: float) -> None:
        now_s = time.monotonic()
        if not (probe := self._waiting.pop(serial, None)):
            return
        is_sound = 0 <= waited_s <= now_s - probe.sent_s  # unless the wall clock was set meanwhile
        arrived_s = now_s - waited_s * is_sound
        probe.latency_ms = 1000 * (arrived_s - probe.sent_s)
        if probe.slice_id is None:
            self._liveness[block].note_reply(probe.sent_s, arrived_s)
        self._settle(probe)

    def _settle(self, probe: _Probe) -> None:
        """Mark a probe as settled, which means answered or lost.

        Once every probe in its group is settled, the group's reports are queued for sending.
        """
        probe.is_settled = True
        if all(each.is_settled for each in probe.group):
            self._reporter.add([self._report_of(each) for each in probe.group])

    def _report_of(self, probe: _Probe) -> Report:
        """Build the report for a settled probe, without sending it."""
        return Report(
            domain=self._gateway.domain,
            block=probe.block,
            slice_id=probe.slice_id,
            latency_ms=probe.latency_ms,
            lost=probe.latency_ms is None,
            load_mbps=probe.load_mbps,
            measured_at=probe.sent_at,
            id=f"{self._run_id}-{next(self._serials)}",
        )
