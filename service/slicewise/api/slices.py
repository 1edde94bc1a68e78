"""Routes for slices and their events."""

from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from slicewise import limits
from slicewise.api.access import Caller, allow, own_domain, own_part
from slicewise.api.binding import BoundRoute, PathName, QueryFields, Running
from slicewise.api.replies import also, json_reply, problems
from slicewise.orchestration import activity, events, slices
from slicewise.orchestration.presenting import Json
from slicewise.schemas.activity import KEPT_S, PERIOD_S, Activity
from slicewise.schemas.slices import EventPage, Slice, SlicePage, SliceRequest, SliceState

router = APIRouter(prefix="/v1/networks/{network}", tags=["slices"], route_class=BoundRoute)

REFUSALS = ("no_capacity", "cannot_promise", "id_conflict", "limit_reached")


class Placing(QueryFields):
    dry_run: bool = Field(False, description="Answer as usual, and change nothing.")


class SliceListing(QueryFields):
    state: SliceState | None = None
    domain: str | None = None
    block: str | None = Field(None, description="A block's name, or `domain/block`.")
    at_risk: bool | None = None
    after: int = Field(0, ge=0, lt=2**53, description="The `next` of the page before.")
    limit: int = Field(100, ge=1, le=limits.PAGE_SIZE)


class Following(QueryFields):
    domain: str | None = None
    after: str = Field(
        "",
        pattern=events.CURSOR_PATTERN,
        description="A cursor; `0` for the very first event; `now` for new ones only. "
        "Empty: from the oldest that is kept.",
    )
    wait_s: float = Field(0, ge=0, le=limits.WAIT_S, description="Wait this long for an event.")
    limit: int = Field(500, ge=1, le=limits.PAGE_SIZE)


class Looking(QueryFields):
    window_s: int = Field(300, ge=PERIOD_S, le=KEPT_S)


def slice_path(network: str, slice_id: str) -> str:
    return f"/v1/networks/{quote(network, safe='')}/slices/{quote(slice_id, safe='')}"


@router.post(
    "/slices",
    status_code=201,
    response_model=Slice,
    responses=also(200, Slice, "A dry run, or a repeat of a known `id`.")
    | problems("invalid_json", "unknown_network", *REFUSALS),
)
@allow("operator", for_dry_runs=("viewer",))
async def place_slice(
    engine: Running,
    network: PathName,
    body: SliceRequest,
    query: Annotated[Placing, Query()],
    request: Request,
) -> Response:
    """Choose a chain of one block from each domain, and reserve the load on it."""
    placed, is_new = await slices.place(engine, network, body, query.dry_run)
    if not is_new:
        return json_reply(placed)
    location = f"{request.scope['state']['public_url']}{slice_path(network, placed['id'])}"
    return json_reply(placed, 201, {"Location": location})


@router.get("/slices", response_model=SlicePage, responses=problems("unknown_network"))
@allow("operator", "viewer", "domain-manager")
async def list_slices(
    engine: Running,
    caller: Caller,
    network: PathName,
    query: Annotated[SliceListing, Query()],
) -> Json:
    """Oldest first. A filtered page may be short or empty: go on until `next` is null."""
    filters = query.model_dump() | {"domain": own_domain(caller, query.domain)}
    page = await slices.page(engine, network, **filters)
    return page | {"slices": [own_part(caller, found) for found in page["slices"]]}


@router.get(
    "/slices/{id}", response_model=Slice, responses=problems("unknown_network", "unknown_slice")
)
@allow("operator", "viewer", "domain-manager")
async def get_slice(engine: Running, caller: Caller, network: PathName, id: PathName) -> Json:
    return own_part(caller, await slices.get(engine, network, id))


@router.delete(
    "/slices/{id}", status_code=204, responses=problems("unknown_network", "unknown_slice")
)
@allow("operator")
async def release_slice(engine: Running, network: PathName, id: PathName) -> Response:
    """Free the slice's capacity. Safe to repeat."""
    await slices.release(engine, network, id)
    return Response(status_code=204)


@router.get(
    "/events",
    response_model=EventPage,
    responses=problems("unknown_network", "unknown_domain", "cursor_expired"),
)
@allow("operator", "viewer", "domain-manager")
async def follow_events(
    engine: Running, caller: Caller, network: PathName, query: Annotated[Following, Query()]
) -> Json:
    """Placements and releases in order. This is how a domain manager learns of its slices."""
    filters = query.model_dump() | {"domain": own_domain(caller, query.domain)}
    page = await events.follow(engine, network, **filters)
    for event in page["events"]:
        event["slice"] = own_part(caller, event["slice"])
    return page


@router.get("/activity", responses=problems("unknown_network"))
@allow("operator", "viewer")
async def get_activity(
    engine: Running, network: PathName, query: Annotated[Looking, Query()]
) -> Activity:
    """Slices placed and refused over time, and their targets beside what was delivered."""
    return await activity.recent(engine, network, query.window_s)
