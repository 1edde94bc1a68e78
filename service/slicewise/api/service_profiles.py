"""Allocate and release slices as 3GPP TS 28.531 does."""

from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from slicewise.api.access import allow
from slicewise.api.binding import BoundRoute, PathName, QueryFields, Running
from slicewise.api.replies import PROFILE_ROOT, json_reply
from slicewise.api.slices import slice_path
from slicewise.errors import SlicewiseError
from slicewise.orchestration import networks, slices
from slicewise.schemas.service_profile import ProfileError, ServiceProfile

router = APIRouter(
    prefix=f"/v1/networks/{{network}}{PROFILE_ROOT}", tags=["3GPP"], route_class=BoundRoute
)

_ERRORS: dict[int | str, dict[str, Any]] = {
    "default": {"model": ProfileError, "description": "An error, in the standard's shape."}
}


class Deallocating(QueryFields):
    networkSliceDN: str | None = Field(None, description="Taken and ignored: the id is enough.")


@router.post("/ServiceProfiles", status_code=201, response_model=str, responses=_ERRORS)
@allow("operator")
async def allocate_service_profile(
    engine: Running, network: PathName, body: ServiceProfile, request: Request
) -> Response:
    """The body of the reply is the profile's URI. `Link` leads to the slice, with its chain."""
    document = await networks.get(engine, network)
    wanted, not_applied = body.to_request(document.max_load_mbps)
    placed, _ = await slices.place(engine, network, wanted, not_applied=not_applied)
    if placed["state"] != "active":  # a 201 would tell of a slice that reserves nothing
        detail = f"Profile {placed['id']!r} was released. Use a new serviceProfileId."
        raise SlicewiseError("id_conflict", detail)
    origin = str(request.scope["state"]["public_url"]) or str(request.base_url).rstrip("/")
    native = slice_path(network, placed["id"])
    root = f"{origin}/v1/networks/{quote(network, safe='')}{PROFILE_ROOT}"
    uri = f"{root}/ServiceProfiles/{quote(placed['id'], safe='')}"
    return json_reply(uri, 201, {"Location": uri, "Link": f'<{origin}{native}>; rel="related"'})


@router.delete("/ServiceProfiles/{id}", status_code=204, responses=_ERRORS)
@allow("operator")
async def deallocate_service_profile(
    engine: Running, network: PathName, id: PathName, query: Annotated[Deallocating, Query()]
) -> Response:
    await slices.release(engine, network, id)
    return Response(status_code=204)
