"""The simulator's routes: see the truth and the regret, and degrade or restore a block."""

from typing import Annotated

import httpx
import numpy as np
from fastapi import FastAPI, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse
from fastapi_offline import FastAPIOffline
from starlette.middleware.base import RequestResponseEndpoint

from slicewise.toolkit import LoadMbps, __version__, block_key, foreign_header, suggest
from slicewise_sim import page
from slicewise_sim.scoreboard import Score, Truth
from slicewise_sim.simulation import Simulation

Factor = Annotated[float | None, Query(gt=0, le=1e6, description="Multiply its latency by this.")]


def create_app(simulation: Simulation, orchestrator: httpx.Client) -> FastAPI:
    app = FastAPIOffline(title="Slicewise simulator", version=__version__, redoc_url=None)
    world = simulation.scenario.world

    @app.middleware("http")
    async def refuse_other_sites(request: Request, call_next: RequestResponseEndpoint) -> Response:
        """These routes take no token, so they answer only under a loopback name."""
        headers = dict(request.scope["headers"])
        if header := foreign_header(headers.get(b"host", b"localhost"), headers.get(b"origin")):
            return JSONResponse({"detail": f"The {header} header is foreign."}, 403)
        return await call_next(request)

    def number_of(domain: str, block: str) -> int:
        key = block_key(domain, block)
        if key not in world.numbers:
            raise HTTPException(404, f"There is no block {key}. {suggest(key, world.keys)}")
        return world.numbers[key]

    @app.get("/healthz")
    def process_is_up() -> dict[str, str]:
        return {"status": "ok"}

    @app.get("/v1/truth")
    def truth() -> Truth:
        return simulation.truth()

    @app.get("/v1/regret")
    def regret() -> Score:
        return simulation.score()

    @app.get("/v1/blocks/{domain}/{block}/curve")
    def true_curve(domain: str, block: str, up_to_mbps: LoadMbps) -> list[tuple[float, float]]:
        """Pairs of load_mbps and the true mean latency_ms."""
        number = number_of(domain, block)
        return [
            (load, world.mean_ms(number, load)) for load in np.linspace(0, up_to_mbps, 17).tolist()
        ]

    @app.post("/v1/blocks/{domain}/{block}/degrade", status_code=204)
    def degrade(domain: str, block: str, factor: Factor = None) -> None:
        world.degrade(number_of(domain, block), factor)

    @app.post("/v1/blocks/{domain}/{block}/restore", status_code=204)
    def restore(domain: str, block: str) -> None:
        world.restore(number_of(domain, block))

    page.mount(app, orchestrator, simulation.scenario.network)
    return app
