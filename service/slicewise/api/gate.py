"""What every request passes through: an id, the token check, load shedding, metrics and the log."""

import asyncio
import os
import re
import time
from collections import Counter

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from slicewise import logs
from slicewise.api import metrics
from slicewise.api.access import identify
from slicewise.api.replies import error_reply
from slicewise.errors import SlicewiseError
from slicewise.settings import Settings
from slicewise.tokens import TokenBook

_is_request_id = re.compile(rb"[\w.:-]{1,128}").fullmatch
_PROBES = ("/healthz", "/readyz")
_SNAPSHOTS_AT_ONCE = 4
_READER_PAUSE_S = 20


class Gate:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._logs_all = app, settings.access_log
        self._book = TokenBook(settings.tokens) if settings.tokens else None
        # Long polls and snapshots are counted apart, so that neither crowds out decisions.
        most = settings.max_in_flight
        self._limits = {"events": most, "snapshot": _SNAPSHOTS_AT_ONCE, "": most}
        self._in_flight: Counter[str] = Counter()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started_s, status = time.perf_counter(), 500
        headers, path, state = dict(scope["headers"]), scope["path"], scope["state"]
        request_id = headers.get(b"x-request-id")
        if not (request_id and _is_request_id(request_id)):
            request_id = os.urandom(8).hex().encode()
        logs.request_id.set(request_id.decode())

        last = path.rpartition("/")[2]
        kind = last if last in self._limits and path.count("/") == 4 else ""

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", request_id)]
            if kind != "snapshot":
                await send(message)
                return
            async with asyncio.timeout(_READER_PAUSE_S):  # or an idle reader would hold its place
                await send(message)

        self._in_flight[kind] += 1
        try:
            if self._in_flight[kind] > self._limits[kind] and path not in _PROBES:
                raise SlicewiseError("overloaded", "Too many requests are waiting. Try again soon.")
            state["caller"] = identify(self._book, path, headers)
            await self._app(scope, receive, send_with_id)
        except SlicewiseError as error:
            await error_reply(scope, error)(scope, receive, send_with_id)
        finally:
            self._in_flight[kind] -= 1
            self._record(scope, status, time.perf_counter() - started_s)

    def _record(self, scope: Scope, status: int, duration_s: float) -> None:
        state, route = scope["state"], getattr(scope.get("route"), "path", "other")
        code, caller = state.get("error_code", ""), state.get("caller")
        metrics.count_request(scope["method"], route, status, code, duration_s)
        if status >= 500 or (self._logs_all and scope["path"] not in _PROBES):
            logs.write(
                {
                    "time": time.time(),
                    "level": "error" if status >= 500 else "info",
                    "event": "request",
                    "request_id": logs.request_id.get(),
                    "method": scope["method"],
                    "path": scope["path"][:400],
                    "status": status,
                    "code": code,
                    "caller": caller and caller.name,
                    "duration_ms": round(1000 * duration_s, 2),
                }
            )
