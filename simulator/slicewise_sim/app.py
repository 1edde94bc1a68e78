"""The simulator's routes: see the truth and the regret, and slow down or cut a block."""

from collections.abc import Sequence
from typing import Annotated

import httpx
import numpy as np
from fastapi import FastAPI, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse
from fastapi_offline import FastAPIOffline
from starlette.middleware.base import RequestResponseEndpoint

from slicewise.toolkit import LoadMbps, __version__, block_key, foreign_header, suggest
from slicewise_sim import page
from slicewise_sim.playing import Played
from slicewise_sim.scoreboard import Score, Truth

Factor = Annotated[float | None, Query(gt=0, le=1e6, description="Multiply its latency by this.")]


Which = Annotated[str | None, Query(description="One of those played. Absent: the first.")]


def create_app(simulations: Sequence[Played], orchestrator: httpx.Client) -> FastAPI:
    app = FastAPIOffline(title="Slicewise simulator", version=__version__, redoc_url=None)
    by_name = {simulation.network: simulation for simulation in simulations}

    @app.middleware("http")
    async def refuse_other_sites(request: Request, call_next: RequestResponseEndpoint) -> Response:
        """Refuse a request whose Host or Origin is foreign, since these routes take no token."""
        headers = dict(request.scope["headers"])
        if header := foreign_header(headers.get(b"host", b"localhost"), headers.get(b"origin")):
            return JSONResponse({"detail": f"The {header} header is foreign."}, 403)
        return await call_next(request)

    def played(network: str | None, key: str | None = None) -> Played:
        """Return a network's simulation, or the first. Answer 404 if it or the block is unknown."""
        if network not in (None, *by_name):
            raise HTTPException(
                404, f"That network is not played. {suggest(network or '', by_name)}"
            )
        simulation = by_name[network] if network else simulations[0]
        if key and key not in simulation.keys:
            raise HTTPException(404, f"There is no block {key}. {suggest(key, simulation.keys)}")
        return simulation

    @app.get("/healthz")
    def process_is_up() -> dict[str, str]:
        return {"status": "ok"}

    @app.get("/v1/truth")
    def truth(network: Which = None) -> Truth:
        return played(network).truth()

    @app.get("/v1/regret")
    def regret(network: Which = None) -> Score:
        return played(network).score()

    @app.get("/v1/blocks/{domain}/{block}/curve")
    def true_curve(
        domain: str, block: str, up_to_mbps: LoadMbps, network: Which = None
    ) -> list[tuple[float, float]]:
        """Return a block's true mean latency at several loads, as pairs of Mbps and ms."""
        key, loads_mbps = block_key(domain, block), np.linspace(0, up_to_mbps, 17).tolist()
        return played(network, key).true_curve(key, loads_mbps)

    @app.post("/v1/blocks/{domain}/{block}/degrade", status_code=204)
    def degrade(domain: str, block: str, factor: Factor = None, network: Which = None) -> None:
        played(network, key := block_key(domain, block)).degrade(key, factor)

    @app.post("/v1/blocks/{domain}/{block}/restore", status_code=204)
    def restore(domain: str, block: str, network: Which = None) -> None:
        played(network, key := block_key(domain, block)).restore(key)

    @app.post("/v1/blocks/{domain}/{block}/cut", status_code=204)
    def cut(domain: str, block: str, network: Which = None) -> None:
        """Make a block lose every packet. The orchestrator must find that out from the reports."""
        played(network, key := block_key(domain, block)).set_cut(key, True)

    @app.post("/v1/blocks/{domain}/{block}/repair", status_code=204)
    def repair(domain: str, block: str, network: Which = None) -> None:
        played(network, key := block_key(domain, block)).set_cut(key, False)

    page.mount(app, orchestrator, list(by_name))
    return app
