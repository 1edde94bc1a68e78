"""How the promises of a calendar stand, each at the highest loads of its own period.

More load and a tighter target never help, so one look at the worst case clears many at once.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from slicewise.engine.monitoring.risk import assessment_of, needed_chance
from slicewise.engine.state.calendar import (
    AT_RISK,
    END_MS,
    LOAD_BPS,
    START_MS,
    TARGET_MS,
    PromiseTable,
)
from slicewise.engine.state.timeline import Period, Timeline
from slicewise.engine.state.view import View
from slicewise.learning.arrays import Bools, Floats, Ints
from slicewise.learning.layout import BPS_PER_MBPS
from slicewise.learning.learner import Carried, Choice, NetworkState
from slicewise.store.records import BookingMark

_MARKS_PER_TURN = 256


class Outlook:
    """For one table. `places` are some of its members.

    A member's loads are its blocks' totals; or its own, where latency follows that.
    """

    def __init__(
        self,
        view: View,
        network: NetworkState,
        table: PromiseTable,
        timelines: Sequence[Timeline] | Mapping[int, Timeline],
    ) -> None:
        self._network, self._learner = network, view.inventory.learner
        self._chain, self._columns, self._now_ms = table.chain, table.columns, view.present_ms
        self._timelines = (
            [] if view.inventory.needs.own_load else [timelines[b] for b in table.chain]
        )

    def loads_mbps(self, places: Ints) -> Floats:
        """(places, hops or 1)"""
        starts_ms, ends_ms = self._columns[[START_MS, END_MS]][:, places].astype(np.intp)
        peaks_bps = [t.peaks_bps(starts_ms.clip(self._now_ms), ends_ms) for t in self._timelines]
        return np.array(peaks_bps or [self._columns[LOAD_BPS, places]]).T / BPS_PER_MBPS

    def network_at(self, loads_mbps: Floats) -> NetworkState:
        return self._network.carrying(self._chain, loads_mbps) if self._timelines else self._network

    def assess(self, loads_mbps: Floats, target_ms: float) -> Choice:
        carried = Carried(self._chain, loads_mbps.item(0), target_ms)
        return self._learner.assess(self.network_at(loads_mbps), [carried])[0]

    def in_doubt(self, places: Ints, needed: float) -> Ints:
        """Those that might not hold at the highest loads that any of them meets."""
        if not len(places):
            return places
        starts_ms, ends_ms, targets_ms, loads_bps = self._columns[:AT_RISK].take(places, axis=1)
        hull = Period(max(int(starts_ms.min()), self._now_ms), int(ends_ms.max()))
        peaks_bps = [timeline.peak_bps(hull) for timeline in self._timelines] or [loads_bps.max()]
        worst_mbps = np.array(peaks_bps) / BPS_PER_MBPS
        if self.assess(worst_mbps, targets_ms.min()).p_meet >= needed:
            return places[:0]
        return places.compress(targets_ms < self._lowest_ms(worst_mbps, needed))

    def hold(self, places: Ints, loads_mbps: Floats, needed: float) -> Bools:
        """Those between the best case and the worst are split by load, and looked at again."""
        targets_ms, holds = self._columns[TARGET_MS, places], np.zeros(len(places), dtype=bool)
        waiting = [np.arange(len(places))]
        while waiting:
            if not len(rows := waiting.pop()):
                continue
            rows = rows[targets_ms[rows] >= self._lowest_ms(loads_mbps[rows].min(axis=0), needed)]
            if len(rows):
                holds[rows] = targets_ms[rows] >= self._lowest_ms(
                    loads_mbps[rows].max(axis=0), needed
                )
            if len(rows := rows[~holds[rows]]):
                widest = np.ptp(loads_mbps[rows], axis=0).argmax()
                waiting += np.array_split(rows[loads_mbps[rows, widest].argsort()], 2)
        return holds

    def _lowest_ms(self, loads_mbps: Floats, needed: float) -> float:
        network = self.network_at(loads_mbps)
        return self._learner.lowest_target_ms(network, self._chain, loads_mbps.item(0), needed)


def tables_in_doubt(
    view: View,
    tables: Sequence[PromiseTable],
    timelines: Sequence[Timeline] | Mapping[int, Timeline],
) -> list[PromiseTable]:
    """One look clears most: at each table's worst case, with every block at its highest load."""
    loads_bps = np.zeros(len(view.usage))
    for block in () if view.inventory.needs.own_load else {b for t in tables for b in t.chain}:
        loads_bps[block] = timelines[block].highest_bps
    worst = view.inventory.learner.assess(
        view.for_the_learner(loads_bps), [table.worst_case for table in tables]
    )
    return [
        table
        for table, case in zip(tables, worst, strict=True)
        if table.at_risk_count or case.p_meet < table.reliability
    ]


def tables_to_check(view: View, blocks: Iterable[int]) -> list[PromiseTable]:
    """Those through these blocks. A change of load alone was guarded, so it can only help."""
    if not (view.calendar and view.meta["booked"]):
        return []
    promises = view.calendar.promises
    easing = [table for table in promises.through(view.touched_blocks) if table.at_risk_count]
    return list(dict.fromkeys(promises.through(blocks) + easing))


def wrong_booking_marks(view: View, tables: Sequence[PromiseTable]) -> list[BookingMark]:
    marks: list[BookingMark] = []
    network = view.for_the_learner()
    for table in tables_in_doubt(view, tables, view.timelines):
        outlook, columns = Outlook(view, network, table, view.timelines), table.columns
        for at_risk in (False, True):
            needed = needed_chance(table.reliability, at_risk)
            places = np.flatnonzero((columns[START_MS] > 0) & (columns[AT_RISK] == at_risk))
            if not len(places := places if at_risk else outlook.in_doubt(places, needed)):
                continue
            loads_mbps = outlook.loads_mbps(places)
            for row in np.flatnonzero(outlook.hold(places, loads_mbps, needed) == at_risk).tolist():
                now = outlook.assess(loads_mbps[row], columns[TARGET_MS, places[row]].item())
                if (now.p_meet >= needed) == at_risk:
                    name, revision, *_ = table.members[places[row]]
                    marks.append(
                        BookingMark(
                            id=name,
                            revision=revision,
                            at_risk=not at_risk,
                            assessment=assessment_of(now),
                        )
                    )
                if len(marks) == _MARKS_PER_TURN:
                    return marks
    return marks
