"""Routes for planned work: ask what an outage would do, and drain a block."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import Field

from slicewise.api.access import allow
from slicewise.api.binding import BoundRoute, PathName, QueryFields, Running
from slicewise.api.replies import json_reply, problems
from slicewise.orchestration import draining, what_if
from slicewise.schemas.base import block_key
from slicewise.schemas.what_if import Consequences, Scenario

router = APIRouter(prefix="/v1/networks/{network}", tags=["planning"], route_class=BoundRoute)

_PROBLEMS = problems("unknown_network", "unknown_block")


class Draining(QueryFields):
    dry_run: bool = Field(
        False,
        description="Whether to only try the drain: the reply shows what would happen to the "
        "slices, and nothing changes.",
    )


@router.post(
    "/what-if",
    response_model=Consequences,
    responses=problems("unknown_network", "unknown_block", "invalid_json"),
)
@allow("operator", "viewer")
async def foretell(engine: Running, network: PathName, body: Scenario) -> Response:
    """Predict what an outage or a drain would do to the slices, without changing anything."""
    return json_reply(await what_if.foretell(engine, network, body))


@router.post("/blocks/{domain}/{block}/drain", response_model=Consequences, responses=_PROBLEMS)
@allow("operator")
async def drain_block(
    engine: Running,
    network: PathName,
    domain: PathName,
    block: PathName,
    query: Annotated[Draining, Query()],
) -> Response:
    """Take a block out of service: disable it, and move its slices and bookings off it.

    Slices are moved even if they are not `movable`. A slice with nowhere to go stays, and is listed
    as `stranded`. The request is safe to repeat.
    """
    if query.dry_run:
        scenario = Scenario(drained=[block_key(domain, block)])
        return json_reply(await what_if.foretell(engine, network, scenario))
    return json_reply(await draining.drain(engine, network, domain, block))


@router.post("/blocks/{domain}/{block}/undrain", status_code=204, responses=_PROBLEMS)
@allow("operator")
async def undrain_block(
    engine: Running, network: PathName, domain: PathName, block: PathName
) -> Response:
    """Put a drained block back into service.

    The movable slices that the drain moved away return, and the others stay where they are. The
    request is safe to repeat.
    """
    await draining.set_enabled(engine, network, domain, block, enabled=True)
    return Response(status_code=204)
