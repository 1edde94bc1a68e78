"""Bind a request to a handler's arguments.

Handlers are declared the usual FastAPI way, which gives the OpenAPI document. But FastAPI's own
binding costs more than a whole decision, lets unknown query fields pass, and needs a content
type that curl does not send. So arguments are bound here, by name: `engine`, `request`,
`caller`, `body`, `query`, and the path's parameters.
"""

import asyncio
import re
from collections.abc import Callable, Coroutine, Sequence
from typing import Annotated, Any, TypeVar, get_type_hints

from fastapi import Depends, Path, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel, ConfigDict, ValidationError
from starlette.types import ASGIApp, Receive, Scope, Send

from slicewise import limits
from slicewise.api.access import access_to, authorise, identify
from slicewise.api.bodies import read_body
from slicewise.api.replies import error_reply, json_reply
from slicewise.api.unrouted import on_error
from slicewise.engine import Engine
from slicewise.errors import OutOfRange, SlicewiseError
from slicewise.orchestration.tenancy import told_to_a_tenant
from slicewise.schemas import Network
from slicewise.schemas.base import NAME_PATTERN
from slicewise.schemas.explain import NAME_RULE, explain, field_path, has_too_many_problems

Model = TypeVar("Model", bound=BaseModel)

_TOKEN_CHECK_S = 0.5
_CALLER_HUNG_UP = 499  # nginx's number. Only the log and the metrics see it
_is_name = re.compile(NAME_PATTERN).fullmatch


def engine_of(request: Request) -> Engine:
    return request.scope["state"]["engine"]  # type: ignore[no-any-return]


Running = Annotated[Engine, Depends(engine_of)]
PathName = Annotated[
    str,
    Path(
        pattern=NAME_PATTERN,
        max_length=limits.NAME_LENGTH,
        description="The name of the network, domain or block, or the slice's id, URL-encoded.",
    ),
]


class QueryFields(BaseModel):
    """The base class of a route's query parameters. Unknown parameters are refused."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


class BoundRoute(APIRoute):
    """A route that checks the caller's token, and binds the handler's arguments itself."""

    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        super().__init__(path, endpoint, **options)
        hints = get_type_hints(endpoint)
        self._access, self._only_reads = access_to(endpoint), self.methods == {"GET"}
        self._wanted = hints.keys() & {"engine", "request", "caller", "query"}
        self._query_model, self._body_model = hints.get("query", QueryFields), hints.get("body")
        self._empty_query = self._query_model()
        self._body_bytes = getattr(self._body_model, "MOST_BYTES", limits.REQUEST_BYTES)
        self.app = self._serve

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        request, state = Request(scope, receive), scope["state"]
        try:
            caller = state["caller"] = identify(scope) if self._access.roles else None
            is_a_tenant = caller and caller.role == "tenant"
            result = await (self._run_for_a_tenant if is_a_tenant else self._run)(request)
        except SlicewiseError as error:
            result = error_reply(scope, error)
        except Exception as error:
            result = await on_error(request, error)
        await (result if isinstance(result, Response) else json_reply(result))(scope, receive, send)

    async def _run(self, request: Request) -> Any:
        work = self.endpoint(**await self._arguments(request))
        may_stop = self._only_reads and self._access.roles
        try:
            return await (_while_wanted(request, work) if may_stop else work)
        except SlicewiseError as error:
            if error.code == "unknown_domain" and (own := request.scope["state"]["caller"].domain):
                error.detail = f"There is no domain {own!r}."  # the hint names other domains
            raise

    async def _run_for_a_tenant(self, request: Request) -> Any:
        """Run the handler within the tenant's rate, and reword any error to hide the network."""
        state = request.scope["state"]
        state["leave_the_gate"]()
        try:
            async with state["pacer"].admitting(state["caller"]):
                return await self._run(request)
        except SlicewiseError as error:
            raise told_to_a_tenant(error) from None

    async def _arguments(self, request: Request) -> dict[str, Any]:
        scope, state = request.scope, request.scope["state"]
        caller = state["caller"]
        arguments, query = _checked_path_names(request), self._empty_query
        if scope["query_string"]:
            query = _validate(self._query_model, dict(request.query_params))
        if caller:
            is_dry_run = vars(query).get("dry_run", False)
            authorise(caller, self._access, is_dry_run, arguments.get("network"))
        at_hand = {"engine": state["engine"], "request": request, "caller": caller, "query": query}
        for name in self._wanted:
            arguments[name] = at_hand[name]
        if self._body_model:
            body = await read_body(request, self._body_bytes)
            if len(body) <= limits.REQUEST_BYTES:
                arguments["body"] = _validate(self._body_model, body)
            else:
                arguments["body"] = await _validate_a_large(self._body_model, body)
        return arguments


