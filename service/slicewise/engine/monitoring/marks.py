"""Find the promises whose at-risk mark must be set, or cleared because they hold again."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from slicewise.engine.state.allocations import Reservation, assessment_of
from slicewise.engine.state.calendar import PromiseTable
from slicewise.engine.state.outlook import Outlook, tables_in_doubt
from slicewise.engine.state.view import Group, View
from slicewise.learning.promises.promise import Promise, needed_chance
from slicewise.learning.promises.routes import Flow
from slicewise.store.records.slices import Assessment
from slicewise.store.records.turns import BookingMark, Marks


def wrong_marks(view: View, groups: Mapping[str, Group]) -> dict[str, Marks]:
    """Return the at-risk marks that must change among these groups of active promises, by group.

    A group's entry holds one or two latency thresholds. Its promises with a target below
    `falls_below_ms` are to be marked, and those at or above `recovers_from_ms` are to be cleared.
    """
    # A group stored in format 1 has no range of loads. Empty marks make the store fill that in.
    found: dict[str, Marks] = {n: {} for n in groups if "low_mbps" not in groups[n].stored}
    promises = [(n, made) for n in groups if n not in found for made in groups[n].deciding]
    flows = [_least_likely_to_change(groups[name], made) for name, made in promises]
    forecaster = view.forecaster()
    for (name, made), flow, chance in zip(promises, flows, forecaster.chances(flows), strict=True):
        if (chance >= made.promised) != made.at_risk:
            continue
        needed = needed_chance(forecaster, made.route, made.promised, made.at_risk)
        if (chance >= needed) != made.at_risk:
            continue
        lowest_ms = forecaster.lowest_target_ms(made.route, flow.load_mbps, needed)
        if (made.latency_ms >= lowest_ms) == made.at_risk:
            marks = found.setdefault(name, {})
            marks["recovers_from_ms" if made.at_risk else "falls_below_ms"] = lowest_ms
            marks["assessment"] = assessment_of(forecaster.assess([flow])[0])
            del marks["assessment"]["p_meet"]  # each slice of the group has a chance of its own
    return found


def _least_likely_to_change(group: Group, made: Promise) -> Flow:
    """Return the flow by which to judge a promise, at the load least likely to change its mark.

    That is the highest load in its group if the promise is at risk, and otherwise the lowest.
    Judging it there keeps the mark from being set and cleared by turns.
    """
    load_mbps = group.stored["high_mbps"] if made.at_risk else group.stored["low_mbps"]
    return Flow(made.route, load_mbps, made.latency_ms)


def wrong_booking_marks(view: View, tables: Sequence[PromiseTable]) -> Iterator[BookingMark | None]:
    """Yield the bookings whose marks must change, each judged at its period's peak loads.

    It yields None before each table, so that its caller can pause.
    """
    for table in tables_in_doubt(view, tables, view.timelines):
        yield None
        outlook, columns = Outlook(view, table, view.timelines), table.columns
        for at_risk in (False, True):
            needed = needed_chance(view.forecaster(), table.route, table.promised, at_risk)
            places = np.flatnonzero((columns.starts_ms > 0) & (columns.at_risk == at_risk))
            if not len(places := places if at_risk else outlook.in_doubt(places, needed)):
                continue
            loads_mbps = outlook.loads_mbps(places)
            for row in np.flatnonzero(outlook.hold(places, loads_mbps, needed) == at_risk).tolist():
                now = outlook.assess(loads_mbps[row], columns.targets_ms[places[row]].item())
                if (now.p_meet >= needed) == at_risk:
                    yield _mark(table.members[places[row]], not at_risk, assessment_of(now))


def _mark(made: Reservation, at_risk: bool, now: Assessment) -> BookingMark:
    return {"id": made.id, "revision": made.revision, "at_risk": at_risk, "assessment": now}
