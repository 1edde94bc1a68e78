"""Routes for reports, and for what has been learned from them."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from slicewise.api.binding import BoundRoute, PathName, QueryFields, Running
from slicewise.api.replies import problems
from slicewise.orchestration import blocks, reports
from slicewise.orchestration.slices import Json
from slicewise.schemas import BlockList, ParticleSet, ReportReceipt
from slicewise.schemas.base import LoadMbps
from slicewise.schemas.reports import ReportBatch

router = APIRouter(prefix="/v1/networks/{network}", tags=["learning"], route_class=BoundRoute)


class BlockListing(QueryFields):
    domain: str | None = None
    block: str | None = None
    load_mbps: LoadMbps | None = Field(None, description="Estimate at this one load.")


@router.post(
    "/reports",
    response_model=ReportReceipt,
    responses=problems("invalid_json", "unknown_network", "reports_rejected", "body_too_large"),
)
async def take_reports(orchestrator: Running, network: PathName, body: ReportBatch) -> Json:
    """Once accepted, a report is durable, and every worker uses it within 100 ms."""
    return await reports.take(orchestrator, network, body.reports)


@router.get("/blocks", responses=problems("unknown_network", "unknown_domain"))
async def list_blocks(
    orchestrator: Running, network: PathName, query: Annotated[BlockListing, Query()]
) -> BlockList:
    return await blocks.describe(orchestrator, network, query.domain, query.block, query.load_mbps)


@router.get(
    "/blocks/{domain}/{block}/particles", responses=problems("unknown_network", "unknown_block")
)
async def get_particles(
    orchestrator: Running, network: PathName, domain: PathName, block: PathName
) -> ParticleSet:
    return await blocks.particles(orchestrator, network, domain, block)
