"""Convert stored records to the API's shapes, as plain data because building models is slow."""

from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from slicewise.engine import (
    Leg,
    Prospects,
    SetupRecord,
    SliceRecord,
    View,
    failed_blocks,
    prospects_by,
    terms_of,
)
from slicewise.orchestration import caveats
from slicewise.schemas.base import place_of
from slicewise.schemas.slices import SliceState, SliceTerms

Json = dict[str, Any]

_ROUNDING = 1e-12
_NO_LEGS: list[Any] = [{}]
_TERMS = tuple(SliceTerms.model_fields)


def as_at(record: SliceRecord, now_ms: int) -> SliceRecord:
    """Return a slice's record as it stands at `now_ms`, without changing the stored record.

    An active slice whose end has passed is shown as expired, even if the store has yet to end it.
    For any other slice that has not ended, `counted_ms` is advanced. That is the time up to which
    the slice's outages are counted.
    """
    if record["state"] == "active" and record.get("expires_ms", now_ms + 1) <= now_ms:
        return record | {"state": "expired", "ended_ms": record["expires_ms"]}
    if "counted_ms" in record and "ended_ms" not in record:
        return record | {"counted_ms": max(record["counted_ms"], now_ms)}
    return record


def state_at(record: SliceRecord, last_event: int) -> SliceState:
    """Return the state that a slice had just after event number `last_event`.

    This undoes only a later start or end. The slice's revision must not have changed since that
    event.
    """
    if record.get("started_event", 0) > last_event:
        return "booked"
    if record.get("ended_event", 0) > last_event:
        return "booked" if "unstarted" in record else "active"
    return record["state"]


def has_started(record: SliceRecord) -> bool:
    """Say whether a slice has ever been active.

    A slice that has never been active is shown only to callers that ask for bookings, because older
    clients cannot parse it.
    """
    return record["state"] != "booked" and "unstarted" not in record


def present_as_decided(record: SliceRecord, terms: SliceTerms | None = None) -> Json:
    """Show a slice with the forecast that was stored when it was last decided or marked."""
    if "assessment" in record:
        return present(record, prospects_by(record, record["assessment"]))
    hops_ms = list(map(float, record["predicted_ms"]))
    return present(
        record, Prospects(float(record["p_meet"]), hops_ms, failed_blocks(record)), terms
    )


def add_caveats(shown: Json, record: SliceRecord, view: View, silence_s: float) -> Json:
    """Add a slice's current caveats to `shown`, set its `down` field, and return it."""
    shown["caveats"] += caveats.about_blocks(view, record, silence_s)
    if "setup" in record:
        shown["caveats"] += caveats.about_setups(record)
    if "protection" in record:
        shown["caveats"] += caveats.about_protection(view, record)
    if view.down and record["state"] == "active":
        shown["down"] = all(map(view.is_down, view.inventory.route_of(record) or [()]))
    return shown


def present(record: SliceRecord, now: Prospects | None, terms: SliceTerms | None = None) -> Json:
    """Show a record in the shape of `Slice`.

    `now` is the slice's current forecast, or None to show no current forecast. Pass `terms`, if you
    have them, to save parsing them from the record.
    """
    chain, backup = _hops(record, 0, now), _hops(record, 1, now) if "backup" in record else []
    predicted_ms, delivered_ms = _totals_ms(chain)
    if backup:  # the first copy to arrive counts
        other_predicted_ms, other_ms = _totals_ms(backup)
        predicted_ms = min(predicted_ms, other_predicted_ms)
        delivered_ms = min((ms for ms in (delivered_ms, other_ms) if ms is not None), default=None)
    given, last_leg = vars(terms or terms_of(record)), record.get("earlier", _NO_LEGS)[-1]
    return {
        "id": record["id"],
        "state": record["state"],
        **{name: given[name] for name in _TERMS},
        "chain": chain,
        "backup_chain": backup,
        "shared_blocks": [k for k in record["backup"] if k in record["blocks"]] if backup else (),
        "displaced": record.get("displaced", ()),
        "displaced_by": record.get("preempted_by") or last_leg.get("displaced_by"),
        "preempted": "preempted_by" in record,
        "expected_reward": float(record["expected_reward"]),
        "predicted_ms": predicted_ms,
        "p_meet": float(record["p_meet"]),
        "delivered_ms": delivered_ms,
        "at_risk": is_at_risk(record),
        "setup": {name: _setup(answer) for name, answer in record.get("setup", {}).items()},
        "down": False,
        "cost": float(record["cost"]),
        "created_at": _time_text(record["created_ms"]),
        "expires_at": _time_text(record.get("expires_ms")),
        "ended_at": _time_text(record.get("ended_ms")),
        "not_applied": record.get("not_applied", ()),
        "tenant": record.get("tenant"),
        "own_id": record.get("own_id"),
        "revision": record.get("revision", 1),
        "sla": _sla(record),
        "p_meet_now": now and now.p_meet,
        "at_risk_blocks": now.blocks_to_blame if now else (),
        "moves": record.get("moves", 0),
        "recent_moves": list(map(_move, record["earlier"])) if "earlier" in record else (),
        "caveats": [caveats.UNPROVEN] if "unproven" in record else [],
        "exact_search": "inexact" not in record,
    }


