"""Routes for reports, and for what has been learned from them."""

from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import Field

from slicewise import limits
from slicewise.api import metrics
from slicewise.api.access import Caller, allow, confined_domain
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
    domain: str | None = Field(
        None,
        description="List only the blocks of this domain. If absent, list those of every domain "
        "that the caller may see.",
    )
    block: str | None = Field(
        None,
        description="List only the blocks with this name, given without the domain. If absent, do "
        "not filter by name.",
    )
    load_mbps: LoadMbps | None = Field(
        None,
        description="The load, in Mbps, at which to estimate each block's latency. If absent, "
        "`estimates` covers a range of loads.",
    )
    where: str | None = Field(
        None,
        pattern="=",
        max_length=2 * limits.NAME_LENGTH + 1,
        description="A label and its value, such as `site=a`: list only the blocks that a slice "
        "with this `where` could use. If absent, do not filter by label.",
    )
    per_domain: int | None = Field(
        None,
        ge=1,
        le=limits.BLOCKS,
        description="The most blocks to list from each domain. If absent, there is no limit.",
    )
    down: bool | None = Field(
        None,
        description="If true, list only the blocks that are down. If false, list only those that "
        "are up. If absent, list both.",
    )
    at: Instant | None = Field(
        None,
        description="A future time for which to show `reserved_mbps` and `active_slices`, "
        "counting bookings. If absent, show them as they are now.",
    )


class Stretch(QueryFields):
    since: Instant | None = Field(
        None,
        description="The start of the period to show, which must not be in the past. If absent, "
        "the period starts now.",
    )
    until: Instant | None = Field(
        None,
        description="The end of the period to show. If absent, the period runs to the last "
        "planned change.",
    )


@router.post(
    "/reports",
    response_model=ReportReceipt,
    responses=problems("invalid_json", "unknown_network", "reports_rejected", "body_too_large"),
)
@allow("operator", "domain-manager")
async def take_reports(
    engine: Running, caller: Caller, network: PathName, body: ReportBatch
) -> Json:
    """Submit a batch of latency reports, from which Slicewise learns and detects outages.

    Each report is accepted or rejected on its own, and the reply is 422 only if all are rejected.
    But if a domain manager includes an end-to-end report, or one for another domain, the whole
    batch is refused with 403. An accepted report is stored durably, and every worker uses it
    within 100 ms.
    """
    items: list[Any] = body.reports
    for item in items if caller.domain else ():
        if isinstance(item, dict):  # only an operator may send an end-to-end report (no domain)
            confined_domain(caller, item.get("domain") or ("" if "slice_id" in item else None))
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
    """List a network's blocks, each with its state, its reservations and its learned latency."""
    filters = query.model_dump() | {"domain": confined_domain(caller, query.domain)}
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
    """Return the bandwidth that active and booked slices reserve on a block, over time."""
    confined_domain(caller, domain)
    return await blocks.over_time(engine, network, domain, block, query.since, query.until)


@router.get(
    "/blocks/{domain}/{block}/particles", responses=problems("unknown_network", "unknown_block")
)
@allow("operator", "viewer", "domain-manager")
async def get_particles(
    engine: Running, caller: Caller, network: PathName, domain: PathName, block: PathName
) -> ParticleSet:
    """Return the learner's weighted guesses (particles) at one block's latency."""
    confined_domain(caller, domain)
    return await blocks.particles(engine, network, domain, block)
