"""What every learner takes and gives. All values here are in real units."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from slicewise.learning.arrays import Bools, Floats, Rng
from slicewise.learning.end_to_end import ChainSamples, Correction
from slicewise.learning.histograms import Histogram
from slicewise.learning.layout import Layout

Chain: TypeAlias = tuple[int, ...]
"""One block number for each domain."""

RECENT_CHANGE_REPORTS = 100


class Reports(NamedTuple):
    """Reports on one block, in the order they were accepted. A lost probe has infinite latency."""

    latency_ms: Floats
    slice_load_mbps: Floats
    total_load_mbps: Floats
    time_s: Floats
    step: Floats
    """The network's own clock, which advances by 1 as all domains report on one slice."""
    histograms: Mapping[int, Histogram] = MappingProxyType({})
    """By row. Each stands in place of that row's latency."""

    def sampled(self, most: int) -> "Reports":
        """With up to so many plain reports in place of each histogram."""
        if not self.histograms:
            return self
        pieces = list(self.latency_ms[:, None])
        for row, histogram in self.histograms.items():
            pieces[row] = histogram.sampled(most)[0]
        rows = np.repeat(np.arange(len(pieces)), list(map(len, pieces)))
        loads_mbps = self.slice_load_mbps[rows], self.total_load_mbps[rows]
        return Reports(np.concatenate(pieces), *loads_mbps, self.time_s[rows], self.step[rows])

    @classmethod
    def of_probes(cls, latency_ms: Floats, load_mbps: Floats) -> "Reports":
        """For offline use, where only their order is known."""
        return cls(
            latency_ms, load_mbps, load_mbps, np.zeros(len(load_mbps)), np.zeros(len(load_mbps))
        )


class LossRun(NamedTuple):
    """The losses that began an outage: the latest so many that were reported in this period."""

    losses: int
    since_s: float
    until_s: float


class Demand(NamedTuple):
    """What a slice asks a learner for."""

    load_mbps: float
    latency_ms: float
    reliability: float | None = None
    at_best: bool = False
    """If no chain reaches the reliability, take the safest rather than refuse."""


class Carried(NamedTuple):
    """A slice whose load is among the network's reservations."""

    chain: Chain
    load_mbps: float
    latency_ms: float


class Choice(NamedTuple):
    """A chain, and what a slice can expect on it."""

    chain: Chain
    predicted_ms: list[float]
    expected_reward: float
    p_meet: float
    delivered_shares: Sequence[float] = ()
    is_exact: bool = True
    """False if the search may have missed a better chain."""
    unknown_share: float = 0
    """The share of misses that is assumed for lack of reports, however loose the target."""


class Distribution(NamedTuple):
    """The chance that a latency is within each of some rising values. The first chance is 0."""

    latencies_ms: Floats
    chances: Floats


class Probes(NamedTuple):
    """About so many more reports on a block, at this load, would be evidence enough."""

    block: int
    load_mbps: float
    count_needed: int


class NoPromise(NamedTuple):
    """Why no chain reaches a reliability, and what would help."""

    best_p_meet: float
    lowest_latency_ms: float | None
    probes: tuple[Probes, ...] = ()
    chain: Chain = ()
    """The chain on which `lowest_latency_ms` could be promised."""
    is_exact: bool = True
    """False if the search may have missed a chain that would do."""

    @property
    def blocks_lacking_evidence(self) -> tuple[int, ...]:
        return tuple(probes.block for probes in self.probes)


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
    changed: bool = False


@dataclass(frozen=True)
class NetworkState:
    """A network at the moment of a decision."""

    layout: Layout
    states: Sequence[Any]
    reserved_mbps: Floats
    step: float = 0
    memory: dict[str, Floats] = field(default_factory=dict)
    """Arrays (..., blocks) that a learner notes between a worker's decisions. They may be lost."""
    samples_of: Callable[..., ChainSamples | None] = lambda *_: None
    """Gives the end-to-end samples of one chain, or of two that carry slices together."""
    up_shares: Floats | None = None
    """Each block's chance of not being in an outage, if any is below 1. It scales every chance."""

    def carrying(
        self, blocks: Sequence[int], loads_mbps: Sequence[float] | Floats
    ) -> "NetworkState":
        """Return the network with other loads on these blocks."""
        reserved_mbps = self.reserved_mbps.copy()
        reserved_mbps[list(blocks)] = loads_mbps
        return NetworkState(**vars(self) | {"reserved_mbps": reserved_mbps})


