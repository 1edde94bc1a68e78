"""Slice requests, slices, and the events that tell of them."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from slicewise import limits
from slicewise.schemas.base import Input, LoadMbps, Name, Reply, Share, TargetMs, examples

SliceState = Literal["active", "released", "expired"]


class SliceTerms(BaseModel):
    """What a caller asks for. A field here is taken, stored, compared on a repeat, shown and saved.

    Give a new one a default, which stands for it in older slices and snapshots.
    """

    load_mbps: LoadMbps
    latency_ms: TargetMs = Field(description="The end-to-end target.")
    reliability: Share | None = Field(
        None, description="Ask for the cheapest chain that meets the target with this chance."
    )
    ttl_s: float | None = Field(None, gt=0, le=limits.TTL_S, description="Absent: until released.")


class SliceRequest(Input, SliceTerms):
    model_config = examples(
        {"load_mbps": 200, "latency_ms": 20},
        {"load_mbps": 200, "latency_ms": 60, "reliability": 0.95, "ttl_s": 3600, "id": "video-7"},
    )

    id: Name | None = Field(None, description="Your own id makes the request safe to repeat.")


class Hop(Reply):
    domain: str
    block: str
    predicted_ms: float = Field(description="A guess, while the block has no reports.")
    reported_ms: float | None = Field(None, description="Its latest report, unless that was lost.")


class Slice(Reply, SliceTerms):
    id: str
    state: Literal[SliceState, "dry_run"]
    chain: list[Hop]
    expected_reward: float
    predicted_ms: float = Field(description="The expected end-to-end latency when placed.")
    p_meet: float = Field(description="The chance of meeting the target, when placed.")
    delivered_ms: float | None = Field(None, description="The sum of its domains' latest reports.")
    at_risk: bool = Field(False, description="Later reports say that its promise is not met.")
    cost: float
    created_at: datetime
    expires_at: datetime | None = None
    ended_at: datetime | None = None
    not_applied: list[str] = Field([], description="3GPP attributes that had no effect.")


class SlicePage(Reply):
    slices: list[Slice]
    next: int | None = Field(description="Pass as `after` for the next page; null on the last.")
    cursor: str = Field(
        "", description="Only for checking: the feed gives it 410 if a failover undoes this page."
    )


class Event(Reply):
    cursor: str
    type: str = Field(
        description="`placed`, `released`, `expired` or `at_risk`. Skip types that you don't know."
    )
    at: datetime
    slice: Slice


class EventPage(Reply):
    events: list[Event]
    cursor: str = Field(description="Pass as `after` to go on from here.")
