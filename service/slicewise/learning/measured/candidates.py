"""The chains open to one demand: their forecasts, and whether they harm a promise."""

import math
from functools import cached_property

import numpy as np

from slicewise.learning.arrays import Bools, Floats, Ints
from slicewise.learning.learner import (
    Chain,
    Choice,
    Demand,
    NetworkState,
)
from slicewise.learning.measured.forecast import UNKNOWN, CorrectedTotal, Total
from slicewise.learning.measured.forecasting import choice_of, forecast_of, total
from slicewise.learning.search.scoring import (
    Score,
    Starts,
    best_chains,
    is_small,
)

REPORTS_TO_KNOW_A_BLOCK = 15  # judged: a mean is then known to about a quarter of the spread


class Candidates:
    def __init__(
        self, network: NetworkState, demand: Demand, allowed: Bools, max_load_mbps: float
    ) -> None:
        self.network, self.layout = network, network.layout
        self.demand, self.allowed = demand, allowed
        self.forecasts = [
            forecast_of(network, block, reserved_mbps + demand.load_mbps, max_load_mbps)
            for block, reserved_mbps in enumerate(network.reserved_mbps.tolist())
        ]
        self._verdicts: dict[Chain, bool] = {}

    def is_harmless(self, chain: Chain) -> bool:
        if self.demand.harms and chain not in self._verdicts:
            self._verdicts[chain] = not self.demand.harms(chain)
        return self._verdicts.get(chain, True)

    @property
    def has_met_harm(self) -> bool:
        return not all(self._verdicts.values())

    def harmless_within(self, allowed: Bools) -> Bools:
        """Without the blocks that no chain can use, since the load on that one alone does harm."""
        harmless = allowed.copy()
        harmless[allowed] = [self.is_harmless((b,)) for b in np.flatnonzero(allowed).tolist()]
        return self.layout.on_routes(harmless)

    @cached_property
    def means_ms(self) -> list[float]:
        """An unknown block is guessed to be like its domain's others, or to take an even share."""
        means_ms = [hop.parts.mean_ms for hop in self.forecasts]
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
        if not any(map(math.isnan, found.predicted_ms)):
            return found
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

        def search() -> Chain:
            return tuple(
                best_chains(self.layout, allowed[None], harmless_score, starts)[0].tolist()
            )

        chain = search()
        if not (self.is_harmless(chain) or is_small(self.layout)):
            allowed = self.harmless_within(allowed)
            chain = search() if allowed.any() else chain
        return chain if self.is_harmless(chain) else None
