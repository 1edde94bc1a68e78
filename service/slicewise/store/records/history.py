"""A slice's SLA history, and the pieces in which a snapshot is restored."""

from typing import NamedTuple, NotRequired, TypedDict

from slicewise.store.records.slices import SliceRecord


class SlaRowRecord(TypedDict):
    """A row of SLA history: a period in which a slice kept one target and one reliability."""

    number: int
    slice_id: str
    tenant: NotRequired[str]
    own_id: NotRequired[str]
    latency_ms: float
    reliability: NotRequired[float]
    from_ms: int
    until_ms: NotRequired[int]
    closed_event: NotRequired[int]
    undated_samples: NotRequired[int]  # the samples that the slice had in format 1 or 2
    undated_misses: NotRequired[int]


class SlaDay(NamedTuple):
    """What a slice was delivered on one UTC day, within one SLA row.

    It is stored as one flat array, with the counts last.
    """

    samples: int
    misses: int
    outage_ms: int
    beyond: int  # the samples that lay above the last bound of a reported histogram
    lowest_bucket: int
    counts: list[int]  # of delivered samples, for each bucket from the lowest: see codec.py


class SnapshotPart(TypedDict, total=False):
    """The piece of a snapshot that one script call stages during a restore."""

    sla_rows: list[SlaRowRecord]
    sla_days: dict[str, list[int]]  # by row and day
    slices: list[SliceRecord]
    report_ids: list[str]
    series: dict[str, int]
