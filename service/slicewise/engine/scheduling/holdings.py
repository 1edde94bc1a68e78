"""The loads and promises that slices hold, including decisions that are not stored yet.

`Holdings` has two implementations. If nothing is booked, no slice starts later, so today's loads
are the peak. `_Present` then needs only those loads, and up to two promises from each `Group` of
state/view.py. With bookings, or with slices that may be displaced, `WholeCalendar` looks at every
reservation.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from typing import Protocol

import numpy as np

from slicewise.engine.state.allocations import Reservation
from slicewise.engine.state.calendar import Calendar, PromiseTable, PromiseTables
from slicewise.engine.state.outlook import Outlook, tables_in_doubt
from slicewise.engine.state.timeline import EMPTY, Period, Span, Timeline
from slicewise.engine.state.view import View
from slicewise.learning.arrays import Floats
from slicewise.learning.promises.promise import Promise
from slicewise.learning.promises.routes import Forecaster, Route, blocks_on

Exposure = tuple[Iterable[Promise], Forecaster, Forecaster]
"""Promises, and the forecasts that they would have before and after a new reservation."""


class Holdings(Protocol):
    """The loads and promises that slices hold.

    `held` is the reservation that a slice has already, which a new one would replace.
    """

    def peaks_bps(self, blocks: Iterable[int], period: Period, held: Reservation | None) -> Floats:
        """Return each block's peak load in a period, leaving out `held`.

        The array covers every block, but its figures are reliable only for `blocks`. It may change
        with the next `replace`.
        """

    def tenant_peak_bps(self, name: str, period: Period, held: Reservation | None) -> int | None:
        """Return a tenant's peak load in a period, leaving out `held`.

        Return None if there is no calendar. The store then checks the quota by the tenant's totals.
        """

    def exposed_by(self, new: Reservation, held: Reservation | None) -> Iterator[Exposure]:
        """Yield the promises that `new` could break, with forecasts from before and after it.

        Some of the promises may be safe. The route of `new` may be only part of a chain.
        """

    def replace(self, new: Reservation | None, held: Reservation | None) -> None:
        """Record that `new` takes the place of `held`. Either may be None."""


def holdings_of(view: View) -> Holdings:
    """Return a view's holdings: from its calendar if it has one, or else from today's loads."""
    return WholeCalendar(view, view.calendar) if view.calendar else _Present(view)


class _Present:
    """The holdings of a view with no calendar: today's loads, and the groups of promises."""

    def __init__(self, view: View) -> None:
        self._view, self._reserved_bps = view, view.reserved_bps.copy()
        self._made: dict[tuple[Route, float, bool], Promise] = {}
        self._gone: set[Promise | None] = set()

    def peaks_bps(self, blocks: Iterable[int], period: Period, held: Reservation | None) -> Floats:
        return _replace_in(self._reserved_bps.copy(), None, held) if held else self._reserved_bps

    def tenant_peak_bps(self, name: str, period: Period, held: Reservation | None) -> None:
        return None

    def exposed_by(self, new: Reservation, held: Reservation | None) -> Iterator[Exposure]:
        after_bps = _replace_in(self._reserved_bps.copy(), new, held)
        before, after = self._view.forecaster(self._reserved_bps), self._view.forecaster(after_bps)
        busier = [block for block in new.blocks if after_bps[block] > self._reserved_bps[block]]
        if slower := {block for block in busier if after.basis(block) is not before.basis(block)}:
            gone = self._gone | {_anonymous(held and held.promise)}
            yield self._promises_through(slower, gone), before, after

    def _promises_through(self, blocks: set[int], gone: set[Promise | None]) -> Iterator[Promise]:
        """Yield the promises to check on these blocks, including any that are not stored yet.

        Of the promises that share a route and a chance, only two are checked: the one with the
        tightest target that holds, and the one with the loosest target that is at risk. If either
        is in `gone`, the next target in the same order is checked instead.
        """
        for _, stored, deciding in self._view.groups_through(blocks).values():
            for promise in deciding:
                next_ms = stored.get("next_at_risk_ms" if promise.at_risk else "next_holding_ms")
                if _anonymous(promise) not in gone:
                    yield promise
                elif isinstance(next_ms, int | float):
                    yield promise._replace(latency_ms=next_ms, slice_id="")
        yield from (p for p in self._made.values() if not blocks.isdisjoint(blocks_on(p.route)))

    def replace(self, new: Reservation | None, held: Reservation | None) -> None:
        _replace_in(self._reserved_bps, new, held)
        self._gone.add(_anonymous(held and held.promise))
        if promise := new and new.promise:
            key = promise.route, promise.promised, promise.at_risk
            deciding = max if promise.at_risk else min
            self._made[key] = deciding(promise, self._made.get(key, promise))


def _anonymous(promise: Promise | None) -> Promise | None:
    """Return a promise without its slice's id, so that it can be compared with a group's.

    A group that an older version of Slicewise stored has no ids.
    """
    return promise and promise._replace(slice_id="")


def _replace_in(reserved_bps: Floats, new: Reservation | None, held: Reservation | None) -> Floats:
    """Take `held` out of the loads and add `new`, in place.

    No load goes below zero, since `held` may be gone from the view already.
    """
    for made, sign in ((held, -1), (new, 1)):
        if made:
            for block in made.blocks:
                reserved_bps[block] = max(reserved_bps.item(block) + sign * made.load_bps, 0)
    return reserved_bps


