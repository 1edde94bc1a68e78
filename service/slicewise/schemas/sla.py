"""What slices were given over a period of days, and over the last few hours."""

from datetime import date, datetime

from pydantic import Field

from slicewise.schemas.base import Reply

_PERCENTILE = (
    "The latency that {}% of the delivered samples stayed within, to 2%. Null if none was "
    "delivered, or if it lies above the last bound of a reported histogram."
)


class SlaRow(Reply):
    """One slice under one latency target and reliability, within the period."""

    slice_id: str = Field(description="The slice's id. A tenant sees its own id for it.")
    tenant: str | None = Field(None, description="The tenant that placed the slice, if one did.")
    own_id: str | None = Field(None, description="The id by which that tenant knows the slice.")
    latency_ms: float = Field(description="The target that the slice had.")
    reliability: float | None = Field(None, description="The reliability that it was promised.")
    first_at: datetime = Field(description="When these terms first applied, within the period.")
    last_at: datetime = Field(description="When they last applied, within the period.")
    active_s: float = Field(description="The time for which they applied, within the period.")
    samples: int = Field(description="The samples that were measured in that time.")
    misses: int = Field(description="The samples that were over the target, or lost.")
    lost: int = Field(description="The samples that were lost.")
    met: bool | None = Field(
        None,
        description="Whether the shares of misses and of time in outages were both within the "
        "`reliability`. Null without a `reliability`, or with nothing to judge.",
    )
    outage_s: float = Field(description="The time for which the slice had no working chain.")
    p50_ms: float | None = Field(None, description=_PERCENTILE.format(50))
    p95_ms: float | None = Field(None, description=_PERCENTILE.format(95))
    p99_ms: float | None = Field(None, description=_PERCENTILE.format(99))
    undated_samples: int = Field(
        0, description="Samples from before the upgrade to format 3. No period counts them."
    )
    undated_misses: int = Field(0, description="The misses among the undated samples.")


class SlaPage(Reply):
    rows: list[SlaRow] = Field(description="In order of tenant, slice and time.")
    next: str | None = Field(description="Pass as `after` for the next page; null on the last.")
    first_day: date = Field(description="The first UTC day of the period.")
    last_day: date = Field(description="The last UTC day of the period.")
    notes: list[str] = Field(
        [], description="Why the period's figures are incomplete, if they are."
    )


class HistoryPoint(Reply):
    at: datetime = Field(description="When the point's last sample arrived.")
    samples: int = Field(description="The slice's samples up to then, over its whole life.")
    misses: int = Field(description="The slice's misses up to then.")
    mean_ms: float | None = Field(description="Since the point before. Null if all were lost.")
    highest_ms: float | None = Field(description="Since the point before. Null if all were lost.")


class SliceHistory(Reply):
    points: list[HistoryPoint] = Field(description="The latest 97 at most, oldest first.")
