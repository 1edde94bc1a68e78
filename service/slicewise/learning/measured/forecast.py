"""The forecast of a block's latency at one load, and the sum of such forecasts over a chain."""

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from scipy.special import ndtri, stdtrit

from slicewise import limits
from slicewise.learning.arrays import Floats
from slicewise.learning.caching import remembered
from slicewise.learning.end_to_end import Correction
from slicewise.learning.measured.model import Components
from slicewise.learning.measured.sums import Atoms, Sum

DRAWS = 256  # budget: they rank rewards to about 0.02
_LEVELS = (np.arange(DRAWS) + 0.5) / DRAWS
# Budget: the error and the unseen rise are cut into cells at these quantile levels, which reach
# further on the slow side.
_EDGES = np.r_[
    0, 0.01, 0.04, np.linspace(0.1, 0.9, 9), 0.95, 0.98, 1 - np.geomspace(0.01, 1e-6, 5), 1
]
_MIDDLES, _WIDTHS = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES)
_MOST_UNSEEN = 0.05  # policy: past this share of the mean, a refusal asks for reports at the load
_STEPS_PER_DOUBLING = 128  # budget: a load is rounded up by at most 0.55%
_STEPS_IN_REACH = 1000  # budget: or by 0.1% of the range seen, which is more below a fifth of it
_OFFERS_KEPT = 16  # budget: one for each reliability that is in use
_SUMS_KEPT = 1000  # budget: up to 16 KB each, and the forecasts that they hold on to


def error_quantiles(levels: Floats) -> Floats:
    """Return quantiles of the curve's error, in standard errors.

    Convention: Student's t with 4 degrees of freedom is the robust default.
    """
    return stdtrit(4, levels)


def unseen_quantiles(levels: Floats) -> Floats:
    """Return quantiles of the rise in latency at an unseen load, in multiples of `unseen_ms`.

    `Components.unseen_ms` is the rise that a queue would have. Prior: the true rise is lognormal.
    Its median is half the queue's rise, and one standard deviation is a factor of e.
    """
    return 0.5 * np.exp(ndtri(levels))


_ERRORS, _UNSEEN = error_quantiles(_MIDDLES), unseen_quantiles(_MIDDLES)
_BOTH_WIDTHS = np.outer(_WIDTHS, _WIDTHS).ravel()


@dataclass(frozen=True, eq=False)
class Forecast:
    """A block's latency at one load."""

    parts: Components

    @cached_property
    def latency(self) -> Sum:
        """The distribution of the latency, including the curve's error and any unseen rise."""
        parts = self.parts
        values_ms = np.maximum(parts.centre_ms + parts.spread_ms * parts.residuals.values, 0)
        own = Sum.of(Atoms(values_ms, parts.residuals.chances))
        if parts.unseen_ms:
            doubts_ms = np.add.outer(parts.error_ms * _ERRORS, parts.unseen_ms * _UNSEEN).ravel()
            return own + Sum.of(Atoms(doubts_ms, _BOTH_WIDTHS))
        return own + Sum.of(Atoms(parts.error_ms * _ERRORS, _WIDTHS)) if parts.error_ms else own

    @cached_property
    def delivered_share(self) -> float:
        """The share of probes that are not lost.

        This equals `latency.delivered_share`. It is worked out separately because `latency` is slow
        to build, and is needed only for the chains that are tried.
        """
        return float(self.parts.residuals.chances.sum())

    @cached_property
    def high_ms(self) -> float:
        """A rough 98th percentile of the latency."""
        parts = self.parts
        return parts.centre_ms + parts.spread_ms * parts.high + parts.error_ms + 3 * parts.unseen_ms

    @property
    def guessed_share(self) -> float:
        """The share of the forecast that rests on no evidence. It is 1 far past the loads seen.

        A refusal uses it to say which blocks need probes.
        """
        is_guess = self.parts.unseen_ms > _MOST_UNSEEN * self.parts.mean_ms
        return 1 if is_guess else 1 / (self.parts.evidence + 1)

    @remembered(1)
    def while_up(self, up_share: float) -> "Forecast":
        """Return the forecast for a block that is up for only this share of the time."""
        residuals = Atoms(self.parts.residuals.values, self.parts.residuals.chances * up_share)
        return Forecast(self.parts._replace(residuals=residuals))

    @remembered(limits.DOMAINS)
    def draws_ms(self, domain: int) -> Floats:
        """Return `DRAWS` representative latencies of the probes that are not lost.

        Each domain has its own fixed shuffle. So the draws of a chain's blocks can be added element
        by element, as if they were independent.
        """
        parts, (levels, errors, unseen) = self.parts, _shuffles(domain)
        within = parts.residuals.chances.cumsum()
        residuals = parts.residuals.values[within.searchsorted(levels * within[-1])]
        own_ms = parts.centre_ms + parts.spread_ms * residuals
        return np.asarray(own_ms + parts.error_ms * errors + parts.unseen_ms * unseen)


