"""JSON replies, RFC 9457 errors, and their descriptions in OpenAPI."""

import logging
from collections import defaultdict
from http import HTTPStatus
from typing import Any

from fastapi import Request, Response
from pydantic_core import to_json
from starlette.exceptions import HTTPException
from starlette.types import Scope

from slicewise.errors import STATUS_BY_CODE, SlicewiseError
from slicewise.schemas.service_profile import ProfileError

log = logging.getLogger(__name__)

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


def json_reply(content: Any, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(to_json(content), status, headers, "application/json")


def error_reply(scope: Scope, error: SlicewiseError) -> Response:
    scope["state"]["error_code"] = error.code
    status = error.status or 500
    if scope["path"].split("/")[4:5] == [PROFILE_ROOT.split("/")[1]]:
        return _profile_error_reply(error, 400 if status == 422 else status)
    body = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "code": error.code,
        "detail": error.detail,
        **error.extra,
    }
    return Response(to_json(body), status, _HEADERS_BY_STATUS.get(status), PROBLEM_JSON)


def _profile_error_reply(error: SlicewiseError, status: int) -> Response:
    """The 3GPP routes have the standard's shape of error, and its status for a bad body."""
    attributes = error.extra.get("fields", ["serviceProfileId"] * (error.code == "id_conflict"))
    body = ProfileError(
        type=_PROFILE_ERROR_TYPES.get(status, "APPLICATION_LAYER_ERROR"),
        status=str(status),
        title=error.detail,
        reason="NEW_ATTRIBUTE_VALUE_INVALID"
        if attributes and status == 400
        else error.code.upper(),
        badAttributes=attributes,
    )
    return json_reply(body, status, _HEADERS_BY_STATUS.get(status))


def also(status: int, model: type, description: str) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI response for a second kind of success."""
    return {status: {"model": model, "description": description}}


def problems(*codes: str) -> dict[int | str, dict[str, Any]]:
    """OpenAPI responses for these error codes, and for those that any route may give."""
    by_status = defaultdict(list)
    if "invalid_json" in codes:
        codes += ("body_too_large", "request_timeout")
    for code in dict.fromkeys((*codes, *_EVERYWHERE)):
        by_status[STATUS_BY_CODE[code]].append(f"`{code}`")
    content = {PROBLEM_JSON: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {
        status: {"description": ", ".join(names), "content": content}
        for status, names in sorted(by_status.items())
    }


async def on_error(request: Request, error: Exception) -> Response:
    if isinstance(error, SlicewiseError):
        return error_reply(request.scope, error)
    if not isinstance(error, HTTPException):
        log.error("a request failed", exc_info=error)
        detail = "Slicewise failed on this request. The cause is in its log."
        return error_reply(request.scope, SlicewiseError("internal_error", detail))
    code = "method_not_allowed" if error.status_code == 405 else "not_found"
    detail = f"No route takes {request.method} {request.scope['path']!r:.200}. /docs lists them."
    reply = error_reply(request.scope, SlicewiseError(code, detail, error.status_code))
    reply.headers.update(error.headers or {})
    return reply
