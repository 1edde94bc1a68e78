"""The interface that every learner implements, and the types that it takes and returns.

All values here are in real units, such as milliseconds, and not in a learner's scaled units.
"""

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
"""A block is shown as changed for this many reports after the change."""


class Reports(NamedTuple):
    """Reports on one block, in the order they were accepted. A lost probe has infinite latency."""

    latency_ms: Floats
    slice_load_mbps: Floats
    total_load_mbps: Floats
    time_s: Floats
    step: Floats
    """The network's own clock at each report.

    It is the count of reports about slices so far, divided by the number of domains.
    """
    histograms: Mapping[int, Histogram] = MappingProxyType({})
    """The reports that are histograms, by row number. Each replaces that row's latency."""

    def sampled(self, most: int) -> "Reports":
        """Return the reports with each histogram replaced by up to `most` of its samples."""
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
        """Build reports for offline use, from probes that have an order but no times."""
        return cls(
            latency_ms, load_mbps, load_mbps, np.zeros(len(load_mbps)), np.zeros(len(load_mbps))
        )


class LossRun(NamedTuple):
    """The losses that began an outage, and that a learner must unlearn.

    They are the block's last `losses` lost reports between the times `since_s` and `until_s`.
    """

    losses: int
    since_s: float
    until_s: float


class Demand(NamedTuple):
    """What a slice asks a learner for."""

    load_mbps: float
    latency_ms: float
    """The slice's target."""
    reliability: float | None = None
    settles_for_the_safest: bool = False
    """If no chain reaches the reliability, take the safest rather than refuse."""


class Carried(NamedTuple):
    """A slice on one chain, whose load is already counted in `NetworkState.reserved_mbps`."""

    chain: Chain
    load_mbps: float
    latency_ms: float


class Choice(NamedTuple):
    """A chain, and what a slice can expect on it."""

    chain: Chain
    predicted_ms: list[float]
    """The mean latency of each block of the chain."""
    expected_reward: float
    """The mean reward, which is latency / target if the target is met, and otherwise 0."""
    p_meet: float
    delivered_shares: Sequence[float] = ()
    """The share of packets that each block of the chain does not lose."""
    is_exact: bool = True
    """False if the search may have missed a better chain."""
    unknown_share: float = 0
    """The share of misses that is assumed for lack of reports, however loose the target."""


class Distribution(NamedTuple):
    """A cumulative distribution: the chance of being within each of some rising latencies.

    The first chance is 0.
    """

    latencies_ms: Floats
    chances: Floats


class Probes(NamedTuple):
    """An estimate of how many more reports a block needs at a load, to back a promise."""

    block: int
    load_mbps: float
    count_needed: int


class NoPromise(NamedTuple):
    """A learner's refusal: why no chain reaches a reliability, and what would help."""

    best_p_meet: float
    lowest_latency_ms: float | None
    probes: tuple[Probes, ...] = ()
    chain: Chain = ()
    """The chain on which `lowest_latency_ms` could be promised."""
    is_exact: bool = True
    """False if the search may have missed a chain that would do."""


class Estimate(NamedTuple):
    """A block's latency at one load: its mean with a 90% interval, and its 95th percentile."""

    mean_ms: float
    low_ms: float
    high_ms: float
    p95_ms: float | None


@dataclass(frozen=True)
class Condition:
    """A block's status under its learner: its regenerations, any misfit, and a recent change."""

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
    """Arrays (..., blocks) that a learner keeps between a worker's decisions. They may be lost."""
    samples_of: Callable[..., ChainSamples | None] = lambda *_: None
    """A function that returns the end-to-end samples of one chain, or of a pair of chains."""
    up_shares: Floats | None = None
    """Each block's chance of not being in an outage, which scales its chances. None means all 1."""

    def carrying(
        self, blocks: Sequence[int], loads_mbps: Sequence[float] | Floats
    ) -> "NetworkState":
        """Return the network with other loads on these blocks."""
        reserved_mbps = self.reserved_mbps.copy()
        reserved_mbps[list(blocks)] = loads_mbps
        return NetworkState(**vars(self) | {"reserved_mbps": reserved_mbps})


