"""JSON replies, RFC 9457 errors, and their descriptions in OpenAPI."""

from collections import defaultdict
from http import HTTPStatus
from typing import Any

from fastapi import Request, Response
from pydantic_core import to_json
from starlette.exceptions import HTTPException

from slicewise.errors import STATUS_BY_CODE, SlicewiseError

PROBLEM_JSON = "application/problem+json"
_HEADERS_BY_STATUS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}
_EVERYWHERE = ("invalid_request", "store_unavailable", "store_too_new", "overloaded")


def json_reply(content: Any, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(to_json(content), status, headers, "application/json")


def problem_reply(error: SlicewiseError) -> Response:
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
    for code in (*codes, *_EVERYWHERE):
        by_status[STATUS_BY_CODE[code]].append(f"`{code}`")
    content = {PROBLEM_JSON: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {
        status: {"description": ", ".join(names), "content": content}
        for status, names in sorted(by_status.items())
    }


async def on_error(request: Request, error: Exception) -> Response:
    if isinstance(error, SlicewiseError):
        return problem_reply(error)
    if not isinstance(error, HTTPException):
        detail = "Slicewise failed on this request. The cause is in its log."
        return problem_reply(SlicewiseError("internal_error", detail))
    code = "method_not_allowed" if error.status_code == 405 else "not_found"
    detail = f"No route takes {request.method} {request.scope['path']!r:.200}. /docs lists them."
    reply = problem_reply(SlicewiseError(code, detail, error.status_code))
    reply.headers.update(error.headers or {})
    return reply
