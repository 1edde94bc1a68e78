"""Show what is reserved on a block, now or in the future.

`at` and `over_time` need a view that has a calendar.
"""

from datetime import datetime

import numpy as np

from slicewise import limits
from slicewise.engine import Period, View
from slicewise.errors import SlicewiseError
from slicewise.learning.layout import BPS_PER_MBPS
from slicewise.orchestration.presenting import Json
from slicewise.schemas.base import place_of
from slicewise.schemas.times import from_ms, to_ms

_MOST_STEPS = 500


def ms_unless_past(view: View, field: str, moment: datetime) -> int:
    """Convert a time to milliseconds, or raise `invalid_request` about `field` if it is past.

    A time that is at most `limits.LATE_S` seconds ago is accepted, and counts as now.
    """
    if to_ms(moment) < view.now_ms - 1000 * limits.LATE_S:
        raise SlicewiseError(
            "invalid_request", f"{field}: that is past, and reservations have no history."
        )
    return max(to_ms(moment), view.now_ms)


def at(view: View, block: int, time_ms: int) -> Json:
    """Return a block's `reserved_mbps` and `active_slices` at a given time."""
    load_bps, slices = view.timelines[block].at(time_ms)
    return {"reserved_mbps": load_bps / BPS_PER_MBPS, "active_slices": slices}


def over_time(view: View, since: datetime | None, until: datetime | None, block: int) -> Json:
    """Return a block's reserved load over a period, in the shape of `Reservations`."""
    timeline, start_ms = (
        view.timelines[block],
        ms_unless_past(view, "since", since) if since else view.now_ms,
    )
    end_ms = to_ms(until) if until else Period(start_ms).end_ms
    if end_ms <= start_ms:
        raise SlicewiseError(
            "invalid_request", "until: it must be later than `since`, and than now."
        )
    times_ms = timeline.merged.times_ms
    starts_ms = np.append(start_ms, times_ms[(times_ms > start_ms) & (times_ms < end_ms)])
    if not (is_exact := len(starts_ms) <= _MOST_STEPS):
        starts_ms = np.unique(np.linspace(start_ms, starts_ms[-1], _MOST_STEPS).astype(np.intp))
    peaks_bps = timeline.peaks_bps(starts_ms, np.append(starts_ms[1:], end_ms))
    key = view.inventory.keys[block]
    return {
        **place_of(key),
        "capacity_mbps": view.inventory.blocks[key].capacity_mbps,
        "steps": [
            {"at": from_ms(at_ms), "reserved_mbps": peak_bps / BPS_PER_MBPS}
            for at_ms, peak_bps in zip(starts_ms.tolist(), peaks_bps.tolist(), strict=True)
        ],
        "exact": is_exact,
    }
