"""The operator's dashboard: a static page that reads the public API."""

from collections.abc import Sequence
from pathlib import Path

from fastapi import FastAPI
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles

_STATIC = Path(__file__).with_name("static")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "Cache-Control": "no-cache",
}


def mount(app: FastAPI, extra_scripts: Sequence[str] = ()) -> None:
    """Serve the page at `/`. Extra scripts may add to it through `extensions.js`."""
    tags = "".join(f'<script type="module" src="{source}"></script>' for source in extra_scripts)
    page = (_STATIC / "index.html").read_text("utf-8").replace("<!-- extensions -->", tags)
    app.mount("/dashboard", StaticFiles(directory=_STATIC))

    @app.get("/", include_in_schema=False)
    async def dashboard() -> HTMLResponse:
        return HTMLResponse(page, headers=_HEADERS)
