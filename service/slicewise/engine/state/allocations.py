"""Read and write what a slice's stored record says about its terms, its chains and its period."""

import json
from collections.abc import Sequence
from typing import NamedTuple, cast

from slicewise.engine.state.inventory import Inventory
from slicewise.engine.state.timeline import FOREVER_MS, Period, Span
from slicewise.learning.layout import reservation_bps
from slicewise.learning.learner import Choice
from slicewise.learning.promises.promise import Promise, promised_chance
from slicewise.learning.promises.routes import Route, blocks_on
from slicewise.limits import DEFAULT_PRIORITY
from slicewise.schemas.places import STORED
from slicewise.schemas.slices import SliceTerms
from slicewise.schemas.times import to_ms
from slicewise.store.records.slices import Assessment, SliceRecord

_TERMS = frozenset(SliceTerms.model_fields)
_OTHER_TERMS = _TERMS - SliceRecord.__optional_keys__


def terms_of(record: SliceRecord) -> SliceTerms:
    """Return the terms that a slice's stored record holds."""
    others = json.loads(record["other_terms"]) if "other_terms" in record else None
    return SliceTerms.model_validate({**record, **others} if others else record, context=STORED)


def allocation_of(terms: SliceTerms, inventory: Inventory) -> SliceRecord:
    """Return the part of a record that follows from the terms alone."""
    given = terms.model_dump(mode="json", exclude_defaults=True)
    record = cast(SliceRecord, {name: given[name] for name in given.keys() & _TERMS - _OTHER_TERMS})
    if others := {name: given[name] for name in given.keys() & _OTHER_TERMS}:
        record["other_terms"] = json.dumps(others)
    record["load_bps"] = reservation_bps(terms.load_mbps)
    if terms.starts_at:
        record["starts_ms"] = to_ms(terms.starts_at)
    if terms.reliability is not None:
        record["promised"] = promised_chance(terms.reliability)
        if (load_class := inventory.load_class(terms.load_mbps)) is not None:
            record["load_class"] = load_class
    return record


def assessment_of(choice: Choice) -> Assessment:
    """Return a learner's forecast for a route, in the form that the store keeps."""
    return {
        "predicted_ms": choice.predicted_ms,
        "delivered_shares": list(choice.delivered_shares),
        "p_meet": choice.p_meet,
    }


def period_of(record: SliceRecord) -> Period:
    """Return the period of a live slice's reservation. An active slice's period starts at 0."""
    start_ms = record["starts_ms"] if record["state"] == "booked" else 0
    return Period(start_ms, record.get("expires_ms", FOREVER_MS))


def span_of(record: SliceRecord) -> Span:
    """Return the span that adds a live slice's load to a timeline."""
    return Span(*period_of(record), record["load_bps"], 1)


class Reservation(NamedTuple):
    """The load that a live slice holds on each block of its route, for its period."""

    id: str
    route: Route
    period: Period
    load_bps: int
    promise: Promise | None = None
    tenant: str | None = None
    revision: int = 1
    preemptible: SliceRecord | None = None
    """The slice's whole record if a more important slice may displace it, and otherwise None."""

    @classmethod
    def of(cls, record: SliceRecord, route: Route, period: Period | None = None) -> "Reservation":
        period, promise = period or period_of(record), None
        if "promised" in record:
            promise = Promise(
                route, record["promised"], record["latency_ms"], "at_risk" in record, record["id"]
            )
        tenant, revision = record.get("tenant"), record.get("revision", 1)
        load_bps, preemptible = record["load_bps"], record if "preemptible" in record else None
        return cls(record["id"], route, period, load_bps, promise, tenant, revision, preemptible)

    @property
    def priority(self) -> int:
        """The slice's priority if it is preemptible, and `DEFAULT_PRIORITY` if it is not."""
        return (self.preemptible or {}).get("priority", DEFAULT_PRIORITY)

    @property
    def blocks(self) -> Sequence[int]:
        return blocks_on(self.route)

    def span(self, sign: int) -> Span:
        """Return the span that adds this reservation to a timeline (1), or takes it back (-1)."""
        return Span(*self.period, sign * self.load_bps, sign)


def reservation_of(record: SliceRecord, inventory: Inventory) -> Reservation | None:
    """Return a live slice's reservation, or None if the network lacks one of its blocks."""
    return Reservation.of(record, route) if (route := inventory.route_of(record)) else None
