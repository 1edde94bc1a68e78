"""The snapshot's top level: the network, its counters, and the lists of its other parts."""

from typing import Annotated

from pydantic import Field

from slicewise import limits
from slicewise.schemas.base import Input
from slicewise.schemas.networks import Network
from slicewise.schemas.snapshots.health import SavedHealth
from slicewise.schemas.snapshots.numbers import Count
from slicewise.schemas.snapshots.sla import SavedSlaDay, SavedSlaGaps, SavedSlaRow
from slicewise.schemas.snapshots.slices import SavedSlice

FORMAT = 3


class SavedSeries(Input):
    """The progress of one numbered series of reports on one block."""

    key: str = Field(
        max_length=400, description="The series' key, made of its block and a digest of its id."
    )
    highest: int = Field(
        ge=1, lt=2**53, description="The highest `sequence` that was accepted in the series."
    )


class SnapshotLists(Input):
    """The lists of a snapshot that may be long, and so are read and restored in parts."""

    slices: list[SavedSlice] = Field(
        description="The booked and active slices, and the ended slices that are still remembered."
    )
    report_ids: list[Annotated[str, Field(max_length=64)]] = Field(
        description="The digests of the report ids that are remembered to detect duplicates, "
        "oldest first."
    )
    series: list[SavedSeries] = Field(
        max_length=limits.NETWORK_SERIES,
        description="The highest `sequence` that was accepted in each series of reports.",
    )
    sla_rows: list[SavedSlaRow] = Field(
        [],
        description="The rows of the SLA history, each for a slice's time under one target and "
        "reliability.",
    )
    sla_days: list[SavedSlaDay] = Field(
        [], description="The daily figures of the rows in `sla_rows`."
    )


class Snapshot(SnapshotLists):
    """A whole network at one instant, for backup and restore. It may be reformatted, not edited."""

    format: int = Field(description="The version number of the snapshot format.")
    network: Network = Field(
        description="The network's document, which defines its domains and blocks."
    )
    blocks: dict[str, str] = Field(
        description="What has been learned about each block, by `domain/block`, as opaque base64 "
        "text."
    )
    health: dict[str, SavedHealth] = Field(
        {},
        max_length=limits.BLOCKS,
        description="The outage state of each block that has had losses or outages, by "
        "`domain/block`.",
    )
    refused_for_room: dict[str, Count] = Field(
        {},
        max_length=limits.BLOCKS,
        description="The number of new slices that were refused while each block lacked capacity, "
        "by `domain/block`. A block with none is left out.",
    )
    sla_gaps: SavedSlaGaps | None = Field(
        None,
        description="The parts of the SLA history that are missing. Absent in a snapshot that has "
        "no SLA history.",
    )
    slices_placed: Count = Field(
        description="The number of slices ever placed or booked in the network."
    )
    slices_refused: Count = Field(
        description="The number of requests for a slice that the network has ever refused."
    )
    slice_reports: Count = Field(
        description="The number of reports that domains have sent on slices. The `adaptive` "
        "learner measures time by this count."
    )
    random_streams: Count = Field(
        description="The number of random-number streams that workers have been given, saved so "
        "that no stream is used twice."
    )
    slice_samples: Count = Field(
        0, description="The number of latency samples of all slices, ever."
    )
    slice_misses: Count = Field(
        0, description="The number of `slice_samples` that were late or lost."
    )
    slice_moves: Count = Field(0, description="The number of moves of all slices, ever.")
    sha256: str = Field(description="The SHA-256 checksum of all the other fields.")