class Needs(NamedTuple):
    """How the engine must run a learner on one network."""

    guard: bool
    """A decision rests on all loads and promises, so another worker's new slice voids it."""
    own_load: bool
    """Latency follows a slice's own load, not its blocks' total, so keep track of that."""
    demands_per_call: int
    """The most that `decide` may be given at once. It must be 1 if the learner needs the guard."""
    thread: bool
    """One decision, or one check of a promise, may take too long for the event loop."""
    quick_reports: int
    """So many can be folded on the event loop, in a few milliseconds."""


State = TypeVar("State")


class Learner(Protocol[State]):
    """A latency model and a rule for choosing chains.

    A block's state is a frozen dataclass of numbers and float arrays, so that the store can pack
    it. `update` must give the same bits however the reports are split into calls: workers
    fold one journal each at their own pace, and must agree.
    """

    def needs(self, layout: Layout) -> Needs: ...

    def new_state(self, seed: int) -> State: ...

    def load_state(self, fields: Mapping[str, Any]) -> State:
        """Rebuild a stored state. Raises ValueError or TypeError if it is not sound."""

    def update(self, state: State, reports: Reports) -> State: ...

    def without_losses(self, state: State, run: LossRun) -> State:
        """Unlearn the first losses of an outage, which were taught before it was recognised."""

    def without_outages(self, state: State) -> State:
        """Unlearn every long run of losses. Format 2, and large histograms, leave such runs."""

    def decide(
        self, network: NetworkState, demands: Sequence[Demand], allowed: Bools, rng: Rng
    ) -> list[Choice | NoPromise]:
        """Answer each demand as if it were the only one, within `allowed` (demands, blocks)."""

    def assess(self, network: NetworkState, slices: Sequence[Carried]) -> list[Choice]:
        """Return what each slice can expect now. A block with no guess yet predicts NaN."""

    def chances(self, network: NetworkState, slices: Sequence[Carried]) -> list[float]:
        """Return only the `p_meet` of `assess`, which may be quicker."""

    def bound_chances(
        self, network: NetworkState, load_mbps: float, target_ms: float
    ) -> Floats | None:
        """Return no less than the chance of each of `layout.all_chains`, or None if too many."""

    def distribution(self, network: NetworkState, carried: Carried) -> Distribution:
        """Return the distribution, up to the target, of some blocks' total latency."""

    def correction(
        self, network: NetworkState, chains: Sequence[Chain], load_mbps: float
    ) -> Correction | None:
        """Return what end-to-end samples say about a chain, or about a pair of chains."""

    def lowest_target_ms(
        self, network: NetworkState, chain: Chain, load_mbps: float, reliability: float
    ) -> float:
        """Return the lowest target that a carried slice meets so reliably, or else infinity."""

    def leeway(self, network: NetworkState, chain: Chain, missed_share: float) -> float:
        """Return how far a chain's forecast share of misses may exceed this true one, by chance."""

    def basis(self, network: NetworkState, block: int, total_mbps: float) -> object:
        """Return what the forecasts for a block rest on, at this total load.

        While it is the very same object, the block's part in every chance is unchanged.
        """

    def latest_ms(self, state: State, count: int, load_mbps: float) -> Floats:
        """Return up to so many of a block's last latencies, as they would be at another load."""

    def is_unproven(self, state: State) -> bool:
        """Say whether a promise through this block would rest on a guess, not on reports."""

    def is_misfit(self, state: State) -> bool:
        """Say whether the block's reports contradict the model. It is quicker than `condition`."""

    def load_range_mbps(self, capacity_mbps: float, reserved_mbps: float) -> float:
        """Return the highest load at which a block's latency is of interest."""

    def estimate(self, state: State, load_mbps: float, capacity_mbps: float) -> Estimate | None: ...

    def condition(self, state: State) -> Condition: ...

    def particles(self, state: State, capacity_mbps: float) -> dict[str, Floats]:
        """Return the block's particles, as columns named with their units, and `weight`."""
