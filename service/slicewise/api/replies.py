"""JSON replies, RFC 9457 errors, and their descriptions in OpenAPI."""

from collections import defaultdict
from http import HTTPStatus
from typing import Any

from fastapi import Response
from pydantic_core import to_json
from starlette.types import Scope

from slicewise.errors import STATUS_BY_CODE, SlicewiseError
from slicewise.schemas.service_profile import ProfileError

PROBLEM_JSON = "application/problem+json"
PROFILE_ROOT = "/NSProvMnS/v1"
_PROFILE_ERROR_TYPES = {
    400: "VALIDATION_ERROR",
    403: "MODIFICATION_NOT_ALLOWED",
    404: "IE_NOT_FOUND",
    413: "SERVER_LIMITATION",
    503: "SERVICE_DISABLED",
}
_HEADERS_BY_STATUS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}
_EVERYWHERE = (
    "unauthorized",
    "forbidden",
    "not_found",
    "invalid_request",
    "store_unavailable",
    "store_too_new",
    "overloaded",
)


class ErrorWithHeaders(SlicewiseError):
    def __init__(self, code: str, detail: str, headers: dict[str, str]) -> None:
        super().__init__(code, detail)
        self.headers = headers


def json_reply(content: Any, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(to_json(content), status, headers, "application/json")


def error_reply(scope: Scope, error: SlicewiseError) -> Response:
    scope["state"]["error_code"] = error.code
    status = error.status or 500
    headers = (
        error.headers if isinstance(error, ErrorWithHeaders) else _HEADERS_BY_STATUS.get(status)
    )
    if scope["path"].split("/")[4:5] == [PROFILE_ROOT.split("/")[1]]:
        status = 400 if status == 422 else status
        return json_reply(_profile_error(error, status), status, headers)
    body = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "code": error.code,
        "detail": error.detail,
        **error.extra,
    }
    return Response(to_json(body), status, headers, PROBLEM_JSON)


def _profile_error(error: SlicewiseError, status: int) -> ProfileError:
    """The 3GPP routes have the standard's shape of error, and its status for a bad body."""
    attributes = error.extra.get("fields", ["serviceProfileId"] * (error.code == "id_conflict"))
    return ProfileError(
        type=_PROFILE_ERROR_TYPES.get(status, "APPLICATION_LAYER_ERROR"),
        status=str(status),
        title=error.detail,
        reason="NEW_ATTRIBUTE_VALUE_INVALID"
        if attributes and status == 400
        else error.code.upper(),
        badAttributes=attributes,
    )


def also(status: int, model: type, description: str) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI response for a second kind of success."""
    return {status: {"model": model, "description": description}}


def problems(*codes: str) -> dict[int | str, dict[str, Any]]:
    """OpenAPI responses for these error codes, and for those that any route may give."""
    by_status = defaultdict(list)
    if "invalid_json" in codes or "invalid_snapshot" in codes:
        codes += ("body_too_large", "request_timeout", "invalid_encoding", "unsupported_encoding")
    for code in dict.fromkeys((*codes, *_EVERYWHERE)):
        by_status[STATUS_BY_CODE[code]].append(f"`{code}`")
    content = {PROBLEM_JSON: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {
        status: {"description": ", ".join(names), "content": content}
        for status, names in sorted(by_status.items())
    }
