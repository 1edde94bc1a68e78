"""A block's latency at one load, and a chain's, as a fixed set of equally likely draws.

Each block's draws are its exact quantiles, shuffled in an order of its domain's. Adding them
gives a Latin hypercube sample of the chain, so an answer is the same every time it is asked.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from scipy.special import ndtri, stdtrit

from slicewise.learning.arrays import Floats, Ints
from slicewise.learning.end_to_end import Correction
from slicewise.learning.measured.model import Components
from slicewise.learning.measured.shape import DRAWS, LEVELS

ERROR_QUANTILES = stdtrit(4, LEVELS)  # convention: Student's t with 4 degrees, the robust default
UNSEEN_QUANTILES = 0.5 * np.exp(ndtri(LEVELS))  # prior: half a queue's rise, within a factor of e
_GUESSED_SHARE = 0.05  # policy: past this share of the mean, a refusal asks for reports at the load
_STEPS_PER_DOUBLING = 128  # budget: a load is rounded up by at most 0.55%
_STEPS_IN_REACH = 1000  # budget: or by 0.1% of the range seen, which is more below a fifth of it
_SUMS_KEPT = 400  # budget: 64 KB each, once sorted


@dataclass(frozen=True, eq=False)
class Forecast:
    """Draws (DRAWS,) for the share of probes that is delivered. The rest meet no target."""

    draws_ms: Floats
    delivered_share: float
    mean_ms: float
    error_ms: float
    unknown_share: float
    """How much of it rests on no evidence: all, at a load far beyond those seen."""
    centre_ms: float = 0
    spread_ms: float = 0

    @cached_property
    def fastest_ms(self) -> float:
        return float(self.draws_ms.min())

    @cached_property
    def alone(self) -> "Total":
        return Total(self.draws_ms, self.delivered_share)


@dataclass(frozen=True)
class Total:
    """A chain's end-to-end latency."""

    draws_ms: Floats
    delivered_share: float

    def chance_within(self, target_ms: float) -> float:
        return self.delivered_share * int(np.count_nonzero(self.draws_ms <= target_ms)) / DRAWS

    @cached_property
    def _sorted_ms(self) -> Floats:
        return np.sort(self.draws_ms)

    def lowest_target_ms(self, reliability: float) -> float:
        """Infinite if no target is met so reliably."""
        if reliability >= self.delivered_share:
            return math.inf
        return float(
            self._sorted_ms[min(int(reliability / self.delivered_share * DRAWS), DRAWS - 1)]
        )

    def reward(self, target_ms: float) -> float:
        within_ms = float(self.draws_ms @ (self.draws_ms <= target_ms))
        return self.delivered_share * within_ms / DRAWS / target_ms


@dataclass(frozen=True)
class CorrectedTotal:
    """The same, with what the chain's own samples say."""

    blocks: Total
    correction: Correction

    def chance_within(self, target_ms: float) -> float:
        return self.correction.chance(self.blocks.chance_within(target_ms), target_ms)

    def lowest_target_ms(self, reliability: float) -> float:
        predicted_ms = self.blocks.lowest_target_ms(reliability)
        return self.correction.lowest_target_ms(
            self.blocks.chance_within, predicted_ms, reliability
        )

    def reward(self, target_ms: float) -> float:
        return self.blocks.reward(target_ms)


def load_step(load_mbps: float, reach_mbps: float) -> float:
    """The load rounded up a little, so that a forecast can be used again.

    The step is half a percent of the load, or a thousandth of the range that has been seen.
    """
    if load_mbps < 1e-9:
        return 0.0
    if load_mbps <= reach_mbps / 5:
        return math.ceil(load_mbps / reach_mbps * _STEPS_IN_REACH) * reach_mbps / _STEPS_IN_REACH
    step = math.ceil(math.log2(load_mbps) * _STEPS_PER_DOUBLING)
    rounded_mbps = float(2 ** (step / _STEPS_PER_DOUBLING))
    return min(rounded_mbps, reach_mbps) if load_mbps <= reach_mbps else rounded_mbps


def forecast(parts: Components, domain: int = 0) -> Forecast:
    residual_order, errors, unseen = _shuffles(domain)
    draws_ms = parts.shape.quantiles[residual_order] * parts.spread_ms + parts.centre_ms
    draws_ms += parts.error_ms * errors
    if parts.unseen_ms:
        draws_ms += parts.unseen_ms * unseen
    np.maximum(draws_ms, 0, out=draws_ms)
    is_guess = parts.unseen_ms > _GUESSED_SHARE * parts.mean_ms
    unknown_share = 1 if is_guess else parts.shape.unknown_share
    return Forecast(
        draws_ms,
        parts.delivered_share,
        parts.mean_ms,
        parts.error_ms,
        unknown_share,
        parts.centre_ms,
        parts.spread_ms,
    )


@lru_cache(maxsize=_SUMS_KEPT)
def total_of(forecasts: tuple[Forecast, ...]) -> Total:
    draws_ms = forecasts[0].draws_ms.copy()
    for hop in forecasts[1:]:
        draws_ms += hop.draws_ms
    return Total(draws_ms, math.prod(hop.delivered_share for hop in forecasts))


@cache
def _shuffles(domain: int) -> tuple[Ints, Floats, Floats]:
    rng = np.random.default_rng(domain)
    return (
        rng.permutation(DRAWS),
        rng.permutation(ERROR_QUANTILES),
        rng.permutation(UNSEEN_QUANTILES),
    )
