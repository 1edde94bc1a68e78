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
    dry_run: bool = Field(False, description="Only say what would happen.")


@router.post(
    "/what-if",
    response_model=Consequences,
    responses=problems("unknown_network", "unknown_block", "invalid_json"),
)
@allow("operator", "viewer")
async def foretell(engine: Running, network: PathName, body: Scenario) -> Response:
    """Say what an outage or a drain would do to the slices. It changes nothing."""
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
    """Disable a block, and move its slices and bookings, movable or not. Safe to repeat."""
    if query.dry_run:
        scenario = Scenario(drained=[block_key(domain, block)])
        return json_reply(await what_if.foretell(engine, network, scenario))
    return json_reply(await draining.drain(engine, network, domain, block))


@router.post("/blocks/{domain}/{block}/undrain", status_code=204, responses=_PROBLEMS)
@allow("operator")
async def undrain_block(
    engine: Running, network: PathName, domain: PathName, block: PathName
) -> Response:
    """Enable a block again. The movable slices that a drain moved away return. Safe to repeat."""
    await draining.set_enabled(engine, network, domain, block, enabled=True)
    return Response(status_code=204)
