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
    """A query that ignores every field, since probes and scrapers add fields of their own."""


AnyQuery = Annotated[Ignoring, Query()]


@router.get("/healthz", openapi_extra=_NO_TOKEN)
@allow_anyone
async def process_is_up(query: AnyQuery) -> dict[str, str]:
    """Check that the server process is running, for a liveness probe.

    The check does not contact the store, and needs no token.
    """
    return {"status": "ok"}


@router.get("/readyz", responses=problems(), openapi_extra=_NO_TOKEN)
@allow_anyone
async def store_answers(engine: Running, query: AnyQuery) -> dict[str, str]:
    """Check that the server can write to its store, for a readiness probe.

    The write must also reach the replicas that `--wait-replicas` asks for. The check needs no
    token.
    """
    await engine.check_writable()
    return {"status": "ready"}


@router.get("/metrics", response_class=PlainTextResponse, responses=problems())
@allow("operator", "viewer")
async def prometheus_metrics(engine: Running, query: AnyQuery) -> Response:
    """Return Prometheus metrics for all workers' requests, and for networks and blocks."""
    text = await asyncio.to_thread(metrics.exposition) + await state_metrics.exposition(engine)
    return Response(text, media_type=metrics.CONTENT_TYPE)
