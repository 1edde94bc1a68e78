"""Routes that tell what has happened in a network: its event feed, and its recent activity."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from slicewise import limits
from slicewise.api.access import (
    Caller,
    allow,
    confined_domain,
    confined_tenant,
    own_move,
    visible_part,
)
from slicewise.api.binding import BoundRoute, PathName, QueryFields, Running
from slicewise.api.replies import problems
from slicewise.orchestration import activity, events
from slicewise.orchestration.presenting import Json
from slicewise.schemas.activity import KEPT_S, PERIOD_S, Activity
from slicewise.schemas.events import MixedEventPage

router = APIRouter(prefix="/v1/networks/{network}", tags=["slices"], route_class=BoundRoute)


class Following(QueryFields):
    domain: str | None = Field(
        None,
        description="Return only the events that concern this domain. If absent, return the "
        "events of every domain that the caller may see.",
    )
    after: str = Field(
        "",
        pattern=events.CURSOR_PATTERN,
        description="Where to start reading: the `cursor` of an earlier reply or event, `0` for "
        "the network's very first event, `now` for new events only, or `latest` for the last "
        "`limit` events. If absent, start at the oldest event that is kept.",
    )
    include_booked: bool = Field(
        False,
        description="Whether to also return the events of booked slices that have not started.",
    )
    include_blocks: bool = Field(
        False,
        description="Whether to also return `block_down` and `block_up` events, which have no "
        "slice. A tenant never gets them.",
    )
    wait_s: float = Field(
        0,
        ge=0,
        le=limits.WAIT_S,
        description="How long to wait for an event if there is none yet, in seconds. If absent, "
        "answer at once.",
    )
    limit: int = Field(
        500,
        ge=1,
        le=limits.PAGE_SIZE,
        description="The most events to read for one page. The filters apply afterwards, so a "
        "page may hold fewer.",
    )


class Looking(QueryFields):
    window_s: int = Field(
        300, ge=PERIOD_S, le=KEPT_S, description="How far back from now to report, in seconds."
    )


@router.get(
    "/events",
    response_model=MixedEventPage,
    responses=problems("unknown_network", "unknown_domain", "cursor_expired"),
)
@allow("operator", "viewer", "domain-manager", "tenant")
async def follow_events(
    engine: Running, caller: Caller, network: PathName, query: Annotated[Following, Query()]
) -> Json:
    """Return a network's events in order, such as slices being placed, moved and released.

    Call this in a loop with `wait_s`, and pass each reply's `cursor` as the next `after`. This is
    how a domain manager learns which slices to set up and take down.
    """
    filters = query.model_dump() | {"domain": confined_domain(caller, query.domain)}
    tenant = confined_tenant(caller, None, query.domain)
    page = await events.follow(engine, network, **filters, tenant=tenant)
    for event in page["events"]:
        event["slice"] = event["slice"] and visible_part(caller, event["slice"])
        if "previous_chain" in event:
            event |= own_move(caller, event)
    return page


@router.get("/activity", responses=problems("unknown_network"))
@allow("operator", "viewer")
async def get_activity(
    engine: Running, network: PathName, query: Annotated[Looking, Query()]
) -> Activity:
    """Return a network's recent activity, in periods of five seconds.

    Each period counts the slices that were placed and refused, and compares the delivered latency
    with the slices' targets.
    """
    return await activity.recent(engine, network, query.window_s)
