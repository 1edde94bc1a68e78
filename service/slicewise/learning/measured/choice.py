"""Choose a chain for one demand: the cheapest that can be promised, or the most rewarding."""

import math
from functools import cached_property

import numpy as np

from slicewise.learning.arrays import Bools, Floats, Ints, Rng
from slicewise.learning.learner import (
    Chain,
    Choice,
    Demand,
    NoPromise,
    Situation,
    rounded_reliability,
)
from slicewise.learning.measured.forecast import Forecast
from slicewise.learning.measured.outlooks import UNKNOWN, breaks_a_promise, forecasts_at, total
from slicewise.learning.search import (
    Score,
    Starts,
    best_chains,
    combine,
    promise_score,
    promise_starts,
    reward_starts,
)

_REWARD_DRAWS = 256
_REPORTS_TO_KNOW_A_BLOCK = 15
_MOST_EXPLORATION = 0.75
_LEAST_EXPLORATION = 0.005  # so that a block that was bad is tried again, even with no probes


class Chooser:
    def __init__(
        self, situation: Situation, demand: Demand, allowed: Bools, max_load_mbps: float
    ) -> None:
        self._situation, self._layout = situation, situation.layout
        self._demand, self._allowed, self._max_load_mbps = demand, allowed, max_load_mbps
        self._forecasts = forecasts_at(situation, demand.load_mbps, max_load_mbps)
        self._verdicts: dict[Chain, bool] = {}

    @cached_property
    def _before(self) -> list[Forecast]:
        return forecasts_at(self._situation, 0, self._max_load_mbps)

    def _is_harmless(self, chain: Chain) -> bool:
        promises = self._situation.promises
        if promises and chain not in self._verdicts:
            harms = breaks_a_promise(chain, promises, self._before, self._forecasts)
            self._verdicts[chain] = not harms
        return self._verdicts.get(chain, True)

    @cached_property
    def _means_ms(self) -> list[float]:
        """An unknown block is guessed to be like its domain's others, or to take an even share."""
        means_ms = [hop.mean_ms for hop in self._forecasts]
        for blocks in self._layout.domains if UNKNOWN in self._forecasts else ():
            known = [means_ms[b] for b in blocks if self._forecasts[b] is not UNKNOWN]
            even_share_ms = self._demand.latency_ms / (len(self._layout.domains) + 1)
            for block in blocks:
                if self._forecasts[block] is UNKNOWN:
                    means_ms[block] = sum(known) / len(known) if known else even_share_ms
        return means_ms

    def _choice(self, chain: Chain) -> Choice:
        target_ms, whole = self._demand.latency_ms, total(self._forecasts, chain)
        predicted_ms = [self._means_ms[block] for block in chain]
        return Choice(chain, predicted_ms, whole.reward(target_ms), whole.chance_within(target_ms))

    def promise(self, reliability: float) -> Choice | NoPromise:
        layout, target_ms = self._layout, self._demand.latency_ms
        reliability = rounded_reliability(reliability)

        own_ms = self._own_targets_ms(reliability)

        def score(batch: Ints) -> Floats:
            """Works up from the cheapest, fastest first, and stops at the first that will do."""
            chains = batch[0]
            costs, totals_ms = layout.costs[chains].sum(axis=1), own_ms[chains].sum(axis=1)
            p_meet, qualifies = np.zeros((1, len(chains))), np.zeros((1, len(chains)), dtype=bool)
            order = np.lexsort([totals_ms, costs])
            for row in order[self._allowed[chains[order]].all(axis=1)].tolist():
                chain = tuple(chains[row].tolist())
                p_meet[0, row] = chance = total(self._forecasts, chain).chance_within(target_ms)
                if chance >= reliability and self._is_harmless(chain):
                    qualifies[0, row] = True
                    break
            return promise_score(layout, batch, p_meet, qualifies)

        def starts() -> Floats:
            return promise_starts(layout, own_ms[None])

        best = self._choice(
            tuple(best_chains(layout, self._allowed[None], score, starts)[0].tolist())
        )
        if best.p_meet >= reliability and self._is_harmless(best.chain):
            return best
        return self._refusal(best.p_meet, reliability)

    def _own_targets_ms(self, reliability: float) -> Floats:
        """What each block alone could promise; for one that cannot, more than any that can."""
        own_ms = np.array([hop.alone.lowest_target_ms(reliability) for hop in self._forecasts])
        finite = np.isfinite(own_ms)
        return np.where(finite, own_ms, 2 * own_ms.max(initial=1, where=finite))

    def _refusal(self, best_p_meet: float, reliability: float) -> NoPromise:
        layout = self._layout

        def lowest_ms(chain: Chain) -> float:
            return total(self._forecasts, chain).lowest_target_ms(reliability)

        def score(batch: Ints) -> Floats:
            return -np.array([[lowest_ms(chain) for chain in batch[0].tolist()]])

        def starts() -> Floats:
            doubts = [1 - hop.delivered_share for hop in self._forecasts]
            return np.array([[self._own_targets_ms(reliability), doubts]])

        fastest = self._best_harmless(score, starts, self._allowed)
        target_ms = lowest_ms(fastest) if fastest else math.inf
        # A block lacks evidence if what is unknown of it uses up its domain's share of the misses.
        share = (1 - reliability) / len(layout.domains)
        lacking = tuple(
            block
            for block, hop in enumerate(self._forecasts)
            if self._allowed[block] and hop.unknown_share >= share and not self._is_dead(block)
        )
        blocked = best_p_meet >= reliability or fastest is None
        lowest = max(target_ms, 1e-9) if target_ms < math.inf else None
        return NoPromise(best_p_meet, lowest, lacking, protects_promises=blocked)

    def _is_dead(self, block: int) -> bool:
        """Has it been probed enough, and never answered?"""
        probes = self._situation.states[block].size
        return self._forecasts[block] is UNKNOWN and probes >= _REPORTS_TO_KNOW_A_BLOCK

    def _best_harmless(self, score: Score, starts: Starts, allowed: Bools) -> Chain | None:
        def harmless_score(batch: Ints) -> Floats:
            """Promises are costly to check, so only from the top down to the first that passes."""
            scores = np.maximum(score(batch), -1e300)
            for row in np.argsort(-scores[0], kind="stable").tolist():
                chain = batch[0, row]
                if allowed[chain].all() and self._is_harmless(tuple(chain.tolist())):
                    break
                scores[0, row] = -1e301
            return scores

        chain = tuple(best_chains(self._layout, allowed[None], harmless_score, starts)[0].tolist())
        return chain if self._is_harmless(chain) else None

    def explore(self, rng: Rng) -> Choice | NoPromise:
        """Thompson sampling on each block's mean, with little-known blocks tried more often."""
        layout, target_ms = self._layout, self._demand.latency_ms
        shifts_ms = np.array([hop.error_ms for hop in self._forecasts]) * rng.normal(
            size=len(layout.costs)
        )
        draws_ms = np.array([hop.draws_ms[:_REWARD_DRAWS] for hop in self._forecasts])
        delivered = np.array([hop.delivered_share for hop in self._forecasts])
        unknown = np.array([hop is UNKNOWN for hop in self._forecasts])
        draws_ms[unknown] = np.array(self._means_ms)[unknown, None]
        untried = [not self._is_dead(block) for block in np.flatnonzero(unknown).tolist()]
        delivered[unknown] = 0.01 * (1 + rng.random(len(untried))) * untried
        shares = np.maximum(draws_ms + shifts_ms[:, None], 0) / max(target_ms, 1e-30)

        def score(batch: Ints) -> Floats:
            sums = combine(np.add, shares[None], batch)
            rewards = (sums * (sums <= 1)).mean(axis=-1)
            # When no chain can meet the target, the fastest comes closest.
            scores: Floats = (rewards + 1e-6 / (1 + sums.mean(axis=-1))) * delivered[batch].prod(
                axis=-1
            )
            return scores

        def starts() -> Floats:
            return reward_starts(layout, shares.mean(axis=1)[None])

        chain = self._best_harmless(score, starts, self._with_trials(rng))
        chain = chain or self._best_harmless(score, starts, self._allowed)
        return self._choice(chain) if chain else NoPromise(0, None, protects_promises=True)

    def _with_trials(self, rng: Rng) -> Bools:
        """The allowed blocks, with some domains narrowed to one block that needs reports."""
        allowed = self._allowed.copy()
        counts = np.array([window.size for window in self._situation.states])
        for blocks in self._layout.domains:
            options = np.flatnonzero(allowed[blocks.start : blocks.stop]) + blocks.start
            needs = _MOST_EXPLORATION / (1 + (counts[options] / _REPORTS_TO_KNOW_A_BLOCK) ** 2)
            needs += _LEAST_EXPLORATION
            if rng.random() < needs.max():
                allowed[options] = options == rng.choice(options, p=needs / needs.sum())
        return allowed
