"""Latency reports, and what the service answers to them."""

import itertools
from typing import Annotated, ClassVar, Self

from pydantic import AwareDatetime, Field, SkipValidation, model_validator

from slicewise import limits
from slicewise.errors import SlicewiseError
from slicewise.schemas.base import Input, LoadMbps, Name, Reply, examples

Count = Annotated[int, Field(ge=0, le=limits.HISTOGRAM_SAMPLES)]


class Histogram(Input):
    """For a promise, a sample counts at its bucket's upper edge, and the last bucket as a miss."""

    bounds_ms: list[Annotated[float, Field(ge=0, le=limits.LATENCY_MS)]] = Field(
        max_length=limits.BUCKETS,
        fail_fast=True,
        description="Rising. Each belongs to the bucket below it.",
    )
    counts: list[Count] = Field(
        max_length=limits.BUCKETS + 1,
        fail_fast=True,
        description="Not cumulative. The last is above the last bound.",
    )
    lost: Count = Field(0, description="Probes that got no answer, beside those counted.")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if len(self.counts) != len(self.bounds_ms) + 1:
            raise ValueError(
                f"{len(self.bounds_ms)} bounds need {len(self.bounds_ms) + 1} counts, not "
                f"{len(self.counts)}: the last is for the samples above the last bound"
            )
        if any(low >= high for low, high in itertools.pairwise(self.bounds_ms)):
            raise ValueError("each of bounds_ms must be above the one before")
        if not 0 < sum(self.counts) + self.lost <= limits.HISTOGRAM_SAMPLES:
            raise ValueError(f"it must hold from 1 to {limits.HISTOGRAM_SAMPLES:,} samples")
        return self


class Report(Input):
    """From a slice (give `slice_id`) or from a probe (give `block`)."""

    domain: Name | None = Field(None, description="Absent: the slice's latency from end to end.")
    slice_id: Name | None = Field(None, description="The slice that it was measured on.")
    block: Name | None = Field(
        None,
        description="Needed for a probe. Give it for a slice that may move, too.",
    )
    latency_ms: float | None = Field(None, ge=0, le=limits.LATENCY_MS, description="One sample.")
    lost: bool = Field(False, description="True in place of `latency_ms` for a lost probe.")
    histogram: Histogram | None = Field(None, description="Many samples, in place of `latency_ms`.")
    load_mbps: LoadMbps | None = Field(None, description="The load when measured.")
    measured_at: Annotated[AwareDatetime, Field(strict=False)] | None = Field(
        None, description="With a zone. Absent: now."
    )
    id: str | None = Field(
        None, min_length=1, max_length=256, description="Counted once within its domain."
    )
    sequence: int | None = Field(
        None,
        ge=1,
        lt=2**53,
        description="Makes `id` name a whole series, such as a file. A report counts if it is "
        "past the series' highest so far on its block, however long ago that was.",
    )
    fingerprint: str | None = Field(
        None,
        min_length=1,
        max_length=256,
        description="For a report that may also come in another series. It is counted once on its "
        "block, and remembered as long as an id.",
    )

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.slice_id is None and self.block is None:
            raise ValueError("give slice_id for a slice's report, or block for a probe's")
        if self.domain is None and self.block is not None:
            raise ValueError("domain is required with a block")
        if self.lost + (self.latency_ms is not None) + (self.histogram is not None) != 1:
            raise ValueError('give either latency_ms or "lost": true, or else a histogram')
        if self.sequence is not None and self.id is None:
            raise ValueError("a sequence needs an id that names its series")
        return self


class ReportBatch(Input):
    """Each report is checked on its own, so a bad one does not spoil the others."""

    MOST_BYTES: ClassVar[int] = limits.REPORTS_BYTES
    model_config = examples(
        {"reports": [{"domain": "ran", "block": "macro", "latency_ms": 5.2, "id": "probe-1"}]},
        {"reports": [{"domain": "ran", "slice_id": "video-7", "latency_ms": 5.2}]},
        {"reports": [{"slice_id": "video-7", "latency_ms": 14.2}]},
        {
            "reports": [
                {
                    "domain": "ran",
                    "block": "macro",
                    "histogram": {"bounds_ms": [1, 2, 4], "counts": [0, 90, 9, 1], "lost": 2},
                }
            ]
        },
    )

    reports: list[SkipValidation[Report]] = Field(
        min_length=1,
        max_length=limits.REPORTS_PER_BATCH,
        description="They are taken in this order.",
    )


NOT_TAKEN = "not_taken"
"""The code of the reports that were left when the store failed in the middle of a batch."""


class Rejection(Reply):
    index: int = Field(description="The report's place in the batch, from 0.")
    code: str = Field(description="Stable, for programs.")
    detail: str = Field(description="The cause, for people.")


class ReportReceipt(Reply):
    accepted: int = Field(description="Reports that are stored, durably.")
    duplicates: int = Field(description="Reports that were counted before.")
    rejected: list[Rejection] = Field(description="The rest, each with its cause.")

    def raise_if_cut_short(self) -> None:
        """Raise a 503 if some reports must be sent again. A series must not go on past them."""
        for rejection in self.rejected:
            if rejection.code == NOT_TAKEN:
                raise SlicewiseError("store_unavailable", rejection.detail, 503)
