"""Routes for supervisors and load balancers."""

from fastapi import APIRouter

from slicewise.api.binding import Running
from slicewise.api.replies import problems

router = APIRouter(tags=["health"])


@router.get("/healthz")
async def process_is_up() -> dict[str, str]:
    return {"status": "ok"}


@router.get("/readyz", responses=problems())
async def store_answers(orchestrator: Running) -> dict[str, str]:
    await orchestrator.check_store()
    return {"status": "ready"}
