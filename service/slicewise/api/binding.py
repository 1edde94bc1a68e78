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
from slicewise.api.access import authorise, caller_of
from slicewise.api.replies import error_reply, json_reply
from slicewise.engine import Engine
from slicewise.errors import SlicewiseError
from slicewise.schemas.base import NAME_PATTERN
from slicewise.schemas.explain import NAME_RULE, explain, field_path

Model = TypeVar("Model", bound=BaseModel)

_BODY_PAUSE_S = 20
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
        query_model = hints.get("query", QueryFields)
        empty_query, only_reads = query_model(), self.methods == {"GET"}
        body_bytes = getattr(hints.get("body"), "MOST_BYTES", limits.REQUEST_BYTES)

        async def handle(request: Request) -> Response:
            try:
                arguments = _path_names(request)
                query = empty_query
                if request.scope["query_string"]:
                    query = _validate(query_model, dict(request.query_params))
                if (caller := caller_of(request)).role != "operator":
                    harmless = only_reads or getattr(query, "dry_run", False)
                    authorise(caller, harmless, "caller" in hints, arguments.get("network"))
                if "caller" in hints:
                    arguments["caller"] = caller
                if "query" in hints:
                    arguments["query"] = query
                if "body" in hints:
                    arguments["body"] = _validate(
                        hints["body"], await read_body(request, body_bytes)
                    )
                if "request" in hints:
                    arguments["request"] = request
                result = await endpoint(engine=engine_of(request), **arguments)
            except SlicewiseError as error:
                return error_reply(request.scope, error)
            return result if isinstance(result, Response) else json_reply(result)

        return handle


async def read_body(request: Request, most_bytes: int) -> bytes:
    chunks, size = [], 0
    while size <= most_bytes:
        try:
            async with asyncio.timeout(_BODY_PAUSE_S):
                message = await request.receive()
        except TimeoutError:
            message = {}
        if "body" not in message:
            raise SlicewiseError("request_timeout", "The body stopped before its end.")
        chunks.append(message["body"])
        size += len(chunks[-1])
        if not message.get("more_body") and size <= most_bytes:
            return b"".join(chunks)
    detail = f"The body is over this route's limit of {most_bytes >> 10:,} KiB. Send less at once."
    raise SlicewiseError("body_too_large", detail)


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
