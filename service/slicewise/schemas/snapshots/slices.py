"""A slice as a snapshot saves it, with its chains, reports and moves."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from slicewise import limits
from slicewise.schemas.base import Input, Name
from slicewise.schemas.camara import SliceAttributes
from slicewise.schemas.setups import SetupState
from slicewise.schemas.slices import LIVE_STATES, MoveReason, SliceState, SliceTerms
from slicewise.schemas.snapshots.numbers import Count, Reading, TimeMs
from slicewise.schemas.times import to_ms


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
