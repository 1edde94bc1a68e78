"""Allocate and release slices as 3GPP TS 28.531 does."""

from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from slicewise.api.access import Caller, allow, tenant_of, visible_part
from slicewise.api.binding import BoundRoute, PathName, QueryFields, Running
from slicewise.api.replies import json_reply
from slicewise.api.slices import slice_path
from slicewise.api.standard_errors import PROFILE_ROOT
from slicewise.engine import SliceRecord
from slicewise.errors import SlicewiseError
from slicewise.orchestration import networks, slices
from slicewise.schemas.service_profile import ProfileError, ServiceProfile
from slicewise.schemas.service_profile_terms import translate

_ERRORS: dict[int | str, dict[str, Any]] = {
    "default": {"model": ProfileError, "description": "An error, in 3GPP's format."}
}

router = APIRouter(
    prefix=f"/v1/networks/{{network}}{PROFILE_ROOT}",
    tags=["3GPP"],
    route_class=BoundRoute,
    responses=_ERRORS,
)


class Deallocating(QueryFields):
    networkSliceDN: str | None = Field(
        None,
        description="The slice's distinguished name in 3GPP. It is accepted and ignored, because "
        "the id identifies the slice.",
    )


# The standard's prose has the singular, and its OpenAPI file the plural.
@router.post("/ServiceProfiles", status_code=201, response_model=str)
@router.post("/ServiceProfile", status_code=201, response_model=str, name="allocate_as_in_prose")
@allow("operator", "tenant")
async def allocate_service_profile(
    engine: Running, caller: Caller, network: PathName, body: ServiceProfile, request: Request
) -> Response:
    """Allocate a slice for a 3GPP ServiceProfile (TS 28.531).

    The reply's body is the profile's URI. Its `Link` header leads to the slice, which shows the
    chosen blocks and, in `not_applied`, the attributes that were ignored.
    """
    wanted, not_applied = translate(body, await networks.get(engine, network))
    kept: SliceRecord = {"not_applied": not_applied} if not_applied else {}
    placed, _ = await slices.place(engine, network, wanted, tenant_of(caller), origin=kept)
    profile_id = visible_part(caller, placed)["id"]
    if placed["state"] != "active":  # a 201 would tell of a slice that reserves nothing
        detail = f"Profile {profile_id!r} was released. Use a new serviceProfileId."
        raise SlicewiseError("id_conflict", detail)
    origin = str(request.scope["state"]["public_url"]) or str(request.base_url).rstrip("/")
    root = f"{origin}/v1/networks/{quote(network, safe='')}{PROFILE_ROOT}"
    resource = "ServiceProfiles/" if request.scope["path"].endswith("s") else "ServiceProfile="
    uri = f"{root}/{resource}{quote(profile_id, safe='')}"
    link = f'<{origin}{slice_path(network, profile_id)}>; rel="related"'
    return json_reply(uri, 201, {"Location": uri, "Link": link})


@router.delete("/ServiceProfiles/{id}", status_code=204)
@router.delete("/ServiceProfile={id}", status_code=204, name="deallocate_as_in_prose")
@allow("operator", "tenant")
async def deallocate_service_profile(
    engine: Running,
    caller: Caller,
    network: PathName,
    id: PathName,
    query: Annotated[Deallocating, Query()],
) -> Response:
    """Release the slice of a 3GPP ServiceProfile. The request is safe to repeat."""
    await slices.release(engine, network, id, tenant_of(caller))
    return Response(status_code=204)
