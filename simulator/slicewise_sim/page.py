"""The demo's page: the orchestrator's dashboard, with the simulator's own script added.

The page reads through this service, so that it has one origin and needs no token. Only the
simulated networks can be read, and nothing can be changed.
"""

from pathlib import Path
from urllib.parse import quote

import httpx
from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.staticfiles import StaticFiles
from starlette.concurrency import run_in_threadpool

from slicewise.toolkit import dashboard

_READABLE = ("blocks", "events", "slices", "activity")


def mount(app: FastAPI, orchestrator: httpx.Client, networks: list[str]) -> None:
    """Serve the dashboard, and pass its reads and dry runs on to the orchestrator."""
    dashboard.mount(app, ["demo/demo.js"])
    app.mount("/demo", StaticFiles(directory=Path(__file__).with_name("static")))

    @app.get("/v1/networks", include_in_schema=False)
    def played_networks() -> dict[str, object]:
        return {"networks": [{"name": name} for name in networks], "next": None}

    @app.api_route("/v1/networks/{rest:path}", methods=["GET", "POST"], include_in_schema=False)
    async def read_through(rest: str, request: Request) -> Response:
        (name, *steps), query = rest.split("/"), dict(request.query_params)
        is_dry_run = steps == ["slices"] and query.get("dry_run") == "true"
        reads = request.method == "GET" and (not steps or steps[0] in _READABLE)
        if (
            name not in networks
            or not all(s.strip(".") for s in steps)
            or not (reads or is_dry_run)
        ):
            raise HTTPException(403, "The demo's page can only read its own networks.")
        path = "/v1/networks/" + "/".join(quote(step, safe="") for step in (name, *steps))
        outgoing = orchestrator.build_request(
            request.method, path, params=query, content=await request.body()
        )
        try:
            reply = await run_in_threadpool(orchestrator.send, outgoing)
        except httpx.HTTPError as error:
            raise HTTPException(503, "The orchestrator is not answering.") from error
        return Response(reply.content, reply.status_code, media_type="application/json")
