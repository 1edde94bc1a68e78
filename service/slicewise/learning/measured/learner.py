"""The `Learner` interface of `measured`. The package's docstring describes its model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from slicewise.learning.arrays import Bools, Floats, Rng
from slicewise.learning.end_to_end import Correction
from slicewise.learning.evidence import misses_by_chance
from slicewise.learning.layout import Layout
from slicewise.learning.learner import (
    RECENT_CHANGE_REPORTS,
    Carried,
    Chain,
    Choice,
    Condition,
    Demand,
    Distribution,
    Estimate,
    LossRun,
    Needs,
    NetworkState,
    NoPromise,
    Reports,
)
from slicewise.learning.measured.candidates import Candidates
from slicewise.learning.measured.exploring import explore
from slicewise.learning.measured.forecast import (
    CorrectedTotal,
    Forecast,
    error_quantiles,
    total_of,
    unseen_quantiles,
)
from slicewise.learning.measured.forecasting import (
    Forecasts,
    choice_of,
    correction_of,
    forecast_of,
    total,
)
from slicewise.learning.measured.memory import Memory
from slicewise.learning.measured.promising import promise
from slicewise.learning.measured.screening import can_screen, screened_chances
from slicewise.learning.measured.window import Window
from slicewise.learning.outages import latest_of, long_runs_of
from slicewise.learning.search.scoring import is_small

_LEVELS = (np.arange(4096) + 0.5) / 4096  # budget: the quantile levels that `particles` draws from
_QUICK_BLOCKS = 32  # budget: even if all must be fitted at once, that takes about 0.1 s
_CHAINS_ONE_BY_ONE = 50  # budget: adding up this many takes about as long as screening.py
_EFFECTIVE_SHARE = 0.5  # derived: with their weights, 4,096 samples are worth 1,970 equal ones
_AT_95 = np.array([0.95])  # derived: the upper end of a 90% interval


@dataclass(frozen=True)
class MeasuredLearner:
    """A learner that fits each block's latency to its reports, and assumes no distribution."""

    max_load_mbps: float
    particle_count: int = 100

    def needs(self, layout: Layout) -> Needs:
        """Return the learner's needs. It needs the guard, as each slice slows the others.

        Folding is quick, since it only stores samples: a block is fitted when its model is needed.
        """
        is_large = len(layout.costs) > _QUICK_BLOCKS
        return Needs(
            guard=True, own_load=False, demands_per_call=1, thread=is_large, quick_reports=1000
        )

    def load_range_mbps(self, capacity_mbps: float, reserved_mbps: float) -> float:
        """Return the block's capacity, or the highest known load if it has no capacity.

        Many slices together may carry more than the most that one slice can ask for.
        """
        if 0 < capacity_mbps < np.inf:
            return capacity_mbps
        return max(self.max_load_mbps, reserved_mbps)

    def new_state(self, seed: int) -> Window:
        return Window()

    def load_state(self, fields: Mapping[str, Any]) -> Window:
        window = Window(**{**fields, "memory": Memory(**fields.get("memory", {}))})
        window.memory.check()
        for rows in (window.settled, window.fresh, window.leaving):
            if rows.shape[1:] != (3,) or not ((rows >= 0).all() and np.isfinite(rows[:, :2]).all()):
                raise ValueError("its samples are not rows of time, load and latency")
        if not 1 <= window.samples_per_row < np.inf:
            raise ValueError("its rows stand for no number of samples")
        return window

    def update(self, state: Window, reports: Reports) -> Window:
        rows, start = np.array([reports.time_s, reports.total_load_mbps, reports.latency_ms]).T, 0
        for row, histogram in reports.histograms.items():
            state, start = state.with_samples(rows[start:row], self.max_load_mbps), row + 1
            state = state.with_histogram(
                histogram, rows.item(row, 0), rows.item(row, 1), self.max_load_mbps
            )
        return state.with_samples(rows[start:], self.max_load_mbps)

    def without_losses(self, state: Window, run: LossRun) -> Window:
        times_s, lost = state.losses
        marked = latest_of(lost & (times_s >= run.since_s) & (times_s <= run.until_s), run.losses)
        # The rest were in a histogram that was too large for the window.
        rest = run._replace(losses=run.losses - int(marked.sum()))
        return state.without(marked, state.memory.without_losses(*rest))

    def without_outages(self, state: Window) -> Window:
        return state.without(long_runs_of(state.losses[1]), state.memory.with_usual_losses())

    def decide(
        self, network: NetworkState, demands: Sequence[Demand], allowed: Bools, rng: Rng
    ) -> list[Choice | NoPromise]:
        answers = []
        for demand, room in zip(demands, allowed, strict=True):
            candidates = Candidates(network, demand, room, self.max_load_mbps)
            reliability = demand.reliability
            answers.append(
                promise(candidates, reliability) if reliability else explore(candidates, rng)
            )
        return answers

    def assess(self, network: NetworkState, slices: Sequence[Carried]) -> list[Choice]:
        forecasts = Forecasts(network, self.max_load_mbps)
        return [choice_of(network, forecasts, each.chain, each.latency_ms) for each in slices]

    def lowest_target_ms(
        self, network: NetworkState, chain: Chain, load_mbps: float, reliability: float
    ) -> float:
        forecasts = Forecasts(network, self.max_load_mbps)
        return total(network, forecasts, chain).lowest_target_ms(reliability)

    def chances(self, network: NetworkState, slices: Sequence[Carried]) -> list[float]:
        forecasts = Forecasts(network, self.max_load_mbps)
        return [total(network, forecasts, s.chain).chance_within(s.latency_ms) for s in slices]

    def bound_chances(
        self, network: NetworkState, load_mbps: float, target_ms: float
    ) -> Floats | None:
        layout, forecasts = network.layout, Forecasts(network, self.max_load_mbps)
        if layout.chain_count > _CHAINS_ONE_BY_ONE and can_screen(layout):
            hops = tuple([forecasts[block] for block in range(len(layout.costs))])
            return screened_chances(layout, hops, target_ms)
        if not is_small(layout):
            return None
        chains = (tuple([forecasts[b] for b in chain]) for chain in layout.all_chains.tolist())
        return np.array([total_of(hops).chance_within(target_ms) for hops in chains])

    def distribution(self, network: NetworkState, carried: Carried) -> Distribution:
        forecasts = Forecasts(network, self.max_load_mbps)
        whole = total_of(tuple([forecasts[block] for block in carried.chain]))
        latencies_ms, chances = whole.latency.distribution(carried.latency_ms)
        return Distribution(latencies_ms, np.minimum(chances, 1 - whole.unknown_share))

    def correction(
        self, network: NetworkState, chains: Sequence[Chain], load_mbps: float
    ) -> Correction | None:
        return correction_of(network, Forecasts(network, self.max_load_mbps), chains)

    def leeway(self, network: NetworkState, chain: Chain, missed_share: float) -> float:
        forecasts = Forecasts(network, self.max_load_mbps)
        count = _EFFECTIVE_SHARE * min(forecasts[block].parts.evidence for block in chain) + 1
        of_blocks = misses_by_chance(count * missed_share) / count
        if isinstance(whole := total(network, forecasts, chain), CorrectedTotal):
            return max(of_blocks, whole.correction.leeway(missed_share))
        return of_blocks

    def basis(self, network: NetworkState, block: int, total_mbps: float) -> object:
        return forecast_of(network, block, total_mbps, self.max_load_mbps)

    def latest_ms(self, state: Window, count: int, load_mbps: float) -> Floats:
        rows = np.concatenate([state.settled[-count:], state.fresh[-count:]])[-count:]
        if state.model is None:
            return rows[:, 2]
        centres_ms = state.model.scales_at(np.append(rows[:, 1], load_mbps))[0]
        return np.asarray(rows[:, 2] * (centres_ms[-1] / centres_ms[:-1]))

    def is_unproven(self, state: Window) -> bool:
        """Return False, since this learner makes no promise without reports."""
        return False

    def is_misfit(self, state: Window) -> bool:
        return state.misfit is not None

    def estimate(self, state: Window, load_mbps: float, capacity_mbps: float) -> Estimate | None:
        if (model := state.model) is None:
            return None
        parts = model.components_at(load_mbps, capacity_mbps, self.max_load_mbps)
        p95_ms, mean_ms = total_of((Forecast(parts),)).lowest_target_ms(0.95), parts.mean_ms
        margin_ms = parts.error_ms * error_quantiles(_AT_95).item()
        high_ms = mean_ms + margin_ms + parts.unseen_ms * unseen_quantiles(_AT_95).item()
        return Estimate(
            mean_ms, max(mean_ms - margin_ms, 0), high_ms, p95_ms if p95_ms < np.inf else None
        )

    def condition(self, state: Window) -> Condition:
        model = state.model
        shifted = model is not None and len(model.structure.levels) > 1
        return Condition(
            misfit=state.misfit,
            changed=bool(shifted and model and model.samples_at_level <= RECENT_CHANGE_REPORTS),
        )

    def particles(self, state: Window, capacity_mbps: float) -> dict[str, Floats]:
        """Return a sample of equally likely load curves, in the form of particles.

        Each gives the mean latency at no load, and its rise up to the highest load that is known.
        """
        if (model := state.model) is None:
            return {}
        rng, ends_ms = np.random.default_rng(0), []
        for load_mbps in (0, model.reach_mbps or min(self.max_load_mbps, capacity_mbps)):
            parts = model.components_at(load_mbps, capacity_mbps, self.max_load_mbps)
            errors_ms = parts.error_ms * error_quantiles(rng.choice(_LEVELS, self.particle_count))
            unseen = unseen_quantiles(rng.choice(_LEVELS, self.particle_count))
            unseen_ms = parts.unseen_ms * unseen
            ends_ms.append(np.maximum(parts.mean_ms + errors_ms + unseen_ms, 0))
        return {
            "baseline_ms": ends_ms[0],
            "rise_ms": np.maximum(ends_ms[1] - ends_ms[0], 0),
            "weight": np.full(self.particle_count, 1 / self.particle_count),
        }
