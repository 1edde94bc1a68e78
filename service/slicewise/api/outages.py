"""Routes that declare a block down, and up again."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from slicewise.api.access import Caller, allow, confined_domain, require_an_operator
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
        description="Whether the cause was repaired, so that the block's past outages should no "
        "longer count against it. Only an operator may set this. By default they still count.",
    )


@router.post("/down", response_model=BlockStatus, responses=_PROBLEMS)
@allow("operator", "domain-manager")
async def declare_down(
    engine: Running, caller: Caller, network: PathName, domain: PathName, block: PathName
) -> Json:
    """Declare that a block is down, so that movable slices leave it.

    The outage lasts until the block is declared up, whatever the reports say. The reply is the
    block's status, and the request is safe to repeat.
    """
    confined_domain(caller, domain)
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
    """Declare that a block is up, which ends its outage.

    The outage may have been declared, or inferred from reports. The reply is the block's status,
    and the request is safe to repeat.
    """
    confined_domain(caller, domain)
    if query.forget:
        require_an_operator(caller)
    return await blocks.declare(
        engine, network, domain, block, "repaired" if query.forget else "up"
    )
