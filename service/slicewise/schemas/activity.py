"""A network's last hour, in short periods."""

from datetime import datetime

from pydantic import Field

from slicewise.schemas.base import Reply

PERIOD_S = 5
KEPT_S = 3600


class Period(Reply):
    start: datetime
    placed: int = 0
    refused: int = 0
    measured: int = Field(0, description="Samples of slices.")
    within_target: int = Field(0, description="Of those, the ones that met the target.")
    promised: int = Field(0, description="Like `measured`, for slices with a reliability.")
    kept: int = 0
    mean_target_ms: float | None
    mean_delivered_ms: float | None


class Activity(Reply):
    period_s: int = PERIOD_S
    periods: list[Period] = Field(description="Oldest first. The last is still filling.")
