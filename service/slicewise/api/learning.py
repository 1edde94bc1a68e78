"""Routes for reports, and for what has been learned from them."""

from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import Field

from slicewise import limits
from slicewise.api import metrics
from slicewise.api.access import Caller, allow, own_domain
from slicewise.api.binding import BoundRoute, PathName, QueryFields, Running
from slicewise.api.replies import problems
from slicewise.errors import SlicewiseError
from slicewise.orchestration import blocks, reports
from slicewise.orchestration.presenting import Json
from slicewise.schemas import BlockList, ParticleSet, ReportReceipt
from slicewise.schemas.base import LoadMbps
from slicewise.schemas.blocks import Reservations
from slicewise.schemas.reports import ReportBatch
from slicewise.schemas.times import Instant

router = APIRouter(prefix="/v1/networks/{network}", tags=["learning"], route_class=BoundRoute)


class BlockListing(QueryFields):
    domain: str | None = Field(None, description="Only this domain's blocks.")
    block: str | None = Field(None, description="Only the blocks of this name.")
    load_mbps: LoadMbps | None = Field(None, description="Estimate at this one load.")
    where: str | None = Field(
        None,
        pattern="=",
        max_length=2 * limits.NAME_LENGTH + 1,
        description="`label=value`: only the blocks that a request for that could use.",
    )
    per_domain: int | None = Field(
        None, ge=1, le=limits.BLOCKS, description="Only the first so many of each."
    )
    down: bool | None = Field(
        None, description="Only the blocks that are down, or only the others."
    )
    at: Instant | None = Field(None, description="Show `reserved_mbps` and `active_slices` then.")


class Stretch(QueryFields):
    since: Instant | None = Field(None, description="Absent: now.")
    until: Instant | None = Field(None, description="Absent: for as long as anything changes.")


@router.post(
    "/reports",
    response_model=ReportReceipt,
    responses=problems("invalid_json", "unknown_network", "reports_rejected", "body_too_large"),
)
@allow("operator", "domain-manager")
async def take_reports(
    engine: Running, caller: Caller, network: PathName, body: ReportBatch
) -> Json:
    """Once accepted, a report is durable, and every worker uses it within 100 ms."""
    items: list[Any] = body.reports
    for item in items if caller.domain else ():
        if isinstance(item, dict):  # one with no domain is end to end, and an operator's to send
            own_domain(caller, item.get("domain") or ("" if "slice_id" in item else None))
    receipt = await reports.take(engine, network, items, caller.domain)
    rejected = receipt["rejected"]
    metrics.count_reports(receipt["accepted"], receipt["duplicates"], len(rejected))
    if len(rejected) == len(items):
        detail = f"Every report was rejected. The first: {rejected[0]['detail']}"
        raise SlicewiseError("reports_rejected", detail, **receipt)
    return receipt


@router.get(
    "/blocks", response_model=BlockList, responses=problems("unknown_network", "unknown_domain")
)
@allow("operator", "viewer", "domain-manager")
async def list_blocks(
    engine: Running,
    caller: Caller,
    network: PathName,
    query: Annotated[BlockListing, Query()],
) -> Json:
    """What each block carries, and the latency that has been learned for it."""
    filters = query.model_dump() | {"domain": own_domain(caller, query.domain)}
    return await blocks.describe(engine, network, **filters, is_confined=bool(caller.domain))


@router.get(
    "/blocks/{domain}/{block}/reservations",
    response_model=Reservations,
    responses=problems("unknown_network", "unknown_block"),
)
@allow("operator", "viewer", "domain-manager")
async def get_reservations(
    engine: Running,
    caller: Caller,
    network: PathName,
    domain: PathName,
    block: PathName,
    query: Annotated[Stretch, Query()],
) -> Json:
    """The load that active and booked slices reserve on a block, over time."""
    own_domain(caller, domain)
    return await blocks.over_time(engine, network, domain, block, query.since, query.until)


@router.get(
    "/blocks/{domain}/{block}/particles", responses=problems("unknown_network", "unknown_block")
)
@allow("operator", "viewer", "domain-manager")
async def get_particles(
    engine: Running, caller: Caller, network: PathName, domain: PathName, block: PathName
) -> ParticleSet:
    """The learner's weighted guesses at one block's latency."""
    own_domain(caller, domain)
    return await blocks.particles(engine, network, domain, block)
