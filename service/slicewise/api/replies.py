"""JSON replies, RFC 9457 errors, and their descriptions in OpenAPI."""

from collections import defaultdict
from http import HTTPStatus
from typing import Any

from fastapi import Response
from pydantic_core import to_json
from starlette.types import Scope

from slicewise.api.standard_errors import standard_error
from slicewise.errors import STATUS_BY_CODE, SlicewiseError

PROBLEM_JSON = "application/problem+json"
_HEADERS_BY_STATUS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}
_EVERYWHERE = (
    "unauthorized",
    "forbidden",
    "not_found",
    "invalid_request",
    "rate_limited",
    "store_unavailable",
    "store_too_new",
    "overloaded",
)


class ErrorWithHeaders(SlicewiseError):
    """An error whose reply needs HTTP headers of its own, such as `Retry-After`."""

    def __init__(self, code: str, detail: str, headers: dict[str, str]) -> None:
        super().__init__(code, detail)
        self.headers = headers


def json_reply(content: Any, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(to_json(content), status, headers, "application/json")


def error_reply(scope: Scope, error: SlicewiseError) -> Response:
    """Build the reply for an error: RFC 9457, or the standard's format on 3GPP and CAMARA paths.

    The error's code is also noted in the request's state, for the log and the metrics.
    """
    scope["state"]["error_code"] = error.code
    status = error.status or 500
    headers = (
        error.headers if isinstance(error, ErrorWithHeaders) else _HEADERS_BY_STATUS.get(status)
    )
    if standard := standard_error(scope, error):
        return json_reply(standard, int(standard.status), headers)
    body = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "code": error.code,
        "detail": error.detail,
        **error.extra,
    }
    return Response(to_json(body), status, headers, PROBLEM_JSON)


def also(status: int, model: type, description: str) -> dict[int | str, dict[str, Any]]:
    """Describe a route's second kind of success, for the OpenAPI document."""
    return {status: {"model": model, "description": description}}


def problems(*codes: str) -> dict[int | str, dict[str, Any]]:
    """Describe these error codes, and the codes that any route may give, for OpenAPI."""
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
