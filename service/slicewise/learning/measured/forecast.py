"""A block's latency at one load, and a chain's, as a fixed set of equally likely draws.

Each block's draws are its exact quantiles, shuffled in an order of its domain's. Adding them
gives a Latin hypercube sample of the chain, so an answer is the same every time it is asked.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy.special import ndtri, stdtrit

from slicewise.learning.arrays import Floats, Ints
from slicewise.learning.measured.model import DRAWS, LEVELS, BlockModel, Outlook

ERROR_QUANTILES = stdtrit(4, LEVELS)
UNSEEN_QUANTILES = 0.5 * np.exp(ndtri(LEVELS))
_LOAD_STEPS_PER_DOUBLING = 128


@dataclass(frozen=True, eq=False)
class Forecast:
    """Draws (DRAWS,) for the share of probes that is delivered. The rest meet no target."""

    draws_ms: Floats
    delivered_share: float
    mean_ms: float
    error_ms: float


@dataclass(frozen=True)
class Total:
    """A chain's end-to-end latency."""

    sorted_ms: Floats
    delivered_share: float

    def chance_within(self, target_ms: float) -> float:
        return self.delivered_share * int(self.sorted_ms.searchsorted(target_ms, "right")) / DRAWS

    def lowest_target_ms(self, reliability: float) -> float:
        """Infinite if no target is met so reliably."""
        if reliability >= self.delivered_share:
            return math.inf
        return float(self.sorted_ms[int(reliability / self.delivered_share * DRAWS)])

    def reward(self, target_ms: float) -> float:
        within_ms = self.sorted_ms[: self.sorted_ms.searchsorted(target_ms, "right")]
        return self.delivered_share * float(within_ms.sum()) / DRAWS / target_ms


def load_step(load_mbps: float) -> float:
    """The load rounded up by half a percent at most, so that forecasts can be used again."""
    if load_mbps <= 0:
        return 0.0
    step = math.ceil(math.log2(load_mbps) * _LOAD_STEPS_PER_DOUBLING)
    return float(2 ** (step / _LOAD_STEPS_PER_DOUBLING))


def forecast(model: BlockModel, outlook: Outlook, domain: int = 0) -> Forecast:
    residual_order, errors, unseen = _shuffles(domain)
    draws_ms = model.residual_quantiles[residual_order] * outlook.spread_ms + outlook.centre_ms
    draws_ms += outlook.error_ms * errors
    if outlook.unseen_ms:
        draws_ms += outlook.unseen_ms * unseen
    np.maximum(draws_ms, 0, out=draws_ms)
    return Forecast(draws_ms, outlook.delivered_share, model.mean_ms(outlook), outlook.error_ms)


@lru_cache(maxsize=512)
def total_of(forecasts: tuple[Forecast, ...]) -> Total:
    draws_ms = forecasts[0].draws_ms.copy()
    for hop in forecasts[1:]:
        draws_ms += hop.draws_ms
    draws_ms.sort()
    return Total(draws_ms, math.prod(hop.delivered_share for hop in forecasts))


@cache
def _shuffles(domain: int) -> tuple[Ints, Floats, Floats]:
    rng = np.random.default_rng(domain)
    return (
        rng.permutation(DRAWS),
        rng.permutation(ERROR_QUANTILES),
        rng.permutation(UNSEEN_QUANTILES),
    )
