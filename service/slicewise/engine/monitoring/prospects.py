"""Work out what a slice can expect now, and which blocks are to blame if it is at risk."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from slicewise.engine.state.allocations import assessment_of, period_of
from slicewise.engine.state.view import View
from slicewise.learning.promises.routes import Flow, blocks_on
from slicewise.store.records.slices import Assessment, SliceRecord, chains_of, failed_blocks

_NOISE = 1e-9
_LEAST_RISE = 0.02  # of the chain's latency


class Prospects(NamedTuple):
    """A slice's current forecast, with the blocks to blame if it is at risk or not set up."""

    p_meet: float | None
    predicted_ms: list[float]
    blocks_to_blame: list[str]


def prospects_of(view: View, records: Sequence[SliceRecord]) -> list[Prospects | None]:
    """Return each slice's prospects, or None if it has ended or one of its blocks is gone.

    A booking is judged at the peak loads of its period, if the view has a calendar.
    """
    flows, choices = {}, {}
    for number, record in enumerate(records):
        if "ended_ms" in record or not (route := view.inventory.route_of(record)):
            continue
        flows[number] = Flow(route, record["load_mbps"], record["latency_ms"])
        if record["state"] == "booked" and view.calendar and not view.inventory.needs.own_load:
            peaks_bps = view.reserved_bps.copy()
            for block in blocks_on(route):
                peaks_bps[block] = view.timelines[block].peak_bps(period_of(record))
            [choices[number]] = view.forecaster(peaks_bps).assess([flows.pop(number)])
    choices.update(zip(flows, view.forecaster().assess(list(flows.values())), strict=True))
    return [
        prospects_by(record, assessment_of(choices[number])) if number in choices else None
        for number, record in enumerate(records)
    ]


def prospects_by(record: SliceRecord, now: Assessment) -> Prospects:
    """Return a slice's prospects, given its current assessment.

    If the slice is at risk, a block is blamed if its loss alone is at least half of the misses that
    the promise allows. A block is also blamed if its latency has risen noticeably above the
    record's forecast, by at least half of the largest rise on the route. A block that failed to set
    the slice up is always blamed.
    """
    hops_ms, blamed = list(map(_unless_the_same, now["predicted_ms"], record["predicted_ms"])), []
    if record.get("at_risk"):
        rises_ms = [ms - then for ms, then in zip(hops_ms, record["predicted_ms"], strict=True)]
        enough_ms = max(max(rises_ms) / 2, _LEAST_RISE * sum(record["predicted_ms"]))
        enough_loss = (1 - record["promised"]) / 2
        keys = [key for chain in chains_of(record) for key in chain]
        hops = zip(keys, rises_ms, now["delivered_shares"], strict=True)
        blamed = [key for key, ms, share in hops if ms >= enough_ms or 1 - share >= enough_loss]
    p_meet = _unless_the_same(now["p_meet"], record["p_meet"]) if "p_meet" in now else None
    return Prospects(p_meet, hops_ms, list(dict.fromkeys(blamed + failed_blocks(record))))


def _unless_the_same(now: float, then: float) -> float:
    """Keep the earlier figure if the new one is unknown, or differs only by rounding."""
    is_same = math.isnan(now) or math.isclose(now, then, rel_tol=_NOISE, abs_tol=_NOISE**2)
    return float(then if is_same else now)
