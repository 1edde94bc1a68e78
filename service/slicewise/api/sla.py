"""Routes for SLA reports, and for a slice's recent history."""

import re
from datetime import date
from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import BeforeValidator, Field

from slicewise import limits
from slicewise.api.access import Caller, allow, confined_tenant, tenant_of
from slicewise.api.binding import BoundRoute, PathName, QueryFields, Running
from slicewise.api.replies import problems
from slicewise.orchestration import sla
from slicewise.orchestration.presenting import Json
from slicewise.schemas.base import Name
from slicewise.schemas.sla import SlaPage, SliceHistory

router = APIRouter(prefix="/v1/networks/{network}", tags=["slices"], route_class=BoundRoute)


def _check_day(text: Any) -> Any:
    if not re.fullmatch(r"[1-9]\d{3}-\d\d-\d\d", str(text)):
        raise ValueError("a day is written like 2030-01-31, with no time")
    return text


Day = Annotated[date, BeforeValidator(_check_day)]


class Reporting(QueryFields):
    since: Day | None = Field(
        None,
        alias="from",
        description="The first UTC day of the period, such as `2030-01-01`. If absent, the period "
        "starts on the first day of the month in which it ends.",
    )
    to: Day | None = Field(
        None,
        description="The UTC day after the period's last day, such as `2030-02-01`. If absent, "
        "the period runs to the end of today.",
    )
    tenant: Name | None = Field(
        None,
        description="Report only on the slices of the tenant with this name. If absent, report on "
        "every slice that the caller may see.",
    )
    after: str = Field(
        "",
        max_length=2000,
        description="The `next` value of the previous page. If absent, return the first page.",
    )
    limit: int = Field(
        500, ge=1, le=limits.PAGE_SIZE, description="The most rows to return in one page."
    )


@router.get("/sla", response_model=SlaPage, responses=problems("unknown_network"))
@allow("operator", "viewer", "tenant")
async def report_slas(
    engine: Running, caller: Caller, network: PathName, query: Annotated[Reporting, Query()]
) -> Json:
    """Report whether each slice's SLA was met over a period of days.

    There is one row for each slice and each pair of latency target and reliability that the slice
    had. A page may be short or empty, so keep reading until `next` is null.
    """
    tenant = confined_tenant(caller, query.tenant)
    page = await sla.page(engine, network, query.since, query.to, tenant, query.after, query.limit)
    for row in page["rows"] if caller.role == "tenant" else ():
        row["slice_id"] = row["own_id"]
    return page


@router.get(
    "/slices/{id}/history",
    response_model=SliceHistory,
    responses=problems("unknown_network", "unknown_slice"),
)
@allow("operator", "viewer", "tenant")
async def get_history(engine: Running, caller: Caller, network: PathName, id: PathName) -> Json:
    """Return a slice's latency and misses over its last few hours, as a series of points."""
    return await sla.history(engine, network, id, tenant_of(caller))
