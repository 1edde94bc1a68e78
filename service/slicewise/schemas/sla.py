"""The SLA report for a period of days, and a slice's latency history over its last few hours."""

from datetime import date, datetime

from pydantic import Field

from slicewise.schemas.base import Reply

_PERCENTILE = (
    "The {}th percentile of the delivered samples' latency, in milliseconds, accurate to 2%. Null "
    "if none was delivered, or if the percentile is above the last bound of a reported histogram."
)


class SlaRow(Reply):
    """The service that one slice received in the period, under one target and reliability."""

    slice_id: str = Field(description="The slice's id. A tenant sees its own id for it.")
    tenant: str | None = Field(
        None,
        description="The name of the tenant that placed the slice. Null if an operator placed it.",
    )
    own_id: str | None = Field(
        None,
        description="The id by which the slice's tenant knows it. Null if the slice has no tenant.",
    )
    latency_ms: float = Field(description="The latency target that the slice had, in milliseconds.")
    reliability: float | None = Field(
        None,
        description="The share of samples that was promised to meet the target. Null if nothing "
        "was promised.",
    )
    first_at: datetime = Field(
        description="When this target and reliability first applied within the period."
    )
    last_at: datetime = Field(
        description="When this target and reliability last applied within the period."
    )
    active_s: float = Field(
        description="The time, in seconds, for which this target and reliability applied within "
        "the period."
    )
    samples: int = Field(
        description="The number of the slice's latency samples in this row's time, including lost "
        "ones."
    )
    misses: int = Field(description="The number of samples that exceeded the target or were lost.")
    lost: int = Field(description="The number of samples that were lost.")
    met: bool | None = Field(
        None,
        description="Whether the SLA was met: neither the share of missed samples nor the share "
        "of time in outages exceeded what `reliability` allows. Null if the slice had no "
        "`reliability`, or there is nothing to judge.",
    )
    outage_s: float = Field(
        description="The time, in seconds, for which the slice had no working chain."
    )
    p50_ms: float | None = Field(None, description=_PERCENTILE.format(50))
    p95_ms: float | None = Field(None, description=_PERCENTILE.format(95))
    p99_ms: float | None = Field(None, description=_PERCENTILE.format(99))
    undated_samples: int = Field(
        0,
        description="The number of the slice's samples from before Slicewise kept SLA history "
        "(storage format 3). They have no dates, so no period's `samples` includes them.",
    )
    undated_misses: int = Field(
        0, description="The number of `undated_samples` that exceeded the target or were lost."
    )


class SlaPage(Reply):
    """One page of an SLA report."""

    rows: list[SlaRow] = Field(
        description="The rows on this page, in order of tenant, slice and time."
    )
    next: str | None = Field(
        description="The value to pass as `after` to get the next page. Null on the last page."
    )
    first_day: date = Field(description="The first UTC day of the period.")
    last_day: date = Field(description="The last UTC day of the period.")
    notes: list[str] = Field(
        [],
        description="Messages that say why the period's figures are incomplete. Empty if they are "
        "complete.",
    )


class HistoryPoint(Reply):
    """One point in a slice's recent history of latency and misses."""

    at: datetime = Field(description="When the point's last sample arrived.")
    samples: int = Field(
        description="The number of the slice's samples from its start up to this point."
    )
    misses: int = Field(
        description="The number of the slice's late or lost samples from its start up to this "
        "point."
    )
    mean_ms: float | None = Field(
        description="The mean latency of the samples since the previous point, in milliseconds. "
        "Null if all were lost."
    )
    highest_ms: float | None = Field(
        description="The highest latency among the samples since the previous point, in "
        "milliseconds. Null if all were lost."
    )


class SliceHistory(Reply):
    points: list[HistoryPoint] = Field(
        description="The slice's latest points, at most 97, oldest first."
    )
