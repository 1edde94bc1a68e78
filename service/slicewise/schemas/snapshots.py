"""The snapshot: a whole network in one document. Any change to its meaning needs a new FORMAT."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from slicewise import limits
from slicewise.schemas.base import Input, Name, Share, TargetMs
from slicewise.schemas.camara import SliceAttributes
from slicewise.schemas.networks import Network
from slicewise.schemas.setups import SetupState
from slicewise.schemas.slices import LIVE_STATES, MoveReason, SliceState, SliceTerms
from slicewise.schemas.times import to_ms

FORMAT = 3

Count = Annotated[int, Field(ge=0, lt=2**48)]
Reading = Annotated[float, Field(ge=0)] | Literal["lost"]
TimeMs = Annotated[int, Field(ge=0, lt=10**14, description="A time, in milliseconds since 1970.")]


def _check_terms(text: str) -> str:
    SliceTerms.model_validate_json(text)
    return text


def _check_booking(text: str) -> str:
    SliceAttributes.model_validate_json(text)
    return text


class SavedRoute(Input):
    """The one or two chains of blocks that carry a slice."""

    blocks: list[str] = Field(
        min_length=1,
        max_length=limits.DOMAINS,
        description="The blocks of the chain, each as `domain/block`.",
    )
    backup: list[str] = Field(
        [],
        max_length=limits.DOMAINS,
        description="The blocks of the second chain, which carries a copy of every packet. Absent "
        "if there is one chain.",
    )


class SavedReports(Input):
    """The domains' reports on one chain of a slice, kept until they add up to a sample."""

    latest_ms: dict[str, Reading] = Field(
        {},
        max_length=limits.DOMAINS,
        description="Each domain's latest report on the slice: a latency in milliseconds, or "
        "`lost`.",
    )
    heard: list[bool] = Field(
        [],
        max_length=limits.DOMAINS,
        description="For each block of the chain, whether it has reported since the last sample. "
        "Absent if none has.",
    )
    losses: list[Count] = Field(
        [],
        max_length=limits.DOMAINS,
        description="For each block of the chain, the number of losses that it has reported since "
        "all blocks last reported. Absent if there were none.",
    )
    batched: int | None = Field(
        None,
        ge=1,
        le=2,
        description="A marker that keeps a loss from counting twice when domains report in "
        "batches: 1 if a domain has reported twice since a loss, and 2 if `losses` has therefore "
        "been kept for another round. Otherwise absent.",
    )
    has_loss: bool = Field(
        False, description="Whether a loss that was stored in format 2 is still to be counted."
    )


class SavedLead(Input):
    """The samples of one chain for which the other chain has yet to report its copies."""

    chain: Literal[1, 2] = Field(
        description="The chain whose reports are ahead: 1 for the first chain, or 2 for the backup."
    )
    since_ms: TimeMs
    samples_ms: list[Reading] = Field(
        min_length=1,
        max_length=limits.UNPAIRED_SAMPLES,
        description="The unpaired samples, oldest first. Each is a latency in milliseconds, or "
        "`lost`.",
    )


class SavedVictim(Input):
    """A slice that was pre-empted to make room for a more important slice."""

    id: Name = Field(description="The id of the pre-empted slice.")
    outcome: Literal["moved", "released"] = Field(
        description="What happened to the pre-empted slice: `moved` to another chain, or "
        "`released`."
    )


class SavedSetup(Input):
    """One domain's latest answer on whether it has set a slice up."""

    revision: int = Field(
        ge=1, lt=2**48, description="The revision of the slice that the answer is about."
    )
    state: SetupState = Field(description="The result of the set-up: `applied` or `failed`.")
    at_ms: TimeMs
    detail: str | None = Field(
        None,
        max_length=limits.DETAIL_LENGTH,
        description="Why the set-up failed. Absent if the domain gave no reason.",
    )
    block: Name | None = Field(
        None,
        description="The name of the block on which the set-up failed. Absent if the answer named "
        "none.",
    )


class _OnAChain(SavedRoute, SavedReports):
    second: SavedReports | None = Field(
        None,
        description="The reports on the second chain that have yet to add up to a sample. Absent "
        "if that chain has had no reports.",
    )
    ahead: SavedLead | None = Field(
        None,
        description="The samples of one chain whose copies the other chain has yet to report. "
        "Absent if none is waiting.",
    )
    chain_clock: Count | None = Field(
        None,
        description="The slice's position in its chain's count of samples. It makes simultaneous "
        "samples from several slices count once as evidence about the chain. Absent before the "
        "first sample.",
    )


