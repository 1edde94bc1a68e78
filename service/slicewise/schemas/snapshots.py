"""A whole network in one document. Any change to its meaning needs a new FORMAT."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from slicewise import limits
from slicewise.schemas.base import Input, Name
from slicewise.schemas.camara import SliceAttributes
from slicewise.schemas.networks import Network
from slicewise.schemas.slices import MoveReason, SliceState, SliceTerms
from slicewise.schemas.times import to_ms

FORMAT = 2

Count = Annotated[int, Field(ge=0, lt=2**48)]
TimeMs = Annotated[int, Field(ge=0, lt=10**14, description="Milliseconds since 1970.")]


def _check_terms(text: str) -> str:
    SliceTerms.model_validate_json(text)
    return text


def _check_booking(text: str) -> str:
    SliceAttributes.model_validate_json(text)
    return text


class _OnAChain(Input):
    blocks: list[str] = Field(min_length=1, max_length=limits.DOMAINS)
    latest_ms: dict[str, Annotated[float, Field(ge=0)] | Literal["lost"]] = Field(
        {}, max_length=limits.DOMAINS, description="Each domain's latest report."
    )
    heard: list[bool] = Field([], max_length=limits.DOMAINS, description="Since the last sample.")
    has_loss: bool = False
    chain_clock: Count | None = None


class SavedLeg(_OnAChain):
    from_ms: TimeMs
    until_ms: TimeMs
    reason: MoveReason


class SavedSlice(_OnAChain, SliceTerms):
    id: Name
    state: SliceState
    revision: int = Field(1, ge=1, lt=2**48)
    predicted_ms: list[float]
    expected_reward: float
    p_meet: float
    cost: float
    created_ms: TimeMs
    starts_ms: TimeMs | None = None
    expires_ms: TimeMs | None = None
    ended_ms: TimeMs | None = None
    at_risk: bool = False
    unproven: bool = False
    inexact: bool = False
    unstarted: bool = False
    first_terms: Annotated[str, AfterValidator(_check_terms)] | None = Field(
        None, description="As JSON."
    )
    home_cost: float | None = None
    moves: Count = 0
    earlier: list[SavedLeg] = Field([], max_length=16)
    samples: Count = 0
    misses: Count = 0
    on_chain: Count = 0
    recent: Count = 0
    not_applied: list[str] = Field([], max_length=100)
    tenant: Name | None = None
    own_id: Name | None = None
    booked_as: Annotated[str, AfterValidator(_check_booking)] | None = None

    def is_consistent(self) -> bool:
        is_live = self.state in ("booked", "active")
        if self.state == "booked" and not (
            self.starts_at and self.starts_ms == to_ms(self.starts_at)
        ):
            return False
        ends_first = self.expires_ms is not None and self.expires_ms <= (self.starts_ms or 0)
        is_whole = len(self.predicted_ms) == len(self.blocks)
        return (
            (self.tenant is None) == (self.own_id is None)
            and is_whole
            and is_live == (self.ended_ms is None)
            and not (ends_first or (is_live and self.unstarted))
        )


class SavedSeries(Input):
    key: str = Field(max_length=400)
    highest: int = Field(ge=1, lt=2**53)


class SnapshotLists(Input):
    """The parts that may be long."""

    slices: list[SavedSlice]
    report_ids: list[Annotated[str, Field(max_length=64)]] = Field(
        description="Digests of the report ids that still count as seen, oldest first."
    )
    series: list[SavedSeries] = Field(max_length=limits.SERIES)


class Snapshot(SnapshotLists):
    format: int
    network: Network
    blocks: dict[str, str] = Field(description="What each block has learned, packed, in base64.")
    slices_placed: Count
    slices_refused: Count
    slice_reports: Count
    random_streams: Count
    slice_samples: Count = 0
    slice_misses: Count = 0
    slice_moves: Count = 0
    sha256: str = Field(description="A checksum of all the other fields.")