class Needs(NamedTuple):
    """The requirements that a learner places on the engine, for one network."""

    guard: bool
    """Whether a load that would break a promise must be refused.

    A decision then depends on all the loads and promises. So it must be made again if another
    worker has placed a slice in the meantime.
    """
    own_load: bool
    """Whether latency depends on a slice's own load, and not on its blocks' total load."""
    demands_per_call: int
    """The most demands that `decide` may be given at once. It must be 1 if `guard` is set."""
    thread: bool
    """Whether decisions are made on a thread, because one may take too long for the event loop."""
    quick_reports: int
    """The number of reports that can be folded on the event loop, in a few milliseconds."""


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

    def update(self, state: State, reports: Reports) -> State:
        """Return a block's state after it has learned from these reports."""

    def without_losses(self, state: State, run: LossRun) -> State:
        """Unlearn the first losses of an outage, which were learned before it was recognised."""

    def without_outages(self, state: State) -> State:
        """Unlearn every run of losses that is long enough to be an outage.

        A state may hold such runs if it was stored in format 2, or has learned a large histogram.
        """

    def decide(
        self, network: NetworkState, demands: Sequence[Demand], allowed: Bools, rng: Rng
    ) -> list[Choice | NoPromise]:
        """Choose a chain for each demand, or say why none can be promised.

        `allowed` (demands, blocks) marks the blocks that each demand may use. Each is answered as
        if it were the only demand.
        """

    def assess(self, network: NetworkState, slices: Sequence[Carried]) -> list[Choice]:
        """Return what each slice can expect now. A block with no estimate yet predicts NaN."""

    def chances(self, network: NetworkState, slices: Sequence[Carried]) -> list[float]:
        """Return each slice's chance of meeting its target. This may be quicker than `assess`."""

    def bound_chances(
        self, network: NetworkState, load_mbps: float, target_ms: float
    ) -> Floats | None:
        """Return an upper bound on each chain's chance, in the order of `layout.all_chains`.

        The slice's load must already be among the network's reservations. Return None if there are
        too many chains.
        """

    def distribution(self, network: NetworkState, carried: Carried) -> Distribution:
        """Return the distribution of the total latency of `carried.chain`, up to the target.

        The blocks may be only a part of a chain. End-to-end samples do not correct the result.
        """

    def correction(
        self, network: NetworkState, chains: Sequence[Chain], load_mbps: float
    ) -> Correction | None:
        """Return what end-to-end samples say about a chain, or about a pair of chains."""

    def lowest_target_ms(
        self, network: NetworkState, chain: Chain, load_mbps: float, reliability: float
    ) -> float:
        """Return the lowest target that a chain meets with this reliability, or else infinity.

        The slice's load must already be among the network's reservations.
        """

    def leeway(self, network: NetworkState, chain: Chain, missed_share: float) -> float:
        """Return how far sampling error may raise a chain's forecast share of misses.

        The answer is for a chain whose true share of misses is `missed_share`.
        """

    def basis(self, network: NetworkState, block: int, total_mbps: float) -> object:
        """Return the object that a block's forecasts rest on, at this total load.

        While the same object is returned, the block's part in every chance is unchanged.
        """

    def latest_ms(self, state: State, count: int, load_mbps: float) -> Floats:
        """Return up to `count` of a block's last latencies, rescaled to this load."""

    def is_unproven(self, state: State) -> bool:
        """Say whether a promise through this block would rest on a guess, not on reports."""

    def is_misfit(self, state: State) -> bool:
        """Say whether the block's reports contradict the model.

        `condition` says so too, but this may be quicker to call.
        """

    def load_range_mbps(self, capacity_mbps: float, reserved_mbps: float) -> float:
        """Return the highest load for which a block's estimates are shown to the user."""

    def estimate(self, state: State, load_mbps: float, capacity_mbps: float) -> Estimate | None:
        """Estimate a block's latency at a load, or return None if there is nothing to go on."""

    def condition(self, state: State) -> Condition: ...

    def particles(self, state: State, capacity_mbps: float) -> dict[str, Floats]:
        """Return the block's particles, as columns named with their units, and `weight`."""
