"""What slices hold and have been promised: a view's, with the decisions of one turn so far.

With nothing booked, loads can only fall, so the present says it all. Otherwise it takes a calendar.
"""

from collections.abc import Iterable, Iterator
from typing import Protocol

import numpy as np

from slicewise.engine.monitoring.outlook import Outlook, tables_in_doubt
from slicewise.engine.state.calendar import (
    AT_RISK,
    END_MS,
    START_MS,
    TARGET_MS,
    PromiseTable,
    PromiseTables,
    Reservation,
)
from slicewise.engine.state.timeline import Period, Timeline
from slicewise.engine.state.view import View
from slicewise.learning.arrays import Floats
from slicewise.learning.learner import Chain, Promise


class Holdings(Protocol):
    """`held` is the reservation that a slice has already, which the new one would replace."""

    def peaks_bps(self, blocks: Iterable[int], period: Period, held: Reservation | None) -> Floats:
        """By block. Only these blocks' figures need be right."""

    def harms(self, new: Reservation, held: Reservation | None) -> bool:
        """Would it break a promise? Its chain may be only part of one."""

    def replace(self, new: Reservation, held: Reservation | None) -> None: ...


class PresentHoldings:
    def __init__(self, view: View) -> None:
        self._view, self.reserved_bps = view, view.reserved_bps.copy()
        self._made: dict[tuple[Chain, float, bool], Promise] = {}
        self._gone: set[Promise | None] = set()

    def peaks_bps(self, blocks: Iterable[int], period: Period, held: Reservation | None) -> Floats:
        return _with(self.reserved_bps.copy(), held, -1)

    def harms(self, new: Reservation, held: Reservation | None) -> bool:
        view, before_bps = self._view, self.reserved_bps
        after_bps = _with(_with(before_bps.copy(), held, -1), new, 1)
        raised = {block for block in new.chain if after_bps[block] > before_bps[block]}
        promises = self._promises_through(raised, self._gone | {held and held.promise})
        has_any = bool(self._made) or any(view.groups_on[block] for block in raised)
        return has_any and view.inventory.learner.breaks(
            view.for_the_learner(before_bps), view.for_the_learner(after_bps), promises
        )

    def _promises_through(self, blocks: set[int], gone: set[Promise | None]) -> Iterator[Promise]:
        """Where the one that decides for a group is being replaced, its runner-up stands in."""
        for _, stored, deciding in self._view.groups_through(blocks).values():
            for made in deciding:
                next_ms = (
                    stored.get("next_at_risk_ms") if made.at_risk else stored.get("next_holding_ms")
                )
                if made not in gone:
                    yield made
                elif next_ms:
                    yield made._replace(latency_ms=next_ms)
        yield from (made for made in self._made.values() if not blocks.isdisjoint(made.chain))

    def replace(self, new: Reservation, held: Reservation | None) -> None:
        _with(_with(self.reserved_bps, held, -1), new, 1)
        self._gone.add(held and held.promise)
        if made := new.promise:
            key, deciding = (
                (made.chain, made.reliability, made.at_risk),
                max if made.at_risk else min,
            )
            self._made[key] = deciding(made, self._made.get(key, made))


def _with(reserved_bps: Floats, made: Reservation | None, sign: int) -> Floats:
    """In place. What a slice held may be gone from the view already."""
    if made:
        for block in made.chain:
            reserved_bps[block] = max(reserved_bps.item(block) + sign * made.load_bps, 0)
    return reserved_bps


class _Timelines(dict[int, Timeline]):
    """Others, with one reservation in place of another."""

    def __init__(
        self, base: list[Timeline], new: Reservation | None, held: Reservation | None
    ) -> None:
        self._base = base
        for made, sign in ((held, -1), (new, 1)):
            for block in made.chain if made else ():
                assert made
                self[block] = self[block].with_spans([made.span(sign)])

    def __missing__(self, block: int) -> Timeline:
        return self._base[block]


class CalendarHoldings:
    def __init__(self, view: View, promises: PromiseTables) -> None:
        self._view, self._timelines = view, list(view.timelines)
        self._stored, self._made = promises, PromiseTables()
        self._gone: set[str] = set()

    def peaks_bps(self, blocks: Iterable[int], period: Period, held: Reservation | None) -> Floats:
        timelines, peaks_bps = (
            _Timelines(self._timelines, None, held),
            np.zeros(len(self._timelines)),
        )
        period = period._replace(start_ms=max(period.start_ms, self._view.present_ms))
        for block in blocks:
            peaks_bps[block] = max(timelines[block].peak_bps(period), 0)
        return peaks_bps

    def harms(self, new: Reservation, held: Reservation | None) -> bool:
        after, gone = _Timelines(self._timelines, new, held), self._gone | {new.id}
        return any(
            self._harms_one_of(table, left_out, new.period, after)
            for promises, left_out in ((self._stored, gone), (self._made, set()))
            for table in tables_in_doubt(self._view, promises.through(new.chain), after)
        )

    def _harms_one_of(
        self, table: PromiseTable, gone: set[str], period: Period, timelines: _Timelines
    ) -> bool:
        view, columns = self._view, table.columns
        overlaps = (columns[START_MS] < period.end_ms) & (columns[END_MS] > period.start_ms)
        overlaps[table.places_of(gone)] = False
        if not len(places := np.flatnonzero(overlaps)):
            return False
        network = view.for_the_learner()
        before, after = (Outlook(view, network, table, t) for t in (self._timelines, timelines))
        if not len(places := after.in_doubt(places, table.reliability)):
            return False
        before_mbps, after_mbps = before.loads_mbps(places), after.loads_mbps(places)
        rows = np.flatnonzero((after_mbps > before_mbps).any(axis=1))
        rows = rows[~after.hold(places[rows], after_mbps[rows], table.reliability)]
        # Of those at risk already, the loosest decides.
        at_risk = rows[columns[AT_RISK, places[rows]] > 0]
        loosest = at_risk[columns[TARGET_MS, places[at_risk]].argsort()][-1:]
        return any(
            view.inventory.learner.breaks(
                before.network_at(before_mbps[row]),
                after.network_at(after_mbps[row]),
                filter(None, [table.members[places[row]].promise]),
            )
            for row in (*np.setdiff1d(rows, at_risk), *loosest)
        )

    def replace(self, new: Reservation, held: Reservation | None) -> None:
        for block, timeline in _Timelines(self._timelines, new, held).items():
            self._timelines[block] = timeline
        self._gone.add(new.id)
        self._made.add(new)
