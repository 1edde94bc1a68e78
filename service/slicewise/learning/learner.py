"""What every learner takes and gives. All values here are in real units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

from slicewise.learning.arrays import Bools, Floats, Rng
from slicewise.learning.layout import Layout

Chain: TypeAlias = tuple[int, ...]
"""One block number for each domain."""


class Reports(NamedTuple):
    """Reports on one block, in the order they were accepted. A lost probe has infinite latency."""

    latency_ms: Floats
    slice_load_mbps: Floats
    total_load_mbps: Floats
    time_s: Floats


class Demand(NamedTuple):
    load_mbps: float
    latency_ms: float
    reliability: float | None = None


class Choice(NamedTuple):
    chain: Chain
    predicted_ms: list[float]
    expected_reward: float
    p_meet: float


class NoPromise(NamedTuple):
    """Why no chain reaches a reliability, and what would help."""

    best_p_meet: float
    lowest_latency_ms: float | None
    blocks_lacking_evidence: tuple[int, ...] = ()


class Estimate(NamedTuple):
    """A block's latency at one load: its mean with a 90% interval, and its 95th percentile."""

    mean_ms: float
    low_ms: float
    high_ms: float
    p95_ms: float | None


@dataclass(frozen=True)
class Condition:
    """What a learner has to say about one block, beside its estimates."""

    regenerations: int = 0
    misfit: str | None = None


@dataclass(frozen=True)
class Situation:
    """A network at the moment of a decision."""

    layout: Layout
    states: Sequence[Any]
    reserved_mbps: Floats


State = TypeVar("State")


class Learner(Protocol[State]):
    """A latency model and a rule for choosing chains.

    A block's state is a frozen dataclass of numbers and float arrays, so that the store can pack
    it. `update` must give the same bits however the reports are split into calls: workers
    fold one journal each at their own pace, and must agree.
    """

    def new_state(self, seed: int) -> State: ...

    def load_state(self, fields: Mapping[str, Any]) -> State:
        """Rebuild a stored state. Raises ValueError or TypeError if it is not sound."""

    def update(self, state: State, reports: Reports) -> State: ...

    def decide(
        self, situation: Situation, demands: Sequence[Demand], allowed: Bools, rng: Rng
    ) -> list[Choice | NoPromise]:
        """Answer each demand as if it were the only one, within `allowed` (demands, blocks)."""

    def estimate(self, state: State, load_mbps: float, capacity_mbps: float) -> Estimate | None: ...

    def condition(self, state: State) -> Condition: ...

    def particles(self, state: State) -> dict[str, Floats]:
        """Columns of equal length, named with their units; one is `weight`."""
