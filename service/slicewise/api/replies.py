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

log = logging.getLogger(__name__)

PROBLEM_JSON = "application/problem+json"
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
    body = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "code": error.code,
        "detail": error.detail,
        **error.extra,
    }
    return Response(to_json(body), status, _HEADERS_BY_STATUS.get(status), PROBLEM_JSON)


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
