"""A whole network in one document. Any change to its meaning needs a new FORMAT."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from slicewise import limits
from slicewise.schemas.base import Input, Name, Share, TargetMs
from slicewise.schemas.camara import SliceAttributes
from slicewise.schemas.networks import Network
from slicewise.schemas.setups import SetupState
from slicewise.schemas.slices import MoveReason, SliceState, SliceTerms
from slicewise.schemas.times import to_ms

FORMAT = 3

Count = Annotated[int, Field(ge=0, lt=2**48)]
Reading = Annotated[float, Field(ge=0)] | Literal["lost"]
TimeMs = Annotated[int, Field(ge=0, lt=10**14, description="Milliseconds since 1970.")]


def _check_terms(text: str) -> str:
    SliceTerms.model_validate_json(text)
    return text


def _check_booking(text: str) -> str:
    SliceAttributes.model_validate_json(text)
    return text


class SavedRoute(Input):
    blocks: list[str] = Field(
        min_length=1, max_length=limits.DOMAINS, description="The chain, as `domain/block`s."
    )
    backup: list[str] = Field(
        [], max_length=limits.DOMAINS, description="A second chain, which carries a copy."
    )


class SavedReports(Input):
    """The domains' reports on one chain that have yet to make a sample."""

    latest_ms: dict[str, Reading] = Field(
        {}, max_length=limits.DOMAINS, description="Each domain's latest report."
    )
    heard: list[bool] = Field([], max_length=limits.DOMAINS, description="Since the last sample.")
    losses: list[Count] = Field(
        [], max_length=limits.DOMAINS, description="Of each domain, since all last reported."
    )
    batched: int | None = Field(None, ge=1, le=2, description="A domain sent several at once.")
    has_loss: bool = Field(False, description="From format 2: a loss is still to be counted.")


class SavedLead(Input):
    """The samples of one chain for which the other chain has yet to report its copies."""

    chain: Literal[1, 2] = Field(description="The chain that is ahead.")
    since_ms: TimeMs
    samples_ms: list[Reading] = Field(
        min_length=1, max_length=limits.UNPAIRED_SAMPLES, description="Oldest first."
    )


class SavedVictim(Input):
    id: Name = Field(description="The slice that had to make room.")
    outcome: Literal["moved", "released"] = Field(description="What became of it.")


class SavedSetup(Input):
    revision: int = Field(ge=1, lt=2**48, description="The slice's revision that was set up.")
    state: SetupState = Field(description="The domain's answer.")
    at_ms: TimeMs
    detail: str | None = Field(None, max_length=limits.DETAIL_LENGTH, description="For people.")
    block: Name | None = Field(None, description="The block that failed, if the answer named it.")


class _OnAChain(SavedRoute, SavedReports):
    second: SavedReports | None = Field(None, description="The same, for its second chain.")
    ahead: SavedLead | None = Field(None, description="Samples that await their copies.")
    chain_clock: Count | None = Field(
        None, description="Keeps slices that report in step from teaching their chain twice."
    )


class SavedLeg(_OnAChain):
    from_ms: TimeMs
    until_ms: TimeMs
    reason: MoveReason = Field(description="Why the slice left this chain.")
    cause: list[Annotated[str, Field(max_length=300)]] = Field(
        [], max_length=2 * limits.DOMAINS, description="The blocks that drove it away."
    )
    displaced_by: Name | None = Field(None, description="The slice that it made room for.")


