"""Routes for supervisors, load balancers and Prometheus."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel

from slicewise.api import metrics, state_metrics
from slicewise.api.access import allow, allow_anyone
from slicewise.api.binding import BoundRoute, Running
from slicewise.api.replies import problems

router = APIRouter(tags=["health"], route_class=BoundRoute)

_NO_TOKEN: dict[str, list[object]] = {"security": []}


class Ignoring(BaseModel):
    """Probes and scrapers add query fields of their own."""


AnyQuery = Annotated[Ignoring, Query()]


@router.get("/healthz", openapi_extra=_NO_TOKEN)
@allow_anyone
async def process_is_up(query: AnyQuery) -> dict[str, str]:
    """It does not ask the store."""
    return {"status": "ok"}


@router.get("/readyz", responses=problems(), openapi_extra=_NO_TOKEN)
@allow_anyone
async def store_answers(engine: Running, query: AnyQuery) -> dict[str, str]:
    """Succeeds only while a write does, with the replicas that it must wait for."""
    await engine.check_writable()
    return {"status": "ready"}


@router.get("/metrics", response_class=PlainTextResponse, responses=problems())
@allow("operator", "viewer")
async def prometheus_metrics(engine: Running, query: AnyQuery) -> Response:
    """Requests over all workers, and the state of the networks."""
    text = await asyncio.to_thread(metrics.exposition) + await state_metrics.exposition(engine)
    return Response(text, media_type=metrics.CONTENT_TYPE)
