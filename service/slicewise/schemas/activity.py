"""A network's last hour, in short periods."""

from datetime import datetime

from pydantic import Field

from slicewise.schemas.base import Reply

PERIOD_S = 5
KEPT_S = 3600


class Period(Reply):
    """What a network placed, refused and delivered in one short period."""

    start: datetime = Field(description="When the period began.")
    placed: int = Field(
        0, description="The number of slices that were placed or booked in the period."
    )
    refused: int = Field(
        0,
        description="The number of requests that were refused in the period for lack of a route "
        "or of capacity, or because the `reliability` could not be promised.",
    )
    measured: int = Field(
        0,
        description="The number of end-to-end samples of slices in the period, including lost "
        "ones.",
    )
    within_target: int = Field(
        0, description="The number of the period's samples that met their slice's latency target."
    )
    promised: int = Field(
        0,
        description="The number of the period's samples that came from slices with a "
        "`reliability`.",
    )
    kept: int = Field(
        0,
        description="The number of the period's samples that came from slices with a "
        "`reliability` and met the target.",
    )
    mean_target_ms: float | None = Field(
        description="The mean latency target of the period's delivered samples, in milliseconds. "
        "Null if none was delivered."
    )
    mean_delivered_ms: float | None = Field(
        description="The mean latency of the period's delivered samples, in milliseconds. Null if "
        "none was delivered."
    )


class Activity(Reply):
    period_s: int = Field(PERIOD_S, description="The length of each period, in seconds.")
    periods: list[Period] = Field(
        description="The periods, oldest first. The last period is still in progress."
    )