def _hops(record: SliceRecord, number: int, now: Prospects | None) -> list[Json]:
    """Show the hops of a slice's chain (0), or of its backup (1)."""
    keys, notes = (
        (record["backup"], record.get("second", {})) if number else (record["blocks"], record)
    )
    latest_ms, hops = notes.get("latest_ms", {}), []
    for hop, key in enumerate(keys, start=number * len(keys)):
        domain, _, block = key.partition("/")
        latest = latest_ms.get(domain)
        hops.append(
            {
                "domain": domain,
                "block": block,
                "predicted_ms": float(record["predicted_ms"][hop]),  # Lua may return an int
                "reported_ms": None if latest is None or latest == "lost" else float(latest),
                "predicted_now_ms": now and now.predicted_ms[hop],
            }
        )
    return hops


def _totals_ms(hops: list[Json]) -> tuple[float, float | None]:
    """Return a chain's predicted latency, and the sum of its latest reports if all are there."""
    reported_ms = [hop["reported_ms"] for hop in hops]
    delivered_ms = None if None in reported_ms else sum(reported_ms)
    return sum([hop["predicted_ms"] for hop in hops]), delivered_ms


def is_met(
    reliability: float | None, samples: int, misses: int, outage_ms: int, active_ms: int
) -> bool | None:
    """Say whether an SLA was met over some time. Return None if there is nothing to judge."""
    if reliability is None:
        return None
    if outage_ms > (1 - reliability) * active_ms:
        return False
    return (samples - misses) / samples >= reliability - _ROUNDING if samples else None


def _sla(record: SliceRecord) -> Json:
    samples, misses, life_ms = record.get("samples", 0), record.get("misses", 0), 0
    if outage_ms := record.get("outage_ms", 0):
        start_ms = max(record["created_ms"], record.get("starts_ms", 0))
        life_ms = record.get("ended_ms", record["counted_ms"]) - start_ms
    met = is_met(record.get("reliability"), samples, misses, outage_ms, life_ms)
    return {"samples": samples, "misses": misses, "met": met, "outage_s": outage_ms / 1000}


def _move(leg: Leg) -> Json:
    return {
        "at": _time_text(leg["until_ms"]),
        "reason": leg["reason"],
        "cause": list(map(place_of, leg.get("cause", ()))),
        "previous_chain": list(map(place_of, leg["blocks"])),
        "previous_backup_chain": list(map(place_of, leg.get("backup", ()))),
    }


def is_at_risk(record: SliceRecord) -> bool:
    """Say whether a live slice's promise is marked as at risk, or a block failed to set it up."""
    is_in_trouble = record.get("at_risk") or ("setup" in record and failed_blocks(record))
    return bool(is_in_trouble) and "ended_ms" not in record


def _setup(answer: SetupRecord) -> Json:
    shown = {"revision": answer["revision"], "state": answer["state"]}
    return shown | {"detail": answer.get("detail"), "at": _time_text(answer["at_ms"])}


@lru_cache(maxsize=64)  # the slices of one turn share their time
def _time_text(time_ms: int | None) -> str | None:
    moment = to_time(time_ms)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z") if moment else None


def to_time(time_ms: int | None) -> datetime | None:
    return datetime.fromtimestamp(time_ms / 1000, UTC) if time_ms else None