class SavedSlice(_OnAChain, SliceTerms):
    id: Name = Field(description="Its id in the network.")
    state: SliceState = Field(description="As at the instant of the snapshot.")
    revision: int = Field(1, ge=1, lt=2**48, description="Rises with each change and move.")
    predicted_ms: list[float] = Field(
        description="For each block of each chain, when it last got its chain, load or target."
    )
    expected_reward: float = Field(description="At that time.")
    p_meet: float = Field(description="At that time.")
    cost: float = Field(description="Of its chain, at that time.")
    created_ms: TimeMs
    starts_ms: TimeMs | None = Field(
        None, description="Milliseconds since 1970. Absent: when it was created."
    )
    expires_ms: TimeMs | None = Field(None, description="Milliseconds since 1970. Absent: no end.")
    ended_ms: TimeMs | None = Field(
        None, description="Milliseconds since 1970. Absent while it is booked or active."
    )
    at_risk: bool = Field(False, description="Its promise does not hold.")
    unproven: bool = Field(
        False, description="Its promise rests on `latency_scale_ms`, not on reports."
    )
    inexact: bool = Field(False, description="The search may have missed a better chain.")
    unstarted: bool = Field(False, description="It was released before its start.")
    first_terms: Annotated[str, AfterValidator(_check_terms)] | None = Field(
        None, description="As JSON."
    )
    home_cost: float | None = Field(None, description="Of the chain that it was first forced off.")
    home: SavedRoute | None = Field(None, description="That an outage or a drain forced it off.")
    displaced: list[SavedVictim] = Field(
        [], max_length=limits.DISPLACED_KEPT, description="The slices that last made room for it."
    )
    preempted_by: Name | None = Field(None, description="The slice that it was released for.")
    setup: dict[Name, SavedSetup] = Field(
        {}, max_length=limits.DOMAINS, description="Each domain's latest answer."
    )
    avoids: list[str] = Field(
        [], max_length=limits.BLOCKS, description="The blocks that failed to set it up earlier."
    )
    outage_ms: Count = Field(0, description="Its time with no working chain, up to `counted_ms`.")
    counted_ms: TimeMs | None = Field(None, description="Milliseconds since 1970.")
    moves: Count = Field(0, description="How often it has moved.")
    earlier: list[SavedLeg] = Field(
        [], max_length=16, description="The last few chains that it left."
    )
    samples: Count = Field(0, description="Over its whole life.")
    misses: Count = Field(0, description="Of those, the late and the lost.")
    on_chain: Count = Field(0, description="Its samples since it last moved.")
    recent: Count = Field(0, description="A bit for each of the last few of those: 1 for a miss.")
    trouble_clock: Count | None = Field(
        None, description="As `chain_clock`, among the slices that keep missing their targets."
    )
    sla_row: Count | None = Field(None, description="The number of its current SLA row.")
    not_applied: list[str] = Field(
        [], max_length=100, description="3GPP attributes that had no effect."
    )
    tenant: Name | None = Field(None, description="The tenant that placed it.")
    own_id: Name | None = Field(None, description="The id by which that tenant knows it.")
    booked_as: Annotated[str, AfterValidator(_check_booking)] | None = Field(
        None, description="The CAMARA request, as JSON."
    )

    def is_consistent(self) -> bool:
        is_live = self.state in ("booked", "active")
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
    key: str = Field(max_length=400, description="Its block, and a digest of its id.")
    highest: int = Field(ge=1, lt=2**53, description="The highest `sequence` that was accepted.")


class SavedRun(Input):
    length: Count = Field(description="Losses in a row.")
    taught: Count = Field(description="Losses that the learner has seen, as ordinary ones.")
    began_ms: TimeMs
    since_s: float = Field(ge=0, description="When the first was measured.")


class SavedOutage(Input):
    lost: Count = Field(description="The samples that it lost.")
    until_sample: Count = Field(description="The block's `samples` at the last of those.")


class SavedSpell(Input):
    from_ms: TimeMs
    until_ms: TimeMs


class SavedHealth(Input):
    """Whether a block is down, and the outages that it remembers."""

    samples: Count = Field(description="Since this record began.")
    usual_loss: float = Field(ge=0, le=1, description="As a share, outages aside.")
    outages: list[SavedOutage] = Field(max_length=16, description="The last few.")
    spells: list[SavedSpell] = Field(
        max_length=10_000, description="Times for which it was down, that slices may yet count."
    )
    run: SavedRun | None = Field(None, description="Its latest losses.")
    past_run: SavedRun | None = Field(None, description="The same, among old reports.")
    failed_s: float | None = Field(None, ge=0, description="The time of an outage's latest loss.")
    down_since_ms: TimeMs | None = Field(None, description="Absent while it is up.")
    is_declared: Literal[True] | None = Field(None, description="It stays down until `up`.")
    answers: Count = Field(0, description="Towards its hold-down.")
    trial_ms: float = Field(0, ge=0, description="From then, a slice may try it.")
    trial_placed: Count = Field(0, description="Or once so many slices have been placed.")
    trials: Count | None = Field(None, description="Slices that tried it since its last report.")


