"""Check whether a calendar's promises hold, each at the peak loads of its own period.

More load and a tighter target never help. So if the worst case among many promises holds, they all
hold, and none needs a forecast of its own.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from slicewise.engine.state.calendar import PromiseTable
from slicewise.engine.state.timeline import Period, Timeline
from slicewise.engine.state.view import View
from slicewise.learning.arrays import Bools, Floats, Ints
from slicewise.learning.layout import BPS_PER_MBPS
from slicewise.learning.learner import Choice
from slicewise.learning.promises.routes import Flow, Forecaster, blocks_on

Timelines = Sequence[Timeline] | Mapping[Any, Timeline]
"""Each block's timeline, by its number."""


class Outlook:
    """The forecasts for one table of promises, under the given timelines.

    In every method, `places` are indexes into the table's members. A member's loads are the total
    loads on its blocks, with one value for each block. If the learner's latencies depend on a
    slice's own load instead, a member has just one value, which is its own load.
    """

    def __init__(self, view: View, table: PromiseTable, timelines: Timelines) -> None:
        self._now, self._now_ms = view.forecaster(), view.present_ms
        self._route, self._columns = table.route, table.columns
        self._blocks = [] if view.inventory.needs.own_load else blocks_on(table.route)
        self._timelines = [timelines[block] for block in self._blocks]

    def loads_mbps(self, places: Ints) -> Floats:
        """Return each member's peak loads, with the shape (places, blocks or 1)."""
        starts_ms, ends_ms = (times_ms[places].astype(np.intp) for times_ms in self._columns[:2])
        peaks_bps = [t.peaks_bps(starts_ms.clip(self._now_ms), ends_ms) for t in self._timelines]
        loads_bps = (
            np.array(peaks_bps, float) if peaks_bps else self._columns.loads_bps[None, places]
        )
        return loads_bps.T / BPS_PER_MBPS

    def at(self, loads_mbps: Floats) -> Forecaster:
        """Return a forecaster in which the route's blocks carry these loads."""
        return self._now.carrying(self._blocks, loads_mbps)

    def assess(self, loads_mbps: Floats, target_ms: float) -> Choice:
        """Return the route's forecast for a target, at these loads."""
        return self.at(loads_mbps).assess([Flow(self._route, loads_mbps.item(0), target_ms)])[0]

    def in_doubt(self, places: Ints, needed: float) -> Ints:
        """Return the places whose promises need a check of their own.

        All of these members are judged at the highest loads between their earliest start and their
        latest end. A member that has the `needed` chance even at those loads is left out.
        """
        if not len(places):
            return places
        starts_ms, ends_ms, targets_ms, loads_bps, _ = (column[places] for column in self._columns)
        hull = Period(max(int(starts_ms.min()), self._now_ms), int(ends_ms.max()))
        peaks_bps = [timeline.peak_bps(hull) for timeline in self._timelines] or [loads_bps.max()]
        worst_mbps = np.array(peaks_bps) / BPS_PER_MBPS
        if self.assess(worst_mbps, targets_ms.min()).p_meet >= needed:
            return places[:0]
        return places.compress(targets_ms < self._lowest_ms(worst_mbps, needed))

    def hold(self, places: Ints, loads_mbps: Floats, needed: float) -> Bools:
        """Say which members have the `needed` chance, each at its own row of `loads_mbps`.

        A set of members is judged at its lowest loads and at its highest. The members that neither
        case settles are split in two by load, and judged again.
        """
        targets_ms, holds = self._columns.targets_ms[places], np.zeros(len(places), dtype=bool)
        waiting = [np.arange(len(places))]
        while waiting:
            if not len(rows := waiting.pop()):
                continue
            rows = rows[targets_ms[rows] >= self._lowest_ms(loads_mbps[rows].min(axis=0), needed)]
            if len(rows):
                worst_ms = self._lowest_ms(loads_mbps[rows].max(axis=0), needed)
                holds[rows] = targets_ms[rows] >= worst_ms
            if len(rows := rows[~holds[rows]]):
                widest = np.ptp(loads_mbps[rows], axis=0).argmax()
                waiting += np.array_split(rows[loads_mbps[rows, widest].argsort()], 2)
        return holds

    def _lowest_ms(self, loads_mbps: Floats, needed: float) -> float:
        return self.at(loads_mbps).lowest_target_ms(self._route, loads_mbps.item(0), needed)


def tables_in_doubt(
    view: View, tables: Sequence[PromiseTable], timelines: Timelines
) -> list[PromiseTable]:
    """Return the tables that need a closer look.

    Such a table has a promise at risk, or its tightest promise would not hold with every block at
    its highest load.
    """
    loads_bps = np.zeros(len(view.usage))
    if not view.inventory.needs.own_load:
        for block in {block for table in tables for block in blocks_on(table.route)}:
            loads_bps[block] = timelines[block].highest_bps
    chances = view.forecaster(loads_bps).chances([table.worst_case for table in tables])
    return [t for t, p in zip(tables, chances, strict=True) if t.at_risk_count or p < t.promised]