UNKNOWN = Forecast(Components(Atoms(np.zeros(1), np.zeros(1)), 0, 0, 0, 0, 0, 0, 0))
"""The forecast for a block that has never answered a probe. It meets no target."""


@dataclass(frozen=True)
class Total:
    """A chain's end-to-end latency."""

    latency: Sum
    high_ms: float
    unknown_share: float
    """The share of misses that is assumed for lack of reports, however loose the target."""

    def chance_within(self, target_ms: float) -> float:
        return min(self.latency.chance_within(target_ms), 1 - self.unknown_share)

    @remembered(_OFFERS_KEPT)
    def lowest_target_ms(self, reliability: float) -> float:
        """Return the lowest target that is met with this reliability, or else infinity."""
        if reliability > 1 - self.unknown_share:
            return math.inf
        return self.latency.lowest_target_ms(reliability, self.high_ms)

    def reward(self, target_ms: float) -> float:
        return self.latency.reward(target_ms)


@dataclass(frozen=True)
class CorrectedTotal:
    """A chain's end-to-end latency, corrected by the chain's own samples."""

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


def rounded_load_mbps(load_mbps: float, reach_mbps: float) -> float:
    """Round a load up a little, so that nearby loads can share a forecast.

    The step is about half a percent of the load. At low loads it is a thousandth of `reach_mbps`,
    the highest load that has been seen.
    """
    if load_mbps < 1e-9:
        return 0.0
    if load_mbps <= reach_mbps / 5:
        return math.ceil(load_mbps / reach_mbps * _STEPS_IN_REACH) * reach_mbps / _STEPS_IN_REACH
    step = math.ceil(math.log2(load_mbps) * _STEPS_PER_DOUBLING)
    rounded_mbps = float(2 ** (step / _STEPS_PER_DOUBLING))
    return min(rounded_mbps, reach_mbps) if load_mbps <= reach_mbps else rounded_mbps


@lru_cache(maxsize=_SUMS_KEPT)
def total_of(forecasts: tuple[Forecast, ...]) -> Total:
    """Add up the forecasts of a chain's blocks. Chains that begin alike share the cached work."""
    last = forecasts[-1]
    alone = Total(last.latency, last.high_ms, 1 / (last.parts.evidence + 1))
    if len(forecasts) == 1:
        return alone
    before = total_of(forecasts[:-1])
    unknown_share = min(math.hypot(before.unknown_share, alone.unknown_share), 1)
    return Total(before.latency + alone.latency, before.high_ms + alone.high_ms, unknown_share)


@cache
def _shuffles(domain: int) -> tuple[Floats, Floats, Floats]:
    first, second, third = (
        np.random.default_rng([domain, n]).permutation(_LEVELS) for n in range(3)
    )
    return first, error_quantiles(second), unseen_quantiles(third)
