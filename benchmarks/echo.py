"""The baseline: a bare FastAPI route that echoes a slice request."""

from fastapi import FastAPI
from pydantic import BaseModel

app = FastAPI()


class SliceRequest(BaseModel):
    load_mbps: float
    latency_ms: float


@app.post("/echo")
async def echo(body: SliceRequest) -> SliceRequest:
    return body