class _Timelines(dict[int | str, Timeline]):
    """The timelines of blocks, by number, and of tenants, by name, with this turn's changes.

    A timeline that has not changed is looked up in the view.
    """

    def __init__(self, view: View, changed: dict[int | str, Timeline]) -> None:
        super().__init__(changed)
        self._view = view

    def __missing__(self, holder: int | str) -> Timeline:
        if not isinstance(holder, str):
            return self._view.timelines[holder]
        return self._view.calendar.of_tenants.get(holder, EMPTY) if self._view.calendar else EMPTY

    def replacing(self, new: Reservation | None, held: Reservation | None) -> "_Timelines":
        after = _Timelines(self._view, self)
        for made, sign in ((held, -1), (new, 1)):
            if made:
                holders: list[int | str] = [*made.blocks, *filter(None, [made.tenant])]
                for holder in holders:
                    after[holder] = after[holder].with_spans([made.span(sign)])
        return after


class WholeCalendar:
    """The holdings of a network over all time to come, slice by slice."""

    def __init__(self, view: View, calendar: Calendar) -> None:
        self._view, self._timelines = view, _Timelines(view, {})
        self._stored, self._made = calendar.promises, PromiseTables()
        self._gone: set[str] = set()
        self._victims: set[str] = set()
        self._preemptible, self._made_preemptible = calendar.preemptible, list[Reservation]()

    def preemptible(self) -> list[Reservation]:
        """Return the reservations that a more important slice may displace."""
        stored = [made for name, made in self._preemptible.items() if name not in self._gone]
        return stored + self._made_preemptible

    def without(self, victims: Sequence[Reservation]) -> "WholeCalendar":
        """Return a copy in which these reservations put no load on blocks and have no promises.

        Use the copy only to try routes. Its tenants' loads still include the victims, and it shares
        the original's unstored reservations, so do not call `replace` on it.
        """
        spans: defaultdict[int, list[Span]] = defaultdict(list)
        for victim in victims:
            span = victim.span(-1)
            for block in victim.blocks:
                spans[block].append(span)
        other = copy(self)
        other._timelines = _Timelines(self._view, self._timelines)
        for block, its_spans in spans.items():
            other._timelines[block] = self._timelines[block].with_spans(its_spans)
        other._victims = {victim.id for victim in victims}
        other._gone = self._gone | other._victims
        return other

    def timeline(self, block: int, held: Reservation | None) -> Timeline:
        """Return a block's load over time, leaving out `held`."""
        return self._timelines.replacing(None, held)[block]

    def _from_now(self, period: Period) -> Period:
        return period._replace(start_ms=max(period.start_ms, self._view.present_ms))

    def peaks_bps(self, blocks: Iterable[int], period: Period, held: Reservation | None) -> Floats:
        timelines, period = self._timelines.replacing(None, held), self._from_now(period)
        peaks_bps = np.zeros(len(self._view.usage))
        for block in blocks:
            peaks_bps[block] = max(timelines[block].peak_bps(period), 0)
        return peaks_bps

    def tenant_peak_bps(self, name: str, period: Period, held: Reservation | None) -> int:
        return self._timelines.replacing(None, held)[name].peak_bps(self._from_now(period))

    def exposed_by(self, new: Reservation, held: Reservation | None) -> Iterator[Exposure]:
        after = self._timelines.replacing(new, held)
        for promises, gone in ((self._stored, self._gone | {new.id}), (self._made, self._victims)):
            for table in tables_in_doubt(self._view, promises.through(new.blocks), after):
                yield from self._exposed_in(table, gone, new.period, after)

    def _exposed_in(
        self, table: PromiseTable, gone: set[str], period: Period, timelines: _Timelines
    ) -> Iterator[Exposure]:
        columns = table.columns
        overlaps = (columns.starts_ms < period.end_ms) & (columns.ends_ms > period.start_ms)
        overlaps[table.places_of(gone)] = False
        before, after = (Outlook(self._view, table, t) for t in (self._timelines, timelines))
        if not len(places := after.in_doubt(np.flatnonzero(overlaps), table.promised)):
            return
        before_mbps, after_mbps = before.loads_mbps(places), after.loads_mbps(places)
        rows = np.flatnonzero((after_mbps > before_mbps).any(axis=1))
        rows = rows[~after.hold(places[rows], after_mbps[rows], table.promised)]
        # Of the promises that are at risk already, the loosest decides.
        at_risk = rows[columns.at_risk[places[rows]] > 0]
        loosest = at_risk[columns.targets_ms[places[at_risk]].argsort()][-1:]
        for row in (*np.setdiff1d(rows, at_risk), *loosest):
            promise = table.members[places[row]].promise
            yield filter(None, [promise]), before.at(before_mbps[row]), after.at(after_mbps[row])

    def replace(self, new: Reservation | None, held: Reservation | None) -> None:
        self._timelines = self._timelines.replacing(new, held)
        self._gone.update(made.id for made in (new, held) if made)
        if new:
            self._made.add(new)
        if new and new.preemptible:
            self._made_preemptible.append(new)
