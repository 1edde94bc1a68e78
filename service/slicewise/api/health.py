"""Routes for supervisors, load balancers and Prometheus."""

import asyncio

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse

from slicewise.api import metrics
from slicewise.api.access import Caller, authorise
from slicewise.api.binding import Running
from slicewise.api.replies import problems

router = APIRouter(tags=["health"])

_NO_TOKEN: dict[str, list[object]] = {"security": []}


@router.get("/healthz", openapi_extra=_NO_TOKEN)
async def process_is_up() -> dict[str, str]:
    return {"status": "ok"}


@router.get("/readyz", responses=problems(), openapi_extra=_NO_TOKEN)
async def store_answers(engine: Running) -> dict[str, str]:
    await engine.check_writable()
    return {"status": "ready"}


@router.get("/metrics", response_class=PlainTextResponse, responses=problems())
async def prometheus_metrics(caller: Caller) -> Response:
    authorise(caller, only_reads=True, narrows=False, network=None)
    return Response(await asyncio.to_thread(metrics.exposition), media_type=metrics.CONTENT_TYPE)