class SavedSlaRow(Input):
    """A slice's time under one latency target and reliability."""

    number: Count = Field(description="Slices and days name the row by it.")
    slice_id: Name = Field(description="The slice's id in the network.")
    tenant: Name | None = Field(None, description="The tenant that placed the slice.")
    own_id: Name | None = Field(None, description="The id by which that tenant knows the slice.")
    latency_ms: TargetMs = Field(description="The slice's target.")
    reliability: Share | None = Field(None, description="The slice's reliability.")
    from_ms: TimeMs
    until_ms: TimeMs | None = Field(None, description="Absent while the terms still apply.")
    undated_samples: Count | None = Field(None, description="Samples from format 1 or 2.")
    undated_misses: Count | None = Field(None, description="The misses among those samples.")


class SavedSlaDay(Input):
    """What one SLA row was given on one UTC day."""

    row: Count = Field(description="The row's number.")
    day: int = Field(ge=0, lt=10**6, description="Days since 1970.")
    samples: Count = Field(description="All the samples of that day.")
    misses: Count = Field(description="The late and the lost.")
    outage_ms: Count = Field(description="The time with no working chain.")
    beyond: Count = Field(description="Samples above the last bound of a reported histogram.")
    lowest_bucket: int = Field(ge=0, le=1000, description="The bucket of the first count.")
    counts: list[Count] = Field(
        max_length=1000, description="Bucket n holds latencies up to 0.0001 ms × 1.04ⁿ."
    )


class SavedSlaGaps(Input):
    """What the SLA history lacks."""

    horizon_day: Count = Field(0, description="The days before this one have been dropped.")
    dropped_ms: TimeMs = Field(0, description="Rows that had ended by then may have been dropped.")
    dated_from_ms: TimeMs = Field(0, description="Earlier samples have no dates.")


class SnapshotLists(Input):
    """The parts that may be long."""

    slices: list[SavedSlice] = Field(
        description="Booked, active, and the ended ones that are remembered."
    )
    report_ids: list[Annotated[str, Field(max_length=64)]] = Field(
        description="Digests of the report ids that still count as seen, oldest first."
    )
    series: list[SavedSeries] = Field(
        max_length=limits.NETWORK_SERIES, description="How far each series of reports has come."
    )
    sla_rows: list[SavedSlaRow] = Field([], description="The rows of the SLA history.")
    sla_days: list[SavedSlaDay] = Field([], description="Their days.")


class Snapshot(SnapshotLists):
    format: int = Field(description="The version of this layout.")
    network: Network = Field(description="The network's document.")
    blocks: dict[str, str] = Field(description="What each block has learned, packed, in base64.")
    health: dict[str, SavedHealth] = Field(
        {}, max_length=limits.BLOCKS, description="For the blocks that have had losses or outages."
    )
    refused_for_room: dict[str, Count] = Field(
        {}, max_length=limits.BLOCKS, description="As in each block's status, where it is not 0."
    )
    sla_gaps: SavedSlaGaps | None = Field(None, description="Absent if there is no SLA history.")
    slices_placed: Count = Field(description="Ever.")
    slices_refused: Count = Field(description="Ever.")
    slice_reports: Count = Field(
        description="Domains' reports on slices, which are the clock of `adaptive`."
    )
    random_streams: Count = Field(
        description="Handed to workers so far, so that none is used twice."
    )
    slice_samples: Count = Field(0, description="Of all slices, ever.")
    slice_misses: Count = Field(0, description="Of those, the late and the lost.")
    slice_moves: Count = Field(0, description="Of all slices, ever.")
    sha256: str = Field(description="A checksum of all the other fields.")
