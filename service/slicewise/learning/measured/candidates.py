"""The chains open to one demand: their forecasts, and whether they harm a promise."""

from functools import cached_property

import numpy as np

from slicewise.learning.arrays import Bools, Floats, Ints
from slicewise.learning.learner import (
    Chain,
    Choice,
    Demand,
    NetworkState,
)
from slicewise.learning.measured.forecast import CorrectedTotal, Forecast, Total
from slicewise.learning.measured.forecasting import UNKNOWN, choice_of, forecasts_at, total
from slicewise.learning.measured.guarding import breaks_a_promise
from slicewise.learning.search import (
    Score,
    Starts,
    best_chains,
)

REPORTS_TO_KNOW_A_BLOCK = 15  # judged: a mean is then known to about a quarter of the spread


class Candidates:
    def __init__(
        self, network: NetworkState, demand: Demand, allowed: Bools, max_load_mbps: float
    ) -> None:
        self.network, self.layout = network, network.layout
        self.demand, self.allowed, self._max_load_mbps = demand, allowed, max_load_mbps
        self.forecasts = forecasts_at(network, demand.load_mbps, max_load_mbps)
        self._verdicts: dict[Chain, bool] = {}

    @cached_property
    def _before(self) -> list[Forecast]:
        return forecasts_at(self.network, 0, self._max_load_mbps)

    def is_harmless(self, chain: Chain) -> bool:
        if self.network.promises and chain not in self._verdicts:
            new_blocks = set(chain).difference(self.demand.already_on)
            harms = breaks_a_promise(self.network, new_blocks, self._before, self.forecasts)
            self._verdicts[chain] = not harms
        return self._verdicts.get(chain, True)

    @cached_property
    def means_ms(self) -> list[float]:
        """An unknown block is guessed to be like its domain's others, or to take an even share."""
        means_ms = [hop.mean_ms for hop in self.forecasts]
        for blocks in self.layout.domains if UNKNOWN in self.forecasts else ():
            known = [means_ms[b] for b in blocks if self.forecasts[b] is not UNKNOWN]
            even_share_ms = self.demand.latency_ms / (len(self.layout.domains) + 1)
            for block in blocks:
                if self.forecasts[block] is UNKNOWN:
                    means_ms[block] = sum(known) / len(known) if known else even_share_ms
        return means_ms

    def total(self, chain: Chain) -> Total | CorrectedTotal:
        return total(self.network, self.forecasts, chain)

    def choice(self, chain: Chain) -> Choice:
        found = choice_of(self.network, self.forecasts, chain, self.demand.latency_ms)
        return found._replace(predicted_ms=[self.means_ms[block] for block in chain])

    def is_dead(self, block: int) -> bool:
        """Has it been probed enough, and never answered?"""
        probes = self.network.states[block].size
        return self.forecasts[block] is UNKNOWN and probes >= REPORTS_TO_KNOW_A_BLOCK

    def best_harmless(self, score: Score, starts: Starts, allowed: Bools) -> Chain | None:
        def harmless_score(batch: Ints) -> Floats:
            """Promises are costly to check, so only from the top down to the first that passes."""
            scores = np.maximum(score(batch), -1e300)
            for row in np.argsort(-scores[0], kind="stable").tolist():
                chain = batch[0, row]
                if allowed[chain].all() and self.is_harmless(tuple(chain.tolist())):
                    break
                scores[0, row] = -1e301
            return scores

        chain = tuple(best_chains(self.layout, allowed[None], harmless_score, starts)[0].tolist())
        return chain if self.is_harmless(chain) else None
