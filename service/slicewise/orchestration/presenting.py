"""Records in the shapes that callers see. Plain data, because building models here is slow."""

from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from slicewise.engine import SliceRecord, terms_of

Json = dict[str, Any]


def as_at(record: SliceRecord, now_ms: int) -> SliceRecord:
    """A slice whose end has come is expired, even while it waits in a backlog to be ended."""
    if record["state"] == "active" and record.get("expires_ms", now_ms + 1) <= now_ms:
        return record | {"state": "expired", "ended_ms": record["expires_ms"]}
    return record


def present(record: SliceRecord) -> Json:
    """In the shape of `Slice`."""
    latest_ms, chain = record.get("latest_ms", {}), []
    for key, predicted_ms in zip(record["blocks"], record["predicted_ms"], strict=True):
        domain, _, block = key.partition("/")
        latest = latest_ms.get(domain)
        chain.append(
            {
                "domain": domain,
                "block": block,
                "predicted_ms": float(predicted_ms),  # Lua makes integers of whole numbers
                "reported_ms": None if latest is None or latest == "lost" else float(latest),
            }
        )
    reported_ms: list[Any] = [hop["reported_ms"] for hop in chain]
    return {
        "id": record["id"],
        "state": record["state"],
        **vars(terms_of(record)),
        "chain": chain,
        "expected_reward": float(record["expected_reward"]),
        "predicted_ms": float(sum(record["predicted_ms"])),
        "p_meet": float(record["p_meet"]),
        "delivered_ms": None if None in reported_ms else sum(reported_ms),
        "at_risk": is_at_risk(record),
        "cost": float(record["cost"]),
        "created_at": _time_text(record["created_ms"]),
        "expires_at": _time_text(record.get("expires_ms")),
        "ended_at": _time_text(record.get("ended_ms")),
        "not_applied": record.get("not_applied", ()),
    }


def is_at_risk(record: SliceRecord) -> bool:
    return record.get("at_risk", False) and record["state"] == "active"


@lru_cache(maxsize=64)  # the slices of one turn share their time
def _time_text(time_ms: int | None) -> str | None:
    moment = to_time(time_ms)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z") if moment else None


def to_time(time_ms: int | None) -> datetime | None:
    return datetime.fromtimestamp(time_ms / 1000, UTC) if time_ms else None
