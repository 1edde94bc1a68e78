"""Tenants' quotas. The store checks their totals; when bookings may overlap, a calendar decides."""

from slicewise.engine.scheduling.changes import Change, Decision, HasStarted, Invalid, OverQuota
from slicewise.engine.scheduling.placement import period_for
from slicewise.engine.state.calendar import period_of, span_of
from slicewise.engine.state.timeline import EMPTY, Span, Timeline
from slicewise.engine.state.view import View
from slicewise.learning.layout import BPS_PER_MBPS, reservation_bps, to_bps
from slicewise.store.records import Quota


def _asks_for_more(change: Change, now_ms: int) -> bool:
    """Less is always granted, even under a quota that has been lowered."""
    if not (change.terms and (held := change.replaces)):
        return change.terms is not None
    before, after = period_of(held), period_for(change.terms, held, now_ms)
    is_longer = after.start_ms < before.start_ms or after.end_ms > before.end_ms
    return is_longer or reservation_bps(change.terms.load_mbps) > held["load_bps"]


def quota_to_check(view: View, change: Change, decision: Decision) -> Quota | None:
    tenant, terms = change.tenant, change.terms
    if not (tenant and terms and _asks_for_more(change, view.now_ms)):
        return None
    if isinstance(decision, Invalid | HasStarted):
        return None
    quota: Quota = {
        "tenant": tenant.name,
        "load_bps": reservation_bps(terms.load_mbps),
        "by_calendar": view.calendar is not None,
    }
    if tenant.quota_mbps is not None:
        quota["most_bps"] = to_bps(tenant.quota_mbps)
    return quota


class Quotas:
    """What tenants hold over time: a view's, with the decisions of one turn so far."""

    def __init__(self, view: View, now_ms: int) -> None:
        self._view, self._now_ms = view, now_ms
        self._changed: dict[str, Timeline] = {}

    def refusal(self, change: Change) -> OverQuota | None:
        tenant, terms = change.tenant, change.terms
        if not (self._view.calendar and tenant and terms) or tenant.quota_mbps is None:
            return None
        period = period_for(terms, change.replaces, self._now_ms)
        period = period._replace(start_ms=max(period.start_ms, self._view.present_ms))
        room_bps = to_bps(tenant.quota_mbps) - self._others(tenant.name, change).peak_bps(period)
        if reservation_bps(terms.load_mbps) > room_bps and _asks_for_more(change, self._now_ms):
            return OverQuota(max(room_bps, 0) / BPS_PER_MBPS)
        return None

    def grant(self, change: Change) -> None:
        """Also an operator's change to a tenant's slice, which no quota binds."""
        name = (change.replaces or change.origin or {}).get("tenant")
        if self._view.calendar and name and change.terms:
            period = period_for(change.terms, change.replaces, self._now_ms)
            span = Span(*period, reservation_bps(change.terms.load_mbps), 1)
            self._changed[name] = self._others(name, change).with_spans([span])

    def _others(self, name: str, change: Change) -> Timeline:
        assert self._view.calendar
        timeline = self._changed.get(name) or self._view.calendar.of_tenants.get(name, EMPTY)
        if not change.replaces:
            return timeline
        start_ms, end_ms, load_bps, _ = span_of(change.replaces)
        return timeline.with_spans([Span(start_ms, end_ms, -load_bps, -1)])
