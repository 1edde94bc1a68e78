"""Place, read, list and release slices."""

from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from slicewise.errors import SlicewiseError
from slicewise.orchestration.orchestrator import Orchestrator
from slicewise.orchestration.placing import PlacementOrder
from slicewise.orchestration.view import View
from slicewise.schemas import SliceRequest
from slicewise.schemas.base import split_block_key
from slicewise.store.records import SliceRecord

Json = dict[str, Any]

_EXAMINED_PER_READ = 250
_READS_PER_PAGE = 20  # a filter that matches little gives short pages, never slow ones


async def place(
    orchestrator: Orchestrator,
    network: str,
    request: SliceRequest,
    dry_run: bool = False,
    not_applied: list[str] | None = None,
) -> tuple[Json, bool]:
    """The slice, and whether this call created it."""
    record, is_new = await orchestrator.lane(network).place(
        PlacementOrder(request, dry_run, not_applied)
    )
    return present(record), is_new


async def release(orchestrator: Orchestrator, network: str, slice_id: str) -> None:
    if not await orchestrator.lane(network).release(slice_id):
        raise _unknown(slice_id)


async def get(orchestrator: Orchestrator, network: str, slice_id: str) -> Json:
    store = orchestrator.store
    record = await orchestrator.read(network, lambda v: store.slice(network, v.meta, slice_id))
    if record is None:
        raise _unknown(slice_id)
    return present(record)


async def page(
    orchestrator: Orchestrator,
    network: str,
    after: int,
    limit: int,
    state: str | None,
    domain: str | None,
    block: str | None,
    at_risk: bool | None,
) -> Json:
    def matches(record: SliceRecord) -> bool:
        if at_risk not in (None, _is_at_risk(record)):
            return False
        hops = map(split_block_key, record["blocks"])
        return state in (None, record["state"]) and any(
            domain in (None, hop_domain) and block in (None, hop_block, f"{hop_domain}/{hop_block}")
            for hop_domain, hop_block in hops
        )

    async def read(view: View) -> Json:
        found: list[Json] = []
        position = after
        for _ in range(_READS_PER_PAGE):
            records = await orchestrator.store.slices(
                network, view.meta, position, _EXAMINED_PER_READ, state
            )
            for record in records:
                if matches(record):
                    if len(found) == limit:
                        return {"slices": found, "next": position}
                    found.append(present(record))
                position = record["serial"]
            if len(records) < _EXAMINED_PER_READ:
                return {"slices": found, "next": None}
        return {"slices": found, "next": position}

    return await orchestrator.read(network, read)


def present(record: SliceRecord) -> Json:
    """A record in the shape of `Slice`. Plain data, because building models here is slow."""
    predicted_ms = record["predicted_ms"]
    reported_ms = record.get("reported_ms") or [-1.0] * len(predicted_ms)
    chain = []
    for key, predicted, reported in zip(record["blocks"], predicted_ms, reported_ms, strict=True):
        domain, _, block = key.partition("/")
        latest = float(reported) if reported >= 0 else None
        chain.append(
            {
                "domain": domain,
                "block": block,
                "predicted_ms": float(predicted),
                "reported_ms": latest,
            }
        )
    return {
        "id": record["id"],
        "state": record.get("state", "dry_run"),
        "load_mbps": float(record["load_mbps"]),
        "latency_ms": float(record["latency_ms"]),
        "reliability": record.get("reliability"),
        "ttl_s": float(record["ttl_s"]) if "ttl_s" in record else None,
        "chain": chain,
        "expected_reward": float(record["expected_reward"]),
        "predicted_ms": float(sum(predicted_ms)),
        "p_meet": float(record["p_meet"]),
        "delivered_ms": float(sum(reported_ms)) if min(reported_ms) >= 0 else None,
        "at_risk": _is_at_risk(record),
        "cost": float(record["cost"]),
        "created_at": _time_text(record["created_ms"]),
        "expires_at": _time_text(record.get("expires_ms")),
        "ended_at": _time_text(record.get("ended_ms")),
        "not_applied": record.get("not_applied", ()),
    }


def _is_at_risk(record: SliceRecord) -> bool:
    return record.get("at_risk", False) and record["state"] == "active"


@lru_cache(maxsize=64)  # the slices of one turn share their time
def _time_text(time_ms: int | None) -> str | None:
    moment = to_time(time_ms)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z") if moment else None


def to_time(time_ms: int | None) -> datetime | None:
    return datetime.fromtimestamp(time_ms / 1000, UTC) if time_ms else None


def _unknown(slice_id: str) -> SlicewiseError:
    detail = f"There is no slice {slice_id!r}. Check its id and network, or list the slices."
    return SlicewiseError("unknown_slice", detail)
