"""Routes that declare a block down, and up again."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from slicewise.api.access import Caller, allow, own_domain, require_an_operator
from slicewise.api.binding import BoundRoute, PathName, QueryFields, Running
from slicewise.api.replies import problems
from slicewise.orchestration import blocks
from slicewise.orchestration.presenting import Json
from slicewise.schemas import BlockStatus

router = APIRouter(
    prefix="/v1/networks/{network}/blocks/{domain}/{block}",
    tags=["outages"],
    route_class=BoundRoute,
)

_PROBLEMS = problems("unknown_network", "unknown_block")


class Recovering(QueryFields):
    forget: bool = Field(
        False,
        description="The cause was repaired, so past outages no longer count. Operators only.",
    )


@router.post("/down", response_model=BlockStatus, responses=_PROBLEMS)
@allow("operator", "domain-manager")
async def declare_down(
    engine: Running, caller: Caller, network: PathName, domain: PathName, block: PathName
) -> Json:
    """Declare an outage, which lasts until `up`. Movable slices leave. Safe to repeat."""
    own_domain(caller, domain)
    return await blocks.declare(engine, network, domain, block, "down")


@router.post("/up", response_model=BlockStatus, responses=_PROBLEMS)
@allow("operator", "domain-manager")
async def declare_up(
    engine: Running,
    caller: Caller,
    network: PathName,
    domain: PathName,
    block: PathName,
    query: Annotated[Recovering, Query()],
) -> Json:
    """End an outage, whether it was declared or inferred. Safe to repeat."""
    own_domain(caller, domain)
    if query.forget:
        require_an_operator(caller)
    return await blocks.declare(
        engine, network, domain, block, "repaired" if query.forget else "up"
    )
