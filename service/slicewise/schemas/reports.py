"""Latency reports, and what the service answers to them."""

import itertools
from typing import Annotated, ClassVar, Self

from pydantic import AwareDatetime, Field, SkipValidation, model_validator

from slicewise import limits
from slicewise.errors import SlicewiseError
from slicewise.schemas.base import Input, LoadMbps, Name, Reply, examples

Count = Annotated[int, Field(ge=0, le=limits.HISTOGRAM_SAMPLES)]


class Histogram(Input):
    """Many latency samples, counted in buckets.

    When an SLA is judged, a sample counts at its bucket's upper bound, and a sample above the last
    bound counts as a miss.
    """

    bounds_ms: list[Annotated[float, Field(ge=0, le=limits.LATENCY_MS)]] = Field(
        max_length=limits.BUCKETS,
        fail_fast=True,
        description="The buckets' upper bounds in milliseconds, in rising order. A sample that "
        "equals a bound belongs to the bucket that ends there.",
    )
    counts: list[Count] = Field(
        max_length=limits.BUCKETS + 1,
        fail_fast=True,
        description="The number of samples in each bucket, not cumulative. There is one more "
        "count than there are bounds: the last is for the samples above the last bound.",
    )
    lost: Count = Field(
        0, description="The number of probes that got no answer. They are not included in `counts`."
    )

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
    """A latency measurement, made on a slice (give `slice_id`) or by a probe (give `block`).

    Give exactly one of `latency_ms`, `lost` and `histogram`.
    """

    domain: Name | None = Field(
        None,
        description="The domain in which the latency was measured. If absent, the report gives a "
        "slice's end-to-end latency, and only an operator may send it.",
    )
    slice_id: Name | None = Field(
        None,
        description="The id of the slice on which the latency was measured. If absent, the report "
        "is a probe of `block`.",
    )
    block: Name | None = Field(
        None,
        description="The name of the block that was measured. It is required for a probe, and for "
        "a slice with two blocks in the domain. Give it too for a slice that may move. If absent, "
        "the report applies to the slice's block in `domain`.",
    )
    latency_ms: float | None = Field(
        None,
        ge=0,
        le=limits.LATENCY_MS,
        description="One measured latency, in milliseconds. Leave it out if you give `lost` or "
        "`histogram`.",
    )
    lost: bool = Field(
        False,
        description="Whether the probe or packet was lost. Send true in place of `latency_ms`.",
    )
    histogram: Histogram | None = Field(
        None,
        description="Many samples at once, counted in buckets. Send it in place of `latency_ms`.",
    )
    load_mbps: LoadMbps | None = Field(
        None,
        description="The load at the time of the measurement, in Mbps. If absent, Slicewise "
        "assumes the block's reserved load. For a report on a slice, learners other than "
        "`measured` assume the slice's own load.",
    )
    measured_at: Annotated[AwareDatetime, Field(strict=False)] | None = Field(
        None,
        description="When the measurement was made, with a time zone. If absent, the time of "
        "arrival is used.",
    )
    id: str | None = Field(
        None,
        min_length=1,
        max_length=limits.REPORT_ID_LENGTH,
        description="An id that makes the report safe to send again: it is counted once within "
        "its domain, or within its slice if it is end to end. If absent, a repeat counts again.",
    )
    sequence: int | None = Field(
        None,
        ge=1,
        lt=2**53,
        description="The report's number in a series, such as a file, which `id` then names. The "
        "report counts only if this number is above the series' highest so far on the block, "
        "however long ago that was. If absent, `id` names this report alone.",
    )
    fingerprint: str | None = Field(
        None,
        min_length=1,
        max_length=limits.REPORT_ID_LENGTH,
        description="A key for a measurement that may also arrive in another series. A "
        "fingerprint is counted once on its block, and is remembered for as long as an `id`. If "
        "absent, only `id` and `sequence` detect duplicates.",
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
    """A batch of reports. Each is checked on its own, so a bad one does not spoil the others."""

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
        description="The latency reports, which are processed in this order.",
    )


NOT_TAKEN = "not_taken"
"""The code of the reports that were left when the store failed in the middle of a batch."""


class Rejection(Reply):
    """A report that was not accepted, and the reason."""

    index: int = Field(description="The report's position in the batch, counted from 0.")
    code: str = Field(
        description="Why the report was rejected, as a stable name for programs, such as "
        "`unknown_slice`. `not_taken` means that the store failed, and the report should be sent "
        "again."
    )
    detail: str = Field(description="Why the report was rejected, as a message for people.")


class ReportReceipt(Reply):
    """The outcome of a batch of reports."""

    accepted: int = Field(
        description="The number of reports that were accepted and durably stored."
    )
    duplicates: int = Field(
        description="The number of reports that were skipped because they had been counted before."
    )
    rejected: list[Rejection] = Field(
        description="The reports that were rejected, each with the reason. Empty if there were "
        "none."
    )

    def raise_if_cut_short(self) -> None:
        """Raise SlicewiseError, with status 503, if the store failed partway through the batch.

        The remaining reports must then be sent again before any later report of their series.
        """
        for rejection in self.rejected:
            if rejection.code == NOT_TAKEN:
                raise SlicewiseError("store_unavailable", rejection.detail, 503)
