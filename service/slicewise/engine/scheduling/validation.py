"""The first stage: refuse terms that make no sense on this network, or that exceed a quota."""

from slicewise import limits
from slicewise.engine.scheduling.case import Case, period_for
from slicewise.engine.scheduling.changes import Change, Refusal
from slicewise.engine.state.allocations import period_of
from slicewise.learning.layout import BPS_PER_MBPS, reservation_bps, to_bps
from slicewise.schemas.times import DAY_MS, from_ms

_HAS_STARTED = "The slice has started, so starts_at cannot change. Change ttl_s, or book another."


def validate(case: Case) -> Refusal | None:
    """Return a refusal if the terms are unsound or exceed a quota, and otherwise None.

    Only the terms that have changed are checked, since the others were accepted before.
    """
    terms, before = case.terms, case.before
    if (not before or case.grows) and (refusal := too_large(case)):
        return refusal
    is_elsewhere = terms.where and terms.where != (before and before.where)
    if is_elsewhere and (unknown := case.inventory.places.unknown_in(terms.where or {})):
        return _invalid("where", unknown)
    is_rescheduled = terms.starts_at != (before and before.starts_at)
    return (_bad_start(case) if is_rescheduled else None) or _past_the_quota(case)


def _invalid(field: str, detail: str) -> Refusal:
    return Refusal("invalid_request", f"{field}: {detail}", {"fields": [field]})


def too_large(case: Case) -> Refusal | None:
    """Return a refusal if the load is above the network's maximum."""
    load_mbps, most_mbps = case.terms.load_mbps, case.inventory.network.max_load_mbps
    if load_mbps <= most_mbps:
        return None
    detail = f"{load_mbps:.12g} is above this network's max_load_mbps, {most_mbps:.12g}."
    return _invalid("load_mbps", detail)


def _bad_start(case: Case) -> Refusal | None:
    if case.record and case.record["state"] == "active":
        return Refusal("slice_started", _HAS_STARTED)
    (start_ms, end_ms), now_ms = case.period, case.draft.now_ms
    clock = f"It is now {from_ms(now_ms):%Y-%m-%dT%H:%M:%SZ}."
    if case.terms.starts_at and start_ms < now_ms - 1000 * limits.LATE_S:
        minutes = limits.LATE_S // 60
        return _invalid("starts_at", f"that is over {minutes} minutes in the past. {clock}")
    if case.terms.starts_at and end_ms <= now_ms:
        return _invalid("starts_at", f"with this ttl_s, the whole period is past. {clock}")
    if start_ms > now_ms + limits.AHEAD_DAYS * DAY_MS:
        return _invalid("starts_at", f"a slice is booked at most {limits.AHEAD_DAYS:,} days ahead.")
    return None


def counts_against_quota(change: Change, now_ms: int) -> bool:
    """Say whether a tenant's change asks for more load or time, and so must fit its quota.

    A change that asks for no more is granted even if the quota has since been lowered.
    """
    if not (change.tenant and change.terms and (held := change.replaces)):
        return bool(change.tenant and change.terms)
    is_longer = not period_of(held).covers(period_for(change.terms, held, now_ms))
    return is_longer or reservation_bps(change.terms.load_mbps) > held["load_bps"]


def _past_the_quota(case: Case) -> Refusal | None:
    """Return a refusal if the slice would exceed its tenant's quota at any time in its period.

    Without a calendar this checks nothing, and the store checks the tenant's totals.
    """
    tenant = case.change.tenant
    if not tenant or tenant.quota_mbps is None:
        return None
    peak_bps = case.draft.holdings.tenant_peak_bps(tenant.name, case.period, case.own_room)
    if peak_bps is None or not counts_against_quota(case.change, case.draft.now_ms):
        return None
    room_bps = to_bps(tenant.quota_mbps) - peak_bps
    return over_quota(max(room_bps, 0)) if case.load_bps > room_bps else None


def over_quota(room_bps: int | None) -> Refusal:
    """Return the refusal for an exceeded quota. A `room_bps` of None means too many slices."""
    if room_bps is None:
        detail = f"A tenant has at most {limits.TENANT_SLICES:,} slices at once. Release some."
        return Refusal("quota_exceeded", detail)
    detail = (
        f"Your quota leaves {room_bps / BPS_PER_MBPS:.12g} Mbps for this slice, at some time in "
        "its period. Ask for less or for another time, or release a slice."
    )
    return Refusal("quota_exceeded", detail, {"room_mbps": room_bps / BPS_PER_MBPS})
