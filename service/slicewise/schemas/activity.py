"""A network's last hour, in short periods."""

from datetime import datetime

from pydantic import Field

from slicewise.schemas.base import Reply

PERIOD_S = 5
KEPT_S = 3600


class Period(Reply):
    start: datetime = Field(description="When the period began.")
    placed: int = Field(0, description="Slices placed or booked.")
    refused: int = Field(0, description="Requests refused for want of a route, room or a promise.")
    measured: int = Field(0, description="Samples of slices.")
    within_target: int = Field(0, description="Of those, the ones that met the target.")
    promised: int = Field(0, description="Like `measured`, for slices with a reliability.")
    kept: int = Field(0, description="Of `promised`, the ones that met the target.")
    mean_target_ms: float | None = Field(
        description="Over the samples that were not lost. Null if there are none."
    )
    mean_delivered_ms: float | None = Field(description="The latency of those same samples.")


class Activity(Reply):
    period_s: int = Field(PERIOD_S, description="The length of each period.")
    periods: list[Period] = Field(description="Oldest first. The last is still filling.")
