"""Routes for slices and their events."""

from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from slicewise import limits
from slicewise.api.access import (
    Caller,
    allow,
    own_domain,
    own_move,
    own_part,
    own_tenant,
    tenant_of,
)
from slicewise.api.binding import BoundRoute, PathName, QueryFields, Running
from slicewise.api.replies import also, problems
from slicewise.api.revisions import IF_MATCH, revisions_in, slice_reply
from slicewise.orchestration import activity, changing, events, listing, setups, slices
from slicewise.orchestration.presenting import Json
from slicewise.schemas.activity import KEPT_S, PERIOD_S, Activity
from slicewise.schemas.base import Name
from slicewise.schemas.setups import SetupAnswer
from slicewise.schemas.slices import (
    MixedEventPage,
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
    explain: bool = Field(False, description="Add the best other chains, and what was ruled out.")


class Placing(Explaining):
    dry_run: bool = Field(False, description="Answer as usual, and change nothing.")


class SliceListing(QueryFields):
    state: SliceState | None = Field(None, description="Only the slices in this state.")
    domain: str | None = Field(None, description="Only the slices that cross this domain.")
    block: str | None = Field(None, description="A block's name, or `domain/block`.")
    at_risk: bool | None = Field(
        None, description="Only the slices that are at risk, or only the others."
    )
    tenant: Name | None = Field(None, description="Only this tenant's slices.")
    search: str = Field(
        "", max_length=limits.NAME_LENGTH, description="Part of an id, in any case."
    )
    include_booked: bool = Field(False, description="Also the slices that have never started.")
    after: int = Field(0, ge=0, lt=2**53, description="The `next` of the page before.")
    limit: int = Field(100, ge=1, le=limits.PAGE_SIZE, description="The most in one page.")


class Following(QueryFields):
    domain: str | None = Field(None, description="Only the events that concern this domain.")
    after: str = Field(
        "",
        pattern=events.CURSOR_PATTERN,
        description="A cursor; `0` for the very first event; `now` for new ones only; `latest` for "
        "the last `limit`. Empty: from the oldest that is kept.",
    )
    include_booked: bool = Field(
        False, description="Also what happens to slices before they start."
    )
    include_blocks: bool = Field(
        False, description="Also `block_down` and `block_up`, which have no slice. Not for tenants."
    )
    wait_s: float = Field(0, ge=0, le=limits.WAIT_S, description="Wait this long for an event.")
    limit: int = Field(500, ge=1, le=limits.PAGE_SIZE, description="The most events to look at.")


class Looking(QueryFields):
    window_s: int = Field(300, ge=PERIOD_S, le=KEPT_S, description="How far back to look.")


def slice_path(network: str, slice_id: str) -> str:
    return f"/v1/networks/{_quoted(network)}/slices/{_quoted(slice_id)}"


def _quoted(name: str) -> str:
    return name if name.isascii() and name.isalnum() else quote(name, safe="")


@router.post(
    "/slices",
    status_code=201,
    response_model=Slice,
    responses=also(200, Slice, "A dry run, or a repeat of a known `id`.")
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
    """Choose a chain of one block from each domain, and reserve the load on it."""
    tenant = tenant_of(caller)
    explain = query.explain and not tenant
    placed, is_new = await slices.place(engine, network, body, tenant, query.dry_run, explain)
    placed = own_part(caller, placed)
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
    """Oldest first. A filtered page may be short or empty: go on until `next` is null."""
    filters = query.model_dump() | {"domain": own_domain(caller, query.domain)}
    filters["tenant"] = own_tenant(caller, query.tenant, query.domain, query.block)
    page = await listing.page(engine, network, **filters, for_the_tenant=caller.role == "tenant")
    return page | {"slices": [own_part(caller, found) for found in page["slices"]]}


@router.get(
    "/slices/{id}", response_model=Slice, responses=problems("unknown_network", "unknown_slice")
)
@allow("operator", "viewer", "domain-manager", "tenant")
async def get_slice(engine: Running, caller: Caller, network: PathName, id: PathName) -> Response:
    """With its account, and its chance as of now."""
    return slice_reply(own_part(caller, await slices.get(engine, network, id, tenant_of(caller))))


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
    """Whole or not at all. It keeps its chain if that will do, or else must be `movable`."""
    tenant, revisions = tenant_of(caller), revisions_in(request)
    explain = query.explain and not tenant
    changed = await changing.change(
        engine, network, id, tenant, body, revisions, query.dry_run, explain
    )
    return slice_reply(own_part(caller, changed))


class Moving(Explaining):
    dry_run: bool = Field(False, description="Only say where it would go.")
    to: str | None = Field(
        None,
        max_length=4096,
        description="Blocks as `domain/block`, with commas between. In their domains, the slice "
        "takes no others.",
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
    """Move it to the best other chain. Send `If-Match`, and a repeat cannot move it twice."""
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
    """Say that a domain has set the slice up, or has failed to. Safe to repeat."""
    own_domain(caller, domain)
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
    """Free the slice's capacity. Safe to repeat."""
    await slices.release(engine, network, id, tenant_of(caller), revisions_in(request))
    return Response(status_code=204)


@router.get(
    "/events",
    response_model=MixedEventPage,
    responses=problems("unknown_network", "unknown_domain", "cursor_expired"),
)
@allow("operator", "viewer", "domain-manager", "tenant")
async def follow_events(
    engine: Running, caller: Caller, network: PathName, query: Annotated[Following, Query()]
) -> Json:
    """What happens to slices, in order. This is how a domain manager learns of its slices."""
    filters = query.model_dump() | {"domain": own_domain(caller, query.domain)}
    tenant = own_tenant(caller, None, query.domain)
    page = await events.follow(engine, network, **filters, tenant=tenant)
    for event in page["events"]:
        event["slice"] = event["slice"] and own_part(caller, event["slice"])
        if "previous_chain" in event:
            event |= own_move(caller, event)
    return page


@router.get("/activity", responses=problems("unknown_network"))
@allow("operator", "viewer")
async def get_activity(
    engine: Running, network: PathName, query: Annotated[Looking, Query()]
) -> Activity:
    """Slices placed and refused over time, and their targets beside what was delivered."""
    return await activity.recent(engine, network, query.window_s)
