"""Put errors into the formats of 3GPP and CAMARA.

The request's path chooses the format, so even a request that matches no route, such as one with a
wrong method, gets its standard's format.
"""

import re

from starlette.types import Scope

from slicewise.errors import OutOfRange, SlicewiseError
from slicewise.schemas.camara import ErrorInfo
from slicewise.schemas.service_profile import ProfileError

PROFILE_ROOT = "/NSProvMnS/v1"
CAMARA_ROOT = "/network-slice-booking/v0.2rc1"

_PROFILE_ERROR_TYPES = {
    400: "VALIDATION_ERROR",
    403: "MODIFICATION_NOT_ALLOWED",
    404: "IE_NOT_FOUND",
    413: "SERVER_LIMITATION",
    429: "SERVER_LIMITATION",
    503: "SERVICE_DISABLED",
}

# CAMARA's conformance scenarios compare some of these messages word for word: do not reword them.
_INVALID = (
    400,
    "INVALID_ARGUMENT",
    "Client specified an invalid argument, request body or query param.",
)
_OUT_OF_RANGE = (400, "OUT_OF_RANGE", "Client specified an invalid range.")
_NOT_FOUND = (404, "NOT_FOUND", "The specified resource is not found.")
_INSUFFICIENT = (
    422,
    "NETWORK_SLICE_BOOKING.RESOURCES_INSUFFICIENT",
    "The left resources are not sufficient for the requested slice resources.",
)
_CAMARA_ERRORS = {
    **dict.fromkeys(("invalid_request", "invalid_json", "invalid_encoding"), _INVALID),
    **dict.fromkeys(("body_too_large", "unsupported_encoding", "request_timeout"), _INVALID),
    **dict.fromkeys(("not_found", "unknown_network", "unknown_slice"), _NOT_FOUND),
    **dict.fromkeys(("no_capacity", "cannot_promise", "limit_reached"), _INSUFFICIENT),
    "unauthorized": (401, "UNAUTHENTICATED", "The request has no valid token."),
    "forbidden": (403, "PERMISSION_DENIED", "This token may not do that."),
    "method_not_allowed": (405, "METHOD_NOT_ALLOWED", "The resource does not take this method."),
    "no_route": (
        422,
        "NETWORK_SLICE_BOOKING.SERVICEAREA_NOT_SUPPORTED",
        "The requested service area is not supported.",
    ),
    "quota_exceeded": (429, "QUOTA_EXCEEDED", "Out of resource quota."),
    "rate_limited": (429, "TOO_MANY_REQUESTS", "Rate limit reached."),
    "internal_error": (500, "INTERNAL", "The server failed."),
}
_UNAVAILABLE = (503, "UNAVAILABLE", "The service cannot answer now.")
_is_correlator = re.compile(rb"[-\w:;./<>{}]{0,256}").fullmatch


def _is_under(root: str, scope: Scope) -> bool:
    return bool(scope["path"].split("/")[4:5] == root.split("/")[1:2])


def correlator_in(scope: Scope) -> bytes | None:
    """Return the `x-correlator` header if it is valid and the path is CAMARA's, or else None."""
    given: bytes | None = dict(scope["headers"]).get(b"x-correlator")
    is_valid = given is not None and _is_correlator(given)
    return given if is_valid and _is_under(CAMARA_ROOT, scope) else None


def standard_error(scope: Scope, error: SlicewiseError) -> ErrorInfo | ProfileError | None:
    """Return the error in the format of the path's standard, or None for a native path."""
    if _is_under(PROFILE_ROOT, scope):
        return _profile_error(error)
    return _camara_error(error) if _is_under(CAMARA_ROOT, scope) else None


def _profile_error(error: SlicewiseError) -> ProfileError:
    status = 400 if error.status == 422 else error.status or 500
    attributes = error.extra.get("fields", ["serviceProfileId"] * (error.code == "id_conflict"))
    is_invalid = attributes and status == 400
    return ProfileError(
        type=_PROFILE_ERROR_TYPES.get(status, "APPLICATION_LAYER_ERROR"),
        status=str(status),
        title=error.detail,
        reason="NEW_ATTRIBUTE_VALUE_INVALID" if is_invalid else error.code.upper(),
        badAttributes=attributes,
    )


def _camara_error(error: SlicewiseError) -> ErrorInfo:
    status, code, message = _CAMARA_ERRORS.get(error.code, _UNAVAILABLE)
    detail = error.detail
    if is_the_start := error.extra.get("fields") == ["starts_at"]:
        detail = detail.replace("starts_at", "startDate").replace("ttl_s", "endDate")
    if is_the_start or isinstance(error, OutOfRange):
        status, code, message = _OUT_OF_RANGE
    return ErrorInfo(status=status, code=code, message=message, detail=detail)
