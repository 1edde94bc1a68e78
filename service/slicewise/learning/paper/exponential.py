"""The base class of the learners on the paper's model, which predicts, promises and refuses."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, TypeVar

import numpy as np
from scipy.optimize import brentq

from slicewise.learning import misfit
from slicewise.learning.arrays import Bools, Floats, Ints, Rng
from slicewise.learning.end_to_end import Correction
from slicewise.learning.evidence import misses_by_chance
from slicewise.learning.layout import Layout
from slicewise.learning.learner import (
    Carried,
    Chain,
    Choice,
    Demand,
    Distribution,
    Estimate,
    LossRun,
    Needs,
    NetworkState,
    NoPromise,
    Probes,
    Reports,
)
from slicewise.learning.outages import latest_of, long_runs_of
from slicewise.learning.paper.beliefs import (
    MIN_DEADLINE,
    Beliefs,
    ExponentialState,
    cheapest_promises,
    deadline_for,
)
from slicewise.learning.paper.exponential_sums import contour_for
from slicewise.learning.paper.model import mean_latency
from slicewise.learning.paper.particles import weighted_quantiles
from slicewise.learning.search.scoring import combine, is_small

SAMPLES_PER_HISTOGRAM = 256  # enough to give a mean to 6%, which is finer than most buckets
_EVIDENCE_REPORTS = 10
# In standard errors. It is below the usual three, since `leeway` counts at most 200 reports, and
# the particles have learned from more.
_ERRORS_OF_THE_MEANS = 2
_MOST_CHAINS_AT_ONCE, _STEPS_TO_A_TARGET = 10_000, 32
_NUMBERS_PER_CALL = 200_000  # bounds the arrays of one batch of demands
_INTERVAL = np.array([0.05, 0.95])
# Up to these sizes, a decision or a fold takes a few milliseconds.
_QUICK_POINTS, _QUICK_CHAINS, _QUICK_LIKELIHOODS = 6000, 200, 200_000


State = TypeVar("State", bound=ExponentialState)


@dataclass(frozen=True)
class ExponentialLearner(ABC, Generic[State]):
    """A learner that predicts and promises from each block's weighted points.

    Subclasses say how to learn from reports, and how to explore.
    """

    max_load_mbps: float
    latency_scale_ms: float

    @property
    @abstractmethod
    def points_per_block(self) -> int: ...

    @abstractmethod
    def choose(
        self, network: NetworkState, loads: Floats, deadlines: Floats, allowed: Bools, rng: Rng
    ) -> Ints:
        """Choose chains (requests, domains) for requests that ask for no promise.

        The loads and deadlines are in scaled units.
        """

    def needs(self, layout: Layout) -> Needs:
        """Return the learner's needs. It needs no guard, as slices do not slow one another."""
        points = self.points_per_block * len(layout.costs)
        return Needs(
            guard=False,
            own_load=True,
            demands_per_call=max(1, _NUMBERS_PER_CALL // points),
            thread=points > _QUICK_POINTS or layout.chain_count > _QUICK_CHAINS,
            quick_reports=_QUICK_LIKELIHOODS // max(self.points_per_block, 200),
        )

    def load_range_mbps(self, capacity_mbps: float, reserved_mbps: float) -> float:
        return min(self.max_load_mbps, capacity_mbps or math.inf)

    def scale_reports(self, reports: Reports) -> Floats:
        """Return rows (reports, 2) of load and latency, in the model's scaled units."""
        loads = reports.slice_load_mbps / self.max_load_mbps
        return np.array([loads, reports.latency_ms / self.latency_scale_ms]).T

    def without_losses(self, state: State, run: LossRun) -> State:
        """Drop the run's losses from the recent reports. The particles never see a loss."""
        lost = np.isinf(state.recent[:, 1])
        return replace(state, recent=state.recent[~latest_of(lost, run.losses)])

    def without_outages(self, state: State) -> State:
        return replace(state, recent=state.recent[~long_runs_of(np.isinf(state.recent[:, 1]))])

    def steady_reports(self, state: State) -> float:
        """Return the number of reports since a block last changed, or infinity if it has not."""
        return math.inf

    def decide(
        self, network: NetworkState, demands: Sequence[Demand], allowed: Bools, rng: Rng
    ) -> list[Choice | NoPromise]:
        """Choose a chain for each demand, among the blocks that its row of `allowed` marks."""
        layout, beliefs = network.layout, Beliefs.of(network)
        loads, deadlines = self._scaled(demands)
        reliability = np.array([demand.reliability for demand in demands], dtype=float)

        chains = np.empty((len(demands), len(layout.domain_sizes)), dtype=np.intp)
        free, are_exact = np.isnan(reliability), np.full(len(demands), is_small(layout))
        if free.any():
            chains[free] = self.choose(network, loads[free], deadlines[free], allowed[free], rng)
        if (bound := ~free).any():
            chains[bound], are_exact[bound] = cheapest_promises(
                layout, beliefs, loads[bound], deadlines[bound], reliability[bound], allowed[bound]
            )
        choices = self._choices(network, beliefs, chains, chains, demands)
        for row in np.flatnonzero(~are_exact).tolist() if not are_exact.all() else ():
            choices[row] = choices[row]._replace(is_exact=False)
        return [
            choice
            if demand.reliability is None or choice.p_meet >= demand.reliability
            else self._look_again(network, beliefs, choice, demand, demand.reliability, room)
            for demand, choice, room in zip(demands, choices, allowed, strict=True)
        ]

    def _scaled(self, demands: Sequence[Demand | Carried]) -> tuple[Floats, Floats]:
        loads_mbps, targets_ms = np.array([(d.load_mbps, d.latency_ms) for d in demands]).T
        deadlines = np.maximum(targets_ms / self.latency_scale_ms, MIN_DEADLINE)
        return loads_mbps / self.max_load_mbps, deadlines

    def _choices(
        self,
        network: NetworkState,
        beliefs: Beliefs,
        places: Ints,
        chains: Ints,
        demands: Sequence[Demand | Carried],
    ) -> list[Choice]:
        """Return what each demand can expect on its chain.

        `places` (demands, hops) gives the index in `beliefs` of each block in `chains`.
        """
        contour, (loads, deadlines) = contour_for(chains.shape[1]), self._scaled(demands)
        transforms = beliefs.transforms(contour, places, loads, deadlines).prod(axis=1)
        means_ms = mean_latency(beliefs.mean_points[places], loads[:, None]) * self.latency_scale_ms
        return [
            Choice(chain, hops_ms, reward, self._corrected(network, demand, chain, chance), shares)
            for demand, chain, hops_ms, reward, chance, shares in zip(
                demands,
                map(tuple, chains.tolist()),
                means_ms.tolist(),
                contour.reward(transforms).tolist(),
                contour.chance(transforms).tolist(),
                beliefs.delivered[places].tolist(),
                strict=True,
            )
        ]

    def _corrected(
        self, network: NetworkState, demand: Demand | Carried, chain: Chain, chance: float
    ) -> float:
        correction = self.correction(network, (chain,), demand.load_mbps)
        return correction.chance(chance, demand.latency_ms) if correction else chance

    def correction(
        self, network: NetworkState, chains: Sequence[Chain], load_mbps: float
    ) -> Correction | None:
        if (samples := network.samples_of(*chains)) is None:
            return None
        states = [network.states[block] for chain in chains for block in chain]
        point = sum((state.mean_point for state in states), np.zeros(2))

        def scales(loads_mbps: Floats) -> tuple[Floats, Floats]:
            """Return a centre of 0 and the mean as the spread: an exponential has no floor."""
            return np.zeros(1), mean_latency(point, loads_mbps[0] / self.max_load_mbps)

        evidence = samples.evidence(lambda: list(map(self.steady_reports, states)), scales)
        mean = float(mean_latency(point, load_mbps / self.max_load_mbps))
        return evidence.at(0, mean) if evidence else None

    def _look_again(
        self,
        network: NetworkState,
        beliefs: Beliefs,
        best: Choice,
        demand: Demand,
        reliability: float,
        allowed: Bools,
    ) -> Choice | NoPromise:
        """Search again for a demand whose `best` chain falls short, and refuse if none will do.

        The first search ignored end-to-end samples. If `best` has such samples, a second search
        corrects each chain's chance by that chain's own samples. A demand with
        `settles_for_the_safest` gets the safest chain found, and is not refused.
        """
        layout, (loads, deadlines) = network.layout, self._scaled([demand])
        if network.samples_of(best.chain):
            correct, wanted = partial(self._corrected, network, demand), np.array([reliability])
            found, [is_exact] = cheapest_promises(
                layout, beliefs, loads, deadlines, wanted, allowed[None], correct
            )
            [best] = self._choices(network, beliefs, found, found, [demand])
            best = best._replace(is_exact=is_exact)
        if best.p_meet >= reliability or demand.settles_for_the_safest:
            return best

        # The safest chain depends on the deadline, so search at the lowest that `best` can meet.
        deadline = deadline_for(beliefs, np.array(best.chain), loads[0], reliability) or 1e3
        [safest] = cheapest_promises(
            layout, beliefs, loads, np.array([deadline]), np.array([np.inf]), allowed[None]
        )[0].tolist()
        lowest_ms, fastest = min(
            (self.lowest_target_ms(network, chain, demand.load_mbps, reliability), chain)
            for chain in {tuple(safest), best.chain}
        )
        probes = tuple(
            Probes(block, demand.load_mbps, _EVIDENCE_REPORTS - len(state.recent))
            for block, state in enumerate(network.states)
            if allowed[block] and self.is_unproven(state)
        )
        lowest = lowest_ms if lowest_ms < math.inf else None
        return NoPromise(best.p_meet, lowest, probes, fastest, best.is_exact)

    def assess(self, network: NetworkState, slices: Sequence[Carried]) -> list[Choice]:
        """Return what each slice can expect now.

        If a block is a misfit, the chance is at most the share of that block's recent reports that
        were within the target.
        """
        by_length = defaultdict(list)
        choices: dict[int, Choice] = {}
        for number, carried in enumerate(slices):  # a chain that predates a domain is shorter
            by_length[len(carried.chain)].append(number)
        for numbers in by_length.values():
            chains = np.array([slices[number].chain for number in numbers])
            blocks, places = np.unique(chains, return_inverse=True)
            beliefs = Beliefs.of(network, blocks.tolist())
            found = self._choices(network, beliefs, places, chains, [slices[n] for n in numbers])
            choices.update(zip(numbers, found, strict=True))
        for number, carried in enumerate(slices):
            # Where the model does not fit a block, the chain does no better than that block has.
            for recent_ms in self._misfits_ms(network, carried.chain):
                p_meet = min(
                    choices[number].p_meet, float(np.mean(recent_ms <= carried.latency_ms))
                )
                choices[number] = choices[number]._replace(p_meet=p_meet)
        return [choices[number] for number in range(len(slices))]

    def _misfits_ms(self, network: NetworkState, chain: Chain) -> list[Floats]:
        """Return the recent latencies of each block in the chain that the model does not fit."""
        states = [network.states[block] for block in chain]
        return [
            misfit.zeros_as_losses(state.recent[:, 1] * self.latency_scale_ms)
            for state in states
            if self.is_misfit(state)
        ]

    def lowest_target_ms(
        self, network: NetworkState, chain: Chain, load_mbps: float, reliability: float
    ) -> float:
        beliefs = Beliefs.of(network, chain)
        places, load = np.arange(len(chain)), load_mbps / self.max_load_mbps
        deadline = deadline_for(beliefs, places, load, reliability)
        lowest_ms = deadline * self.latency_scale_ms if deadline else math.inf
        if correction := self.correction(network, (chain,), load_mbps):

            def predict(target_ms: float) -> float:
                return beliefs.chance(places, load, target_ms / self.latency_scale_ms)

            lowest_ms = correction.lowest_target_ms(predict, lowest_ms, reliability)
        for recent_ms in self._misfits_ms(network, chain):
            lowest_ms = max(lowest_ms, float(np.quantile(recent_ms, reliability, method="higher")))
        return lowest_ms

    def chances(self, network: NetworkState, slices: Sequence[Carried]) -> list[float]:
        return [choice.p_meet for choice in self.assess(network, slices)]

    def bound_chances(
        self, network: NetworkState, load_mbps: float, target_ms: float
    ) -> Floats | None:
        if (layout := network.layout).chain_count > _MOST_CHAINS_AT_ONCE:
            return None
        contour, blocks = contour_for(len(layout.domains)), np.arange(len(layout.costs))[None]
        scaled = self._scaled([Demand(load_mbps, target_ms)])
        transforms = Beliefs.of(network).transforms(contour, blocks, *scaled)
        return np.ravel(contour.chance(combine(np.multiply, transforms, layout.all_chains[None])))

    def distribution(self, network: NetworkState, carried: Carried) -> Distribution:
        latencies_ms = np.linspace(0, carried.latency_ms, _STEPS_TO_A_TARGET + 1)
        contour, places = contour_for(len(carried.chain)), np.arange(len(carried.chain))[None]
        scaled = self._scaled([Demand(carried.load_mbps, ms) for ms in latencies_ms[1:].tolist()])
        transforms = Beliefs.of(network, carried.chain).transforms(contour, places, *scaled)
        return Distribution(latencies_ms, np.append(0, contour.chance(transforms.prod(axis=1))))

    def leeway(self, network: NetworkState, chain: Chain, missed_share: float) -> float:
        """Return how far sampling error may raise a chain's forecast share of misses.

        This allows for the error of the means, and for a few losses among the recent reports. After
        n reports a mean is off by 1 / √n of itself, which moves an exponential's share of misses m
        by m ln(1 / m) times that.
        """
        states = [network.states[block] for block in chain]
        count = min(len(state.recent) for state in states) + 1
        of_means = _ERRORS_OF_THE_MEANS * missed_share * -math.log(missed_share) / math.sqrt(count)
        lost_share = 1 - float(math.prod(state.delivered_share for state in states))
        of_blocks = of_means + min(lost_share, misses_by_chance(count * missed_share) / count)
        correction = self.correction(network, (chain,), 0)
        return max(of_blocks, correction.leeway(missed_share)) if correction else of_blocks

    def basis(self, network: NetworkState, block: int, total_mbps: float) -> object:
        return network.states[block]

    def latest_ms(self, state: State, count: int, load_mbps: float) -> Floats:
        loads, latencies = state.recent[-count:].T
        means = mean_latency(state.mean_point, np.append(loads, load_mbps / self.max_load_mbps))
        return np.asarray(latencies * self.latency_scale_ms * (means[-1] / means[:-1]))

    def is_unproven(self, state: State) -> bool:
        return len(state.recent) < _EVIDENCE_REPORTS

    def is_misfit(self, state: State) -> bool:
        return state.misfit_in(self.latency_scale_ms) is not None

    def estimate(self, state: State, load_mbps: float, capacity_mbps: float) -> Estimate:
        belief = state.belief
        means_ms = mean_latency(belief.points, load_mbps / self.max_load_mbps)
        means_ms *= self.latency_scale_ms
        mean_ms = float(belief.weights @ means_ms)
        low_ms, high_ms = weighted_quantiles(means_ms, belief.weights, _INTERVAL).tolist()

        def chance_over_95(latency_ms: float) -> float:
            within = 1 - belief.weights @ np.exp(-latency_ms / means_ms)
            return float(within * state.delivered_share - 0.95)

        limit_ms = 50 * means_ms.max()
        p95_ms = brentq(chance_over_95, 0, limit_ms) if chance_over_95(limit_ms) > 0 else None
        return Estimate(mean_ms, min(low_ms, mean_ms), max(high_ms, mean_ms), p95_ms)

    def misfit(self, state: State) -> str | None:
        return state.misfit_in(self.latency_scale_ms)

    def particles(self, state: State, capacity_mbps: float) -> dict[str, Floats]:
        rise_ms, baseline_ms = state.belief.points.T * self.latency_scale_ms
        return {"baseline_ms": baseline_ms, "rise_ms": rise_ms, "weight": state.belief.weights}
