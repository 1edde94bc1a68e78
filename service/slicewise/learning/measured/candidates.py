"""The chains that are open to one demand, with their blocks' forecasts under its load."""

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
)

REPORTS_TO_KNOW_A_BLOCK = 15  # judged: a mean is then known to about a quarter of the spread


class Candidates:
    """The blocks that one demand may use, and every block's forecast with its load added."""

    def __init__(
        self, network: NetworkState, demand: Demand, allowed: Bools, max_load_mbps: float
    ) -> None:
        self.network, self.layout = network, network.layout
        self.demand, self.allowed = demand, allowed
        self.forecasts = [
            forecast_of(network, block, reserved_mbps + demand.load_mbps, max_load_mbps)
            for block, reserved_mbps in enumerate(network.reserved_mbps.tolist())
        ]

    @cached_property
    def means_ms(self) -> list[float]:
        """Each block's mean latency, with a guess for a block that has no forecast.

        The guess is the mean of the domain's known blocks, or else an even share of the target.
        """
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

    def holds(self, chain: Chain, reliability: float) -> bool:
        """Say whether a chain meets the demand's target with this reliability."""
        return self.total(chain).chance_within(self.demand.latency_ms) >= reliability

    def choice(self, chain: Chain) -> Choice:
        found = choice_of(self.network, self.forecasts, chain, self.demand.latency_ms)
        if not any(map(math.isnan, found.predicted_ms)):
            return found
        return found._replace(predicted_ms=[self.means_ms[block] for block in chain])

    def is_dead(self, block: int) -> bool:
        """Say whether a block has been probed enough, and has never answered."""
        probes = self.network.states[block].size
        return self.forecasts[block] is UNKNOWN and probes >= REPORTS_TO_KNOW_A_BLOCK

    def best(self, score: Score, starts: Starts, allowed: Bools) -> Chain:
        """Return the allowed chain with the highest score. A large network's best may be missed."""

        def finite_score(batch: Ints) -> Floats:
            return np.maximum(score(batch), -1e300)  # so that it beats a chain that is not allowed

        return tuple(best_chains(self.layout, allowed[None], finite_score, starts)[0].tolist())
