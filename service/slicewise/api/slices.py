"""Routes that place, read, change, move, set up and release slices."""

from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from slicewise import limits
from slicewise.api.access import (
    Caller,
    allow,
    confined_domain,
    confined_tenant,
    tenant_of,
    visible_part,
)
from slicewise.api.binding import BoundRoute, PathName, QueryFields, Running
from slicewise.api.replies import also, problems
from slicewise.api.revisions import IF_MATCH, revisions_in, slice_reply
from slicewise.orchestration import changing, listing, setups, slices
from slicewise.orchestration.presenting import Json
from slicewise.schemas.base import Name
from slicewise.schemas.setups import SetupAnswer
from slicewise.schemas.slices import (
    Slice,
    SliceChange,
    SlicePage,
    SliceRequest,
    SliceState,
)

router = APIRouter(prefix="/v1/networks/{network}", tags=["slices"], route_class=BoundRoute)

REFUSALS = ("no_route", "no_capacity", "cannot_promise", "id_conflict", "limit_reached")
_REPLACING = (
    "unknown_network",
    "unknown_slice",
    "no_route",
    "no_capacity",
    "cannot_promise",
    "slice_started",
    "slice_ended",
    "revision_mismatch",
)


class Explaining(QueryFields):
    explain: bool = Field(
        False,
        description="Whether to add an `explanation` to the reply: the best chains that were not "
        "chosen, and the blocks that were ruled out. It is ignored for a tenant.",
    )


class Placing(Explaining):
    dry_run: bool = Field(
        False,
        description="Whether to only try the request: the reply shows what would happen, and "
        "nothing changes.",
    )


class SliceListing(QueryFields):
    state: SliceState | None = Field(
        None,
        description="List only the slices in this state. If absent, list slices in every state, "
        "but bookings only with `include_booked`.",
    )
    domain: str | None = Field(
        None,
        description="List only the slices that cross this domain. If absent, do not filter by "
        "domain.",
    )
    block: str | None = Field(
        None,
        description="List only the slices that pass through this block, given by its name or as "
        "`domain/block`. If absent, do not filter by block.",
    )
    at_risk: bool | None = Field(
        None,
        description="If true, list only the slices that are at risk. If false, list only the "
        "others. If absent, list both.",
    )
    tenant: Name | None = Field(
        None,
        description="List only the slices of the tenant with this name. If absent, list every "
        "slice that the caller may see.",
    )
    search: str = Field(
        "",
        max_length=limits.NAME_LENGTH,
        description="List only the slices whose id contains this text, in upper or lower case. If "
        "absent, do not filter by id.",
    )
    include_booked: bool = Field(
        False,
        description="Whether to also list the slices that have never started: bookings, and "
        "bookings that were released before their start.",
    )
    after: int = Field(
        0,
        ge=0,
        lt=2**53,
        description="The `next` value of the previous page. If absent, return the first page.",
    )
    limit: int = Field(
        100, ge=1, le=limits.PAGE_SIZE, description="The most slices to return in one page."
    )


def slice_path(network: str, slice_id: str) -> str:
    return f"/v1/networks/{_quoted(network)}/slices/{_quoted(slice_id)}"


def _quoted(name: str) -> str:
    return name if name.isascii() and name.isalnum() else quote(name, safe="")


@router.post(
    "/slices",
    status_code=201,
    response_model=Slice,
    responses=also(
        200, Slice, "The result of a dry run, or the slice that this `id` placed before."
    )
    | problems("invalid_json", "unknown_network", "quota_exceeded", *REFUSALS),
)
@allow("operator", "tenant", for_dry_runs=("viewer",))
async def place_slice(
    engine: Running,
    caller: Caller,
    network: PathName,
    body: SliceRequest,
    query: Annotated[Placing, Query()],
    request: Request,
) -> Response:
    """Place a new slice, or book one for later.

    Slicewise chooses a chain of one block from each domain, and reserves the slice's bandwidth on
    those blocks. If no chain will do, the reply is 409 and says why. Give an `id` to make the
    request safe to repeat.
    """
    tenant = tenant_of(caller)
    explain = query.explain and not tenant
    placed, is_new = await slices.place(engine, network, body, tenant, query.dry_run, explain)
    placed = visible_part(caller, placed)
    if not is_new:
        return slice_reply(placed)
    location = f"{request.scope['state']['public_url']}{slice_path(network, placed['id'])}"
    return slice_reply(placed, 201, Location=location)


