"""Book, read and delete slices as CAMARA's Network Slice Booking API does."""

import re
from typing import Any

from fastapi import APIRouter, Request, Response

from slicewise.api.access import Caller, allow, tenant_of
from slicewise.api.binding import BoundRoute, PathName, Running
from slicewise.api.replies import json_reply
from slicewise.api.standard_errors import CAMARA_ROOT, correlator_in
from slicewise.engine import Engine, SliceRecord, Tenant
from slicewise.errors import SlicewiseError
from slicewise.orchestration import networks, slices
from slicewise.orchestration.presenting import Json
from slicewise.orchestration.tenancy import new_uuid
from slicewise.schemas.camara import ErrorInfo, SliceAttributes, SliceInfo
from slicewise.schemas.times import from_ms

_ERRORS: dict[int | str, dict[str, Any]] = {
    "default": {"model": ErrorInfo, "description": "An error, in CAMARA's format."}
}
_is_uuid = re.compile(r"(?i)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}").fullmatch

router = APIRouter(
    prefix=f"/v1/networks/{{network}}{CAMARA_ROOT}",
    tags=["CAMARA"],
    route_class=BoundRoute,
    responses=_ERRORS,
)


@router.post("/slices", status_code=201, response_model=SliceInfo)
@allow("operator", "tenant")
async def create_booking(
    engine: Running, caller: Caller, request: Request, network: PathName, body: SliceAttributes
) -> Response:
    """Book a slice through the CAMARA Network Slice Booking API.

    Every call books a new slice, so the request is not safe to repeat. The slice's `reliability`
    and `movable` come from the `camara` settings in the network's document.
    """
    _check_correlator(request)
    slice_id = new_uuid(tenant := tenant_of(caller))
    wanted = body.to_request(await networks.get(engine, network), slice_id)
    origin: SliceRecord = {"booked_as": body.model_dump_json(exclude_unset=True)}
    await slices.place(engine, network, wanted, tenant, origin=origin)
    return json_reply(body.model_dump(exclude_unset=True) | {"sliceId": slice_id}, 201)


@router.get("/slices/{id}", response_model=SliceInfo)
@allow("operator", "viewer", "tenant")
async def get_booking(
    engine: Running, caller: Caller, request: Request, network: PathName, id: PathName
) -> Json:
    """Return a slice that was booked through CAMARA.

    The area and the QoS profile are as they were booked, and the period is as it is now. A slice
    that has ended gets 404.
    """
    _check_correlator(request)
    record = await _booking(engine, network, id, tenant_of(caller))
    if "ended_ms" in record:
        raise SlicewiseError("unknown_slice", f"The slice is {record['state']}.")
    booked = SliceAttributes.model_validate_json(record["booked_as"])
    shown = booked.model_dump(exclude_unset=True) | {"sliceId": record["id"]}
    period_ms = record.get("starts_ms", record["created_ms"]), record.get("expires_ms")
    if period_ms != booked.period_ms():
        dates = zip(("startDate", "endDate"), period_ms, strict=True)
        shown["serviceTime"] = {name: from_ms(at_ms) for name, at_ms in dates if at_ms}
    return shown


@router.delete("/slices/{id}", status_code=204)
@allow("operator", "tenant")
async def delete_booking(
    engine: Running, caller: Caller, request: Request, network: PathName, id: PathName
) -> Response:
    """Release a slice that was booked through CAMARA. The request is safe to repeat."""
    _check_correlator(request)
    record = await _booking(engine, network, id, tenant := tenant_of(caller))
    await slices.release(engine, network, record["id"], tenant)
    return Response(status_code=204)


async def _booking(
    engine: Engine, network: str, slice_id: str, tenant: Tenant | None
) -> SliceRecord:
    """Return a slice's record. Raise `unknown_slice` unless it was booked through CAMARA."""
    if not _is_uuid(slice_id):
        raise SlicewiseError("invalid_request", "A sliceId is a UUID.")
    _, record = await slices.read(engine, network, slice_id.lower(), tenant)
    if "booked_as" not in record:
        raise SlicewiseError("unknown_slice", "That slice was not booked through this API.")
    return record


def _check_correlator(request: Request) -> None:
    if "x-correlator" in request.headers and correlator_in(request.scope) is None:
        detail = "x-correlator holds up to 256 letters, digits and characters of -_:;./<>{}"
        raise SlicewiseError("invalid_request", detail)
