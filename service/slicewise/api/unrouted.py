"""Answer the requests that no handler answered: an unknown path or method, or an internal error."""

import logging

from fastapi import Request, Response
from starlette.exceptions import HTTPException
from starlette.routing import Match

from slicewise.api.access import identify
from slicewise.api.replies import ErrorWithHeaders, error_reply
from slicewise.errors import SlicewiseError

log = logging.getLogger(__name__)


async def on_error(request: Request, error: Exception) -> Response:
    """Build the reply to an unknown path or method, or log an unexpected error and reply 500."""
    if isinstance(error, HTTPException):
        return error_reply(request.scope, _no_route(request, error.status_code))
    log.error("a request failed", exc_info=error)
    detail = "Slicewise failed on this request. The cause is in its log."
    return error_reply(request.scope, SlicewiseError("internal_error", detail))


def _no_route(request: Request, status: int) -> SlicewiseError:
    """Return the error for an unknown path or method.

    On the API's paths, a caller who lacks a token that the server requires gets `unauthorized`.
    """
    path = request.scope["path"]
    if path.startswith(("/v1/", "/metrics")):
        try:
            request.scope["state"]["caller"] = identify(request.scope)
        except SlicewiseError as error:
            return error
    detail = f"No route takes {request.method} {path!r:.200}. /docs lists them."
    if status != 405:
        return SlicewiseError("not_found", detail, status)
    return ErrorWithHeaders("method_not_allowed", detail, {"Allow": ", ".join(_methods(request))})


def _methods(request: Request) -> list[str]:
    """Return the methods of every route with this path. Starlette names only the first route's."""
    methods: set[str] = set()
    for route in request.app.router.routes:
        if route.matches(request.scope)[0] != Match.NONE:
            methods.update(getattr(route, "methods", ()))
    methods = methods or {"GET"}  # static files
    return sorted(methods | {"HEAD"} if "GET" in methods else methods)
