"""Tell the orchestrator what the probes have found, and wait for it while it is away."""

import logging
import threading
from collections import deque
from contextlib import suppress

from slicewise.agent.notes import Notes
from slicewise.client import Client, SlicewiseError
from slicewise.errors import UsageError
from slicewise.schemas import Report

log = logging.getLogger(__name__)

_MOST_UNSENT, _BATCH = 50_000, 1000


class Reporter:
    """A sender of reports and outages, which keeps them while the orchestrator is unavailable.

    `notes` holds the outages that the agent has declared. The agent ends only those, and never an
    operator's.
    """

    def __init__(self, client: Client, network: str, domain: str, notes: Notes) -> None:
        self._client, self._network, self._domain, self._notes = client, network, domain, notes
        self._unsent: deque[Report] = deque(maxlen=_MOST_UNSENT)
        self._batch: list[Report] = []
        self._is_down: dict[str, bool] = {}
        self._declared = set(notes.read())
        self._has_news = threading.Event()

    def add(self, reports: list[Report]) -> None:
        self._unsent.extend(reports)

    def note_state(self, block: str, is_down: bool | None) -> None:
        """Record whether an uplink is down, and wake `declare_outages` if that is a change."""
        if is_down is not None and is_down != self._is_down.get(block):
            log.log(
                logging.WARNING if is_down else logging.INFO,
                "Uplink %r is %s.",
                block,
                "down" if is_down else "up",
            )
            self._is_down[block] = is_down
            self._has_news.set()

    def send_reports(self) -> None:
        """Send one batch of reports.

        A batch that fails is sent again at the next call. Each report has an id, so the
        orchestrator does not count it twice.
        """
        while self._unsent and len(self._batch) < _BATCH:
            self._batch.append(self._unsent.popleft())
        if self._batch:
            self._client.report(self._network, self._batch).raise_if_cut_short()
            self._batch = []

    def declare_outages(self) -> None:
        """Wait up to a second for a change, then declare or end each uplink's outage.

        While an uplink is down, every call checks that its outage is still declared, since
        restoring a snapshot may have undone the declaration.
        """
        self._has_news.wait(1)
        self._has_news.clear()
        states = self._is_down.copy()
        if any(states.values()):
            listed = self._client.blocks(self._network, down=True).blocks
            declared = {b.block for b in listed if b.domain == self._domain and b.declared_down}
            for block in {block for block, is_down in states.items() if is_down} - declared:
                self._declared.add(block)
                with suppress(UsageError):  # a full disk must not keep the slices on a dead uplink
                    self._notes.put(block, "down")
                try:
                    self._client.down(self._network, self._domain, block)
                except SlicewiseError as error:
                    if error.code != "unknown_block":  # a removed block must not hold up the rest
                        raise
        for block in self._declared & {block for block, is_down in states.items() if not is_down}:
            self._end_outage(block)

    def withdraw_all(self) -> None:
        """End every outage that the agent has declared.

        This is for when the agent is removed, since it will not be running when the uplinks
        recover.
        """
        for block in list(self._declared):
            self._end_outage(block)

    def _end_outage(self, block: str) -> None:
        try:
            self._client.up(self._network, self._domain, block)
        except SlicewiseError as error:
            if error.status != 404:
                raise
        self._declared.remove(block)
        self._notes.remove(block)
