"""The ASGI application of one worker."""

import asyncio
import signal
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from types import FrameType
from typing import Any

from fastapi import APIRouter, FastAPI
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

from slicewise import __version__, dashboard, logs
from slicewise.api import (
    camara,
    events,
    health,
    learning,
    networks,
    outages,
    planning,
    service_profiles,
    sla,
    slices,
)
from slicewise.api.binding import BoundRoute, straight_to
from slicewise.api.gate import Gate
from slicewise.api.unrouted import on_error
from slicewise.engine import Engine
from slicewise.schemas.base import Problem
from slicewise.settings import Settings


def create_app(settings: Settings) -> ASGIApp:
    """Build one worker's application: the routes, the dashboard and /docs, behind the `Gate`."""

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, Any]]:
        engine = Engine(settings)
        _end_polls_on_stop_signals(engine)
        yield {"engine": engine}
        await engine.close()
        await asyncio.to_thread(logs.finish)

    app = FastAPIOffline(
        title="Slicewise",
        summary="A network-slicing orchestrator that learns from measured latency.",
        version=__version__,
        lifespan=lifespan,
        redoc_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
        swagger_ui_parameters={"validatorUrl": None},
        exception_handlers=dict.fromkeys((HTTPException, Exception), on_error),
    )
    routes = all_routes()
    app.router.routes[:0] = routes  # for OpenAPI, and to tell a wrong method from a wrong path
    dashboard.mount(app)
    document = app.openapi()
    document["components"]["schemas"]["Problem"] = Problem.model_json_schema()
    if settings.tokens:
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{"token": []}]
    return Gate(straight_to(routes, app), settings)


def all_routes() -> list[BoundRoute]:
    """Return every route of the API. They are tried in order, so the busiest come first."""
    return routes_of(
        slices.router,
        events.router,
        learning.router,
        outages.router,
        sla.router,
        planning.router,
        networks.router,
        service_profiles.router,
        camara.router,
        health.router,
    )


def routes_of(*routers: APIRouter) -> list[BoundRoute]:
    """Collect the routers' routes. Refuse any that is not a `BoundRoute`, which checks tokens."""
    routes = []
    for route in (route for router in routers for route in router.routes):
        if not isinstance(route, BoundRoute):
            raise TypeError(f"{route} would be open to anyone. Give its router BoundRoute.")
        routes.append(route)
    return routes


def _end_polls_on_stop_signals(engine: Engine) -> None:
    """Make SIGINT and SIGTERM end the long polls before Uvicorn handles the signal.

    Uvicorn waits for open requests before it stops, so a long poll would delay the shutdown.
    """
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def drain(number: int, frame: FrameType | None) -> None:
        engine.is_shutting_down = True
        if callable(uvicorn_handler := handlers[signal.Signals(number)]):
            uvicorn_handler(number, frame)

    for number in handlers:
        signal.signal(number, drain)