class SavedLeg(_OnAChain):
    """A chain that a slice has left. It carried the slice from `from_ms` until `until_ms`."""

    from_ms: TimeMs
    until_ms: TimeMs
    reason: MoveReason = Field(description="Why the slice left this chain.")
    cause: list[Annotated[str, Field(max_length=300)]] = Field(
        [],
        max_length=2 * limits.DOMAINS,
        description="The blocks whose trouble caused the move, each as `domain/block`. Absent if "
        "no block was at fault.",
    )
    displaced_by: Name | None = Field(
        None,
        description="The id of the slice that pre-empted this slice. Absent if the move had "
        "another cause.",
    )


class SavedSlice(_OnAChain, SliceTerms):
    """A slice as saved in a snapshot."""

    id: Name = Field(description="The slice's id in the network.")
    state: SliceState = Field(description="The slice's state at the instant of the snapshot.")
    revision: int = Field(
        1,
        ge=1,
        lt=2**48,
        description="The slice's version number, which rises with each change and move.",
    )
    predicted_ms: list[float] = Field(
        description="The mean latency, in milliseconds, that was forecast for each block of the "
        "chain and then of the backup, when the slice last got its chain, load or target."
    )
    expected_reward: float = Field(
        description="The expected value of latency ÷ target, where a miss counts as 0, when the "
        "slice last got its chain, load or target."
    )
    p_meet: float = Field(
        description="The probability of meeting the latency target, when the slice last got its "
        "chain, load or target."
    )
    cost: float = Field(
        description="The sum of the costs of the slice's blocks, when it last got its chain, load "
        "or target."
    )
    created_ms: TimeMs
    starts_ms: TimeMs | None = Field(
        None,
        description="When the slice starts, in milliseconds since 1970. Absent if it started when "
        "it was created.",
    )
    expires_ms: TimeMs | None = Field(
        None,
        description="When the slice expires, in milliseconds since 1970. Absent if it has no end.",
    )
    ended_ms: TimeMs | None = Field(
        None,
        description="When the slice ended, in milliseconds since 1970. Absent while it is booked "
        "or active.",
    )
    at_risk: bool = Field(
        False, description="Whether the slice's promised `reliability` no longer holds."
    )
    unproven: bool = Field(
        False,
        description="Whether the slice's promise rests on the network's `latency_scale_ms`, "
        "because a block had too few reports.",
    )
    inexact: bool = Field(
        False, description="Whether the search may have missed a better chain for the slice."
    )
    unstarted: bool = Field(
        False, description="Whether the slice was a booking that was released before its start."
    )
    first_terms: Annotated[str, AfterValidator(_check_terms)] | None = Field(
        None,
        description="The terms with which the slice was first requested, as JSON. Absent if they "
        "have never changed.",
    )
    home_cost: float | None = Field(
        None,
        description="The cost to which the slice tries to get back: that of the chain that it was "
        "first forced off or, with protection on demand, of the cheapest chain. Absent if there is "
        "no such cost.",
    )
    home: SavedRoute | None = Field(
        None,
        description="The chains that an outage, maintenance, a drain or pre-emption forced the "
        "slice off, and to which it will return. Absent if it has none to return to.",
    )
    displaced: list[SavedVictim] = Field(
        [],
        max_length=limits.DISPLACED_KEPT,
        description="The slices that this slice pre-empted, the last time that it pre-empted any.",
    )
    preempted_by: Name | None = Field(
        None,
        description="The id of the slice for which this slice was released. Absent unless "
        "pre-emption ended it.",
    )
    setup: dict[Name, SavedSetup] = Field(
        {},
        max_length=limits.DOMAINS,
        description="Each domain's latest answer on whether it has set the slice up, by domain "
        "name.",
    )
    avoids: list[str] = Field(
        [],
        max_length=limits.BLOCKS,
        description="The blocks that the slice avoids because they failed to set it up earlier, "
        "each as `domain/block`.",
    )
    outage_ms: Count = Field(
        0,
        description="The time, in milliseconds, for which the slice had no working chain, up to "
        "`counted_ms`.",
    )
    counted_ms: TimeMs | None = Field(
        None,
        description="The time up to which `outage_ms` has been counted, in milliseconds since "
        "1970. Absent if no outage has been counted.",
    )
    moves: Count = Field(0, description="The number of times that the slice has moved.")
    earlier: list[SavedLeg] = Field(
        [], max_length=16, description="The last few chains that the slice left, oldest first."
    )
    samples: Count = Field(
        0, description="The number of the slice's latency samples over its whole life."
    )
    misses: Count = Field(
        0, description="The number of the slice's samples that were late or lost."
    )
    on_chain: Count = Field(0, description="The number of the slice's samples since it last moved.")
    recent: Count = Field(
        0,
        description="The slice's last ten samples on its current chain, as one bit each: 1 for a "
        "miss.",
    )
    trouble_clock: Count | None = Field(
        None,
        description="The slice's position in a count like that of `chain_clock`, kept only among "
        "the slices that keep missing their targets. Absent if the slice has not been among them.",
    )
    sla_row: Count | None = Field(
        None,
        description="The `number` of the slice's current row in `sla_rows`. Absent if it has no "
        "row.",
    )
    not_applied: list[str] = Field(
        [],
        max_length=100,
        description="The attributes of the slice's 3GPP ServiceProfile that Slicewise ignored.",
    )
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
    booked_as: Annotated[str, AfterValidator(_check_booking)] | None = Field(
        None,
        description="The CAMARA request that booked the slice, as JSON. Absent if it was not "
        "booked through CAMARA.",
    )

    def is_consistent(self) -> bool:
        """Say whether the slice's state, times, chains and other fields agree with each other."""
        is_live = self.state in LIVE_STATES
        if self.state == "booked" and not (
            self.starts_at and self.starts_ms == to_ms(self.starts_at)
        ):
            return False
        ends_first = self.expires_ms is not None and self.expires_ms <= (self.starts_ms or 0)
        is_whole = len(self.predicted_ms) == len(self.blocks) + len(self.backup)
        is_a_pair = len(self.backup) == len(self.blocks) and self.backup != self.blocks
        return (
            (self.tenant is None) == (self.own_id is None)
            and is_whole
            and (is_a_pair or not self.backup)
            and (self.counted_ms is not None or not self.outage_ms)
            and is_live == (self.ended_ms is None)
            and not (ends_first or (is_live and self.unstarted))
        )