def straight_to(routes: Sequence[BoundRoute], otherwise: ASGIApp) -> ASGIApp:
    """Return an app that calls a matching route directly, and passes the rest to `otherwise`.

    The routes need none of FastAPI's layers, which take a tenth of a request's time.
    """

    async def dispatch(scope: Scope, receive: Receive, send: Send) -> None:
        for route in routes if scope["type"] == "http" else ():
            if scope["method"] in (route.methods or ()) and (
                found := route.path_regex.match(scope["path"])
            ):
                scope["route"], scope["path_params"] = route, found.groupdict()
                return await route.app(scope, receive, send)
        return await otherwise(scope, receive, send)

    return dispatch


async def _while_wanted(request: Request, work: Coroutine[Any, Any, Any]) -> Any:
    """Await a read, which may be long. Cancel it if the caller hangs up or its token is revoked."""

    async def wait_for_hang_up() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass

    tasks = working, hung_up = asyncio.create_task(work), asyncio.create_task(wait_for_hang_up())
    try:
        while not working.done():
            await asyncio.wait(tasks, timeout=_TOKEN_CHECK_S, return_when=asyncio.FIRST_COMPLETED)
            if hung_up.done():
                return Response(status_code=_CALLER_HUNG_UP)
            identify(request.scope, afresh=True)
        return working.result()
    finally:
        hung_up.cancel()
        if not working.cancel() and not working.cancelled():
            working.exception()  # retrieve it, or asyncio logs it as unhandled


def _checked_path_names(request: Request) -> dict[str, Any]:
    """Return the path's parameters. Raise `invalid_request` if any is not a valid name."""
    for field, name in request.path_params.items():
        if len(name) > limits.NAME_LENGTH or not _is_name(name):
            rule = f"{NAME_RULE}, and has at most {limits.NAME_LENGTH} characters"
            raise SlicewiseError("invalid_request", f"{field}: {rule} (got {name!r:.60}).")
    return dict(request.path_params)


async def _validate_a_large(model: type[Model], body: bytes) -> Model:
    """Validate a large body without holding up the event loop for long."""
    # Pydantic builds an error for each unknown field in compiled code, which holds the
    # interpreter lock. A thread would not help, so bound the body's size first.
    if _count_fields(body) > limits.FIELDS:
        raise SlicewiseError("invalid_request", f"A body has at most {limits.FIELDS:,} fields.")
    if body.count(b"[") > limits.LISTS:
        detail = f"A body has at most {limits.LISTS:,} lists, with each corner of an area as one."
        raise SlicewiseError("invalid_request", detail)
    if model is Network:  # its areas are checked in Python, so a thread does help
        return await asyncio.to_thread(_validate, model, body)
    return _validate(model, body)


def _count_fields(body: bytes) -> int:
    """Estimate the number of fields in a JSON body, at any depth, without parsing it."""
    return body.translate(None, b" \t\r\n").count(b'":')


def _validate(model: type[Model], data: bytes | dict[str, str]) -> Model:
    try:
        if isinstance(data, bytes):
            return model.model_validate_json(data.removeprefix(b"\xef\xbb\xbf"))
        return model.model_validate(data)
    except ValidationError as error:
        if has_too_many_problems(error):
            raise SlicewiseError("invalid_request", explain(error, model), fields=[]) from None
        problems = error.errors(include_input=False, include_url=False)
        if problems[0]["type"] == "json_invalid":
            raise SlicewiseError(
                "invalid_json", f"{problems[0]['msg']}. Send a JSON object."
            ) from None
        fields = [field_path(problem) for problem in problems[:20] if problem["loc"]]
        is_a_range = all(p["type"].startswith(("greater_than", "less_than")) for p in problems)
        kind = OutOfRange if is_a_range else SlicewiseError
        raise kind("invalid_request", explain(error, model), fields=fields) from None
