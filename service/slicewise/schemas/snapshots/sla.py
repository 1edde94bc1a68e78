"""The SLA history, as a snapshot saves it."""

from pydantic import Field

from slicewise.schemas.base import Input, Name, Share, TargetMs
from slicewise.schemas.snapshots.numbers import Count, TimeMs


class SavedSlaRow(Input):
    """A row of the SLA history: a slice's time under one latency target and reliability."""

    number: Count = Field(
        description="The row's number, by which `slices` and `sla_days` refer to it."
    )
    slice_id: Name = Field(description="The slice's id in the network.")
    tenant: Name | None = Field(
        None,
        description="The name of the tenant that placed the slice. Absent if an operator placed "
        "it.",
    )
    own_id: Name | None = Field(
        None,
        description="The id by which the slice's tenant knows it. Absent if the slice has no "
        "tenant.",
    )
    latency_ms: TargetMs = Field(description="The slice's latency target, in milliseconds.")
    reliability: Share | None = Field(
        None,
        description="The share of samples that was promised to meet the target. Absent if nothing "
        "was promised.",
    )
    from_ms: TimeMs
    until_ms: TimeMs | None = Field(
        None,
        description="When these terms stopped applying, in milliseconds since 1970. Absent while "
        "they still apply.",
    )
    undated_samples: Count | None = Field(
        None,
        description="The number of the slice's samples that were stored in format 1 or 2, and so "
        "have no dates. Absent if there are none.",
    )
    undated_misses: Count | None = Field(
        None,
        description="The number of `undated_samples` that were late or lost. Absent if there are "
        "none.",
    )


class SavedSlaDay(Input):
    """The samples and outage time of one row of the SLA history on one UTC day."""

    row: Count = Field(description="The `number` of the row in `sla_rows`.")
    day: int = Field(ge=0, lt=10**6, description="The UTC day, as a number of days since 1970.")
    samples: Count = Field(description="The number of samples on that day, including lost ones.")
    misses: Count = Field(description="The number of the day's samples that were late or lost.")
    outage_ms: Count = Field(
        description="The time on that day, in milliseconds, for which the slice had no working "
        "chain."
    )
    beyond: Count = Field(
        description="The number of the day's samples that were above the last bound of a reported "
        "histogram."
    )
    lowest_bucket: int = Field(
        ge=0,
        le=1000,
        description="The number of the latency bucket to which the first of `counts` belongs.",
    )
    counts: list[Count] = Field(
        max_length=1000,
        description="The number of delivered samples in each latency bucket, from `lowest_bucket` "
        "upwards. Bucket n holds latencies up to 0.0001 ms × 1.04ⁿ.",
    )


class SavedSlaGaps(Input):
    """The parts of the SLA history that are missing."""

    horizon_day: Count = Field(
        0,
        description="The first day that is still kept, in days since 1970. 0 if no day has been "
        "dropped.",
    )
    dropped_ms: TimeMs = Field(
        0,
        description="When rows of ended slices were last dropped to save memory, in milliseconds "
        "since 1970. 0 if none has been.",
    )
    dated_from_ms: TimeMs = Field(
        0,
        description="The time before which samples have no dates, in milliseconds since 1970. 0 "
        "if all have dates.",
    )