class SavedSeries(Input):
    """The progress of one numbered series of reports on one block."""

    key: str = Field(
        max_length=400, description="The series' key, made of its block and a digest of its id."
    )
    highest: int = Field(
        ge=1, lt=2**53, description="The highest `sequence` that was accepted in the series."
    )


class SavedRun(Input):
    """A run of consecutive losses on a block, which becomes an outage if it grows long enough."""

    length: Count = Field(description="The number of consecutive losses.")
    taught: Count = Field(
        description="The number of these losses that the learner has counted as ordinary loss, "
        "and must forget if the run becomes an outage."
    )
    began_ms: TimeMs
    since_s: float = Field(
        ge=0, description="When the first loss was measured, in seconds since 1970."
    )


class SavedOutage(Input):
    """One of a block's recent outages."""

    lost: Count = Field(description="The number of samples that the block lost in the outage.")
    until_sample: Count = Field(
        description="The block's count of `samples` at the outage's last loss."
    )


class SavedSpell(Input):
    """A period for which a block was down, from `from_ms` until `until_ms`."""

    from_ms: TimeMs
    until_ms: TimeMs


class SavedHealth(Input):
    """A block's outage state: whether it is down, and its recent losses and outages."""

    samples: Count = Field(description="The number of the block's samples since this record began.")
    usual_loss: float = Field(
        ge=0, le=1, description="The share of samples that the block loses outside outages."
    )
    outages: list[SavedOutage] = Field(
        max_length=16, description="The block's last few outages, oldest first."
    )
    spells: list[SavedSpell] = Field(
        max_length=10_000,
        description="The periods for which the block was down, kept until its slices have added "
        "them to their outage time.",
    )
    run: SavedRun | None = Field(
        None, description="The block's current run of losses. Absent if there is none."
    )
    past_run: SavedRun | None = Field(
        None,
        description="The current run of losses among the block's reports of the past, such as "
        "imported history. Absent if there is none.",
    )
    failed_s: float | None = Field(
        None,
        ge=0,
        description="When the latest loss of an outage was measured, in seconds since 1970. "
        "Absent if there has been no such loss.",
    )
    down_since_ms: TimeMs | None = Field(
        None,
        description="When the current outage began, in milliseconds since 1970. Absent while the "
        "block is up.",
    )
    is_declared: Literal[True] | None = Field(
        None,
        description="True if a caller declared the outage, which then lasts until the block is "
        "declared up. Otherwise absent.",
    )
    answers: Count = Field(
        0,
        description="The number of good reports that count towards the hold-down, after which the "
        "block is up again.",
    )
    trial_ms: float = Field(
        0,
        ge=0,
        description="The time from which a new slice may be put on the block to test whether its "
        "outage is over, in milliseconds since 1970.",
    )
    trial_placed: Count = Field(
        0,
        description="The network's count of placed slices at which such a trial may start ahead "
        "of `trial_ms`. Absent if only the time counts.",
    )
    trials: Count | None = Field(
        None,
        description="The number of trial slices that were put on the block since its last report. "
        "Absent if there has been no trial since its last loss.",
    )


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