@router.get("/slices", response_model=SlicePage, responses=problems("unknown_network"))
@allow("operator", "viewer", "domain-manager", "tenant")
async def list_slices(
    engine: Running,
    caller: Caller,
    network: PathName,
    query: Annotated[SliceListing, Query()],
) -> Json:
    """List a network's slices, oldest first, a page at a time.

    A filtered page may be short or empty, so keep reading until `next` is null.
    """
    filters = query.model_dump() | {"domain": confined_domain(caller, query.domain)}
    filters["tenant"] = confined_tenant(caller, query.tenant, query.domain, query.block)
    page = await listing.page(engine, network, **filters, for_the_tenant=caller.role == "tenant")
    return page | {"slices": [visible_part(caller, found) for found in page["slices"]]}


@router.get(
    "/slices/{id}", response_model=Slice, responses=problems("unknown_network", "unknown_slice")
)
@allow("operator", "viewer", "domain-manager", "tenant")
async def get_slice(engine: Running, caller: Caller, network: PathName, id: PathName) -> Response:
    """Return one slice, with its SLA figures and its current chance of meeting its target."""
    return slice_reply(
        visible_part(caller, await slices.get(engine, network, id, tenant_of(caller)))
    )


@router.patch(
    "/slices/{id}",
    response_model=Slice,
    responses=problems("invalid_json", "quota_exceeded", *_REPLACING),
    openapi_extra=IF_MATCH,
)
@allow("operator", "tenant", for_dry_runs=("viewer",))
async def change_slice(
    engine: Running,
    caller: Caller,
    request: Request,
    network: PathName,
    id: PathName,
    body: SliceChange,
    query: Annotated[Placing, Query()],
) -> Response:
    """Change a slice's terms, such as its bandwidth, latency target or lifetime.

    The change is granted in full or not at all. The slice keeps its chain of blocks if that chain
    can meet the new terms. Otherwise it moves if it is `movable`, or else the change is refused.
    """
    tenant, revisions = tenant_of(caller), revisions_in(request)
    explain = query.explain and not tenant
    changed = await changing.change(
        engine, network, id, tenant, body, revisions, query.dry_run, explain
    )
    return slice_reply(visible_part(caller, changed))


class Moving(Explaining):
    dry_run: bool = Field(
        False,
        description="Whether to only try the move: the reply shows where the slice would go, and "
        "nothing changes.",
    )
    to: str | None = Field(
        None,
        max_length=4096,
        description="The blocks to move the slice to, each as `domain/block`, separated by "
        "commas. Slicewise chooses the blocks of any domain that is not named. If absent, it "
        "chooses the best other chain.",
    )


@router.post(
    "/slices/{id}/move",
    response_model=Slice,
    responses=problems(*_REPLACING, "unknown_block"),
    openapi_extra=IF_MATCH,
)
@allow("operator")
async def move_slice(
    engine: Running,
    request: Request,
    network: PathName,
    id: PathName,
    query: Annotated[Moving, Query()],
) -> Response:
    """Move a slice to the best other chain of blocks, or to the blocks named in `to`.

    The slice need not be `movable`. Send `If-Match` so that a repeated request cannot move it
    twice.
    """
    to, revisions = query.to.split(",") if query.to else [], revisions_in(request)
    return slice_reply(
        await changing.move(engine, network, id, revisions, query.explain, to, query.dry_run)
    )


@router.put(
    "/slices/{id}/setup/{domain}",
    status_code=204,
    responses=problems(
        "invalid_json",
        "unknown_network",
        "unknown_slice",
        "unknown_domain",
        "slice_ended",
        "revision_mismatch",
    ),
)
@allow("operator", "domain-manager")
async def answer_setup(
    engine: Running,
    caller: Caller,
    network: PathName,
    id: PathName,
    domain: PathName,
    body: SetupAnswer,
) -> Response:
    """Record that a domain has set a slice up on its equipment, or has failed to.

    A failure puts the slice at risk, and makes a `movable` slice leave the block. The request is
    safe to repeat.
    """
    confined_domain(caller, domain)
    await setups.take(engine, network, id, domain, body)
    return Response(status_code=204)


@router.delete(
    "/slices/{id}",
    status_code=204,
    responses=problems("unknown_network", "unknown_slice", "revision_mismatch"),
    openapi_extra=IF_MATCH,
)
@allow("operator", "tenant")
async def release_slice(
    engine: Running, caller: Caller, request: Request, network: PathName, id: PathName
) -> Response:
    """End a slice or cancel a booking, and free its bandwidth. The request is safe to repeat."""
    await slices.release(engine, network, id, tenant_of(caller), revisions_in(request))
    return Response(status_code=204)
