"""Bind a request to a handler's arguments.

Handlers are declared the usual FastAPI way, which gives the OpenAPI document. But FastAPI's own
binding costs more than a whole decision, lets unknown query fields pass, and needs a content
type that curl does not send. So arguments are bound here, by name: `engine`, `request`,
`caller`, `body`, `query`, and the path's parameters.
"""

import asyncio
import re
from collections.abc import Callable, Coroutine
from typing import Annotated, Any, TypeVar, get_type_hints

from fastapi import Depends, Path, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel, ConfigDict, ValidationError

from slicewise import limits
from slicewise.api.access import access_to, authorise, identify
from slicewise.api.bodies import read_body
from slicewise.api.replies import error_reply, json_reply
from slicewise.engine import Engine
from slicewise.errors import SlicewiseError
from slicewise.schemas.base import NAME_PATTERN
from slicewise.schemas.explain import NAME_RULE, explain, field_path

Model = TypeVar("Model", bound=BaseModel)

_TOKEN_CHECK_S = 0.5
_CALLER_HUNG_UP = 499  # nginx's number. Only the log and the metrics see it
_is_name = re.compile(NAME_PATTERN).fullmatch


def engine_of(request: Request) -> Engine:
    return request.scope["state"]["engine"]  # type: ignore[no-any-return]


Running = Annotated[Engine, Depends(engine_of)]
PathName = Annotated[str, Path(pattern=NAME_PATTERN, max_length=limits.NAME_LENGTH)]


class QueryFields(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


class BoundRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        endpoint, hints = self.endpoint, get_type_hints(self.endpoint)
        access, query_model = access_to(endpoint), hints.get("query", QueryFields)
        empty_query, only_reads = query_model(), self.methods == {"GET"}
        body_bytes = getattr(hints.get("body"), "MOST_BYTES", limits.REQUEST_BYTES)
        wanted = [name for name in ("engine", "request", "caller", "query") if name in hints]

        async def handle(request: Request) -> Response:
            scope, state = request.scope, request.scope["state"]
            try:
                caller = state["caller"] = identify(scope) if access.roles else None
                arguments = _path_names(request)
                query = empty_query
                if scope["query_string"]:
                    query = _validate(query_model, dict(request.query_params))
                if caller:
                    is_dry_run = vars(query).get("dry_run", False)
                    authorise(caller, access, is_dry_run, arguments.get("network"))
                at_hand = {
                    "engine": state["engine"],
                    "request": request,
                    "caller": caller,
                    "query": query,
                }
                for name in wanted:
                    arguments[name] = at_hand[name]
                if "body" in hints:
                    arguments["body"] = _validate(
                        hints["body"], await read_body(request, body_bytes)
                    )
                work = endpoint(**arguments)
                result = await (_while_wanted(request, work) if only_reads and caller else work)
            except SlicewiseError as error:
                return error_reply(scope, error)
            return result if isinstance(result, Response) else json_reply(result)

        return handle


async def _while_wanted(request: Request, work: Coroutine[Any, Any, Any]) -> Any:
    """A read may take long. It stops if its caller hangs up, or its token is revoked."""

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
            working.exception()  # nobody is left to hear of it


def _path_names(request: Request) -> dict[str, Any]:
    for field, name in request.path_params.items():
        if len(name) > limits.NAME_LENGTH or not _is_name(name):
            rule = f"{NAME_RULE}, and has at most {limits.NAME_LENGTH} characters"
            raise SlicewiseError("invalid_request", f"{field}: {rule} (got {name!r:.60}).")
    return dict(request.path_params)


def _validate(model: type[Model], data: bytes | dict[str, str]) -> Model:
    try:
        if isinstance(data, bytes):
            return model.model_validate_json(data.removeprefix(b"\xef\xbb\xbf"))
        return model.model_validate(data)
    except ValidationError as error:
        problems = error.errors(include_input=False, include_url=False)
        if problems[0]["type"] == "json_invalid":
            raise SlicewiseError(
                "invalid_json", f"{problems[0]['msg']}. Send a JSON object."
            ) from None
        fields = [field_path(problem) for problem in problems[:20] if problem["loc"]]
        raise SlicewiseError("invalid_request", explain(error, model), fields=fields) from None
