"""Reports as they are sent to the store, and as its journal keeps them."""

from typing import Literal, NamedTuple, NotRequired, TypedDict

from slicewise.store.records.slices import SetupRecord


class HistogramRecord(TypedDict):
    """A reported histogram of latencies, without its empty buckets."""

    edges_ms: list[float]  # each bucket's upper edge
    counts: list[int]
    beyond: int  # the number of samples above the histogram's last bound
    lost: int


Declaration = Literal["down", "up", "repaired"]


class ReportRecord(TypedDict):
    """A report as sent to the store: a latency, a declaration, a setup answer or a histogram."""

    latency_ms: NotRequired[float]  # infinite if it was lost
    declares: NotRequired[Declaration]  # about a block
    setup: NotRequired[SetupRecord]  # about a slice
    histogram: NotRequired[HistogramRecord]
    domain: NotRequired[str]  # absent if the report is end to end
    slice_id: NotRequired[str]
    block: NotRequired[str]
    load_mbps: NotRequired[float]
    measured_s: NotRequired[float]
    digest: NotRequired[str]  # a hash of the report's id, which names a series if `sequence` is set
    sequence: NotRequired[int]
    fingerprint: NotRequired[str]  # a hash of the report's fingerprint


class JournalRow(NamedTuple):
    """One report in the journal, or one block's copy of an end-to-end sample.

    It is stored as an array, since every worker reads every row. Lua takes the order of the fields
    from this class.
    """

    block: str
    latency_ms: float | HistogramRecord
    slice_load_mbps: float
    total_load_mbps: float
    time_s: float
    slice_reports: int
    chain: int  # the route's number; only a sample's row has this field


class OutageRow(NamedTuple):
    """A journal row for losses that belong to an outage or to maintenance.

    `lost` counts new losses. `withdrawn` counts earlier losses, which the learners were taught
    before the outage was recognised and must now unlearn.

    The kinds of journal row are told apart by their length. A row that holds only a block's name is
    a further kind, which says that the block was repaired.
    """

    block: str
    lost: int
    withdrawn: int
    since_s: float
    until_s: float


class JournalEntry(NamedTuple):
    """The rows that one turn appended to the journal."""

    at_ms: int
    rows: list[JournalRow]
