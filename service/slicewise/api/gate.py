"""The middleware for every request: its id, the host check, load shedding, metrics and the log."""

import asyncio
import random
import re
import time
from collections import Counter

from fastapi.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from slicewise import logs
from slicewise.api import metrics
from slicewise.api.pacing import Pacer
from slicewise.api.replies import error_reply
from slicewise.api.standard_errors import correlator_in
from slicewise.errors import SlicewiseError
from slicewise.loopback import foreign_header
from slicewise.public_url import PublicUrl
from slicewise.settings import Settings
from slicewise.tokens import TokenBook

_is_request_id = re.compile(rb"[\w.:-]{1,128}").fullmatch
_PROBES = ("/healthz", "/readyz")
_SNAPSHOTS_AT_ONCE = 4
_READER_PAUSE_S = 20
_PAGES_WITH_LINKS = ("/docs", "/openapi.json")
_OWN_ROOTS = ("/v1/networks/", "/dashboard/", "/docs/", "/metrics/")  # never taken for a prefix


class Gate:
    """The outermost ASGI layer, which identifies, limits, counts and logs each request."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._logs_all = app, settings.access_log
        self._book = TokenBook(settings.tokens) if settings.tokens else None
        self._pacer = Pacer(settings.max_in_flight, metrics.SHARED_FOLDER)
        self._public_url = PublicUrl.parse(settings.public_url)
        # Long polls and snapshots are counted apart, so that neither crowds out decisions.
        most = settings.max_in_flight
        self._limits = {"events": most, "snapshot": _SNAPSHOTS_AT_ONCE, "": most}
        self._in_flight: Counter[str] = Counter()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started_s, status = time.perf_counter(), 500
        method, state = scope["method"], scope["state"]
        state["tokens"], state["public_url"] = self._book, self._public_url
        state["pacer"] = self._pacer
        if method == "HEAD":  # copy the scope: Uvicorn needs the original to omit the body
            scope = {**scope, "method": "GET"}
        if self._public_url.prefix:
            _take_prefix_off(scope, self._public_url.prefix)
        headers, path = dict(scope["headers"]), scope["path"]
        request_id = headers.get(b"x-request-id")
        if not (request_id and _is_request_id(request_id)):
            request_id = b"%016x" % random.getrandbits(64)
        logs.request_id.set(request_id.decode())

        added_headers = [(b"x-request-id", request_id)]
        if b"x-correlator" in headers and (correlator := correlator_in(scope)) is not None:
            added_headers.append((b"x-correlator", correlator))

        last = path.rpartition("/")[2]
        kind = last if last in self._limits and path.count("/") == 4 else ""

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], *added_headers]
            if kind != "snapshot":
                await send(message)
                return
            async with asyncio.timeout(_READER_PAUSE_S):  # so a stalled reader frees its slot
                await send(message)

        def leave_the_gate() -> None:
            """Stop counting this request against the shared limit, because it is a tenant's.

            The pacer limits each tenant separately instead. Leaving tenants out of the shared limit
            keeps them from crowding out other callers.
            """
            nonlocal kind
            self._in_flight[kind] -= 1
            self._in_flight[kind := "tenants"] += 1

        state["leave_the_gate"] = leave_the_gate
        self._in_flight[kind] += 1
        try:
            if self._in_flight[kind] > self._limits[kind] and path not in _PROBES:
                raise SlicewiseError("overloaded", "Too many requests are waiting. Try again soon.")
            if self._book is None:
                self._refuse_other_sites(headers)
            # The dashboard's links are relative, so its address must end in a slash.
            app = self._app if path else RedirectResponse(f"{self._public_url}/", 308)
            await app(scope, receive, send_with_id)
        except SlicewiseError as error:
            await error_reply(scope, error)(scope, receive, send_with_id)
        finally:
            self._in_flight[kind] -= 1
            self._record(scope, method, status, time.perf_counter() - started_s)

    def _refuse_other_sites(self, headers: dict[bytes, bytes]) -> None:
        host, origin = headers.get(b"host", b"localhost"), headers.get(b"origin")
        if header := foreign_header(host, origin, self._public_url.origin):
            detail = f"The {header} header is foreign. To serve other sites, start with --tokens."
            raise SlicewiseError("forbidden", detail)

    def _record(self, scope: Scope, method: str, status: int, duration_s: float) -> None:
        state, route = scope["state"], getattr(scope.get("route"), "path", "other")
        code, caller = state.get("error_code", ""), state.get("caller")
        metrics.count_request(method, route, status, code, duration_s)
        if status >= 500 or (self._logs_all and scope["path"] not in _PROBES):
            logs.write(
                {
                    "time": time.time(),
                    "level": "error" if status >= 500 else "info",
                    "event": "request",
                    "request_id": logs.request_id.get(),
                    "method": method,
                    "path": scope["path"][:400],
                    "status": status,
                    "code": code,
                    "caller": caller and caller.name,
                    "duration_ms": round(1000 * duration_s, 2),
                }
            )


def _take_prefix_off(scope: Scope, prefix: str) -> None:
    """Remove the public URL's prefix from the request's path, unless the proxy has done so.

    For /docs and /openapi.json, also set `root_path`, so that their links include the prefix.
    """
    path = scope["path"]
    if f"{path}/".startswith(f"{prefix}/") and not f"{path}/".startswith(_OWN_ROOTS):
        scope["path"] = path.removeprefix(prefix)
    if scope["path"] in _PAGES_WITH_LINKS:
        scope["root_path"] = prefix
