"""A block's latency at one load, and a chain's."""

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
# Budget: the two doubts are cut into cells at these levels, which reach further on the slow side.
_EDGES = np.r_[
    0, 0.01, 0.04, np.linspace(0.1, 0.9, 9), 0.95, 0.98, 1 - np.geomspace(0.01, 1e-6, 5), 1
]
_MIDDLES, _WIDTHS = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES)
_GUESSED_SHARE = 0.05  # policy: past this share of the mean, a refusal asks for reports at the load
_STEPS_PER_DOUBLING = 128  # budget: a load is rounded up by at most 0.55%
_STEPS_IN_REACH = 1000  # budget: or by 0.1% of the range seen, which is more below a fifth of it
_OFFERS_KEPT = 16  # budget: one for each reliability that is in use
_SUMS_KEPT = 1000  # budget: up to 16 KB each, and the forecasts that they hold on to


def error_quantiles(levels: Floats) -> Floats:
    """Convention: Student's t with 4 degrees, the robust default."""
    return stdtrit(4, levels)


def unseen_quantiles(levels: Floats) -> Floats:
    """Prior: half a queue's rise, within a factor of e."""
    return 0.5 * np.exp(ndtri(levels))


_ERRORS, _UNSEEN = error_quantiles(_MIDDLES), unseen_quantiles(_MIDDLES)
_BOTH_WIDTHS = np.outer(_WIDTHS, _WIDTHS).ravel()


@dataclass(frozen=True, eq=False)
class Forecast:
    parts: Components

    @cached_property
    def latency(self) -> Sum:
        parts = self.parts
        values_ms = np.maximum(parts.centre_ms + parts.spread_ms * parts.residuals.values, 0)
        own = Sum.of(Atoms(values_ms, parts.residuals.chances))
        if parts.unseen_ms:
            doubts_ms = np.add.outer(parts.error_ms * _ERRORS, parts.unseen_ms * _UNSEEN).ravel()
            return own + Sum.of(Atoms(doubts_ms, _BOTH_WIDTHS))
        return own + Sum.of(Atoms(parts.error_ms * _ERRORS, _WIDTHS)) if parts.error_ms else own

    @cached_property
    def delivered_share(self) -> float:
        """As in `latency`, which is dearer and is needed only for the chains that are tried."""
        return float(self.parts.residuals.chances.sum())

    @cached_property
    def high_ms(self) -> float:
        """Roughly its 98th percentile."""
        parts = self.parts
        return parts.centre_ms + parts.spread_ms * parts.high + parts.error_ms + 3 * parts.unseen_ms

    @property
    def unknown_share(self) -> float:
        """How much of it rests on no evidence: all, at a load far beyond those seen."""
        is_guess = self.parts.unseen_ms > _GUESSED_SHARE * self.parts.mean_ms
        return 1 if is_guess else 1 / (self.parts.evidence + 1)

    @remembered(1)
    def while_up(self, up_share: float) -> "Forecast":
        """Return the forecast of a block that is like this for only a share of the time."""
        residuals = Atoms(self.parts.residuals.values, self.parts.residuals.chances * up_share)
        return Forecast(self.parts._replace(residuals=residuals))

    @remembered(limits.DOMAINS)
    def draws_ms(self, domain: int) -> Floats:
        """Return quantiles of the delivered probes' latency, shuffled in the domain's own order."""
        parts, (levels, errors, unseen) = self.parts, _shuffles(domain)
        within = parts.residuals.chances.cumsum()
        residuals = parts.residuals.values[within.searchsorted(levels * within[-1])]
        own_ms = parts.centre_ms + parts.spread_ms * residuals
        return np.asarray(own_ms + parts.error_ms * errors + parts.unseen_ms * unseen)


UNKNOWN = Forecast(Components(Atoms(np.zeros(1), np.zeros(1)), 0, 0, 0, 0, 0, 0, 0))


@dataclass(frozen=True)
class Total:
    """A chain's end-to-end latency."""

    latency: Sum
    high_ms: float
    unknown_share: float
    """No promise is backed further than this, however loose its target."""

    def chance_within(self, target_ms: float) -> float:
        return min(self.latency.chance_within(target_ms), 1 - self.unknown_share)

    @remembered(_OFFERS_KEPT)
    def lowest_target_ms(self, reliability: float) -> float:
        """Return the lowest target that is met so reliably, or infinity if none is."""
        if reliability > 1 - self.unknown_share:
            return math.inf
        return self.latency.lowest_target_ms(reliability, self.high_ms)

    def reward(self, target_ms: float) -> float:
        return self.latency.reward(target_ms)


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


@lru_cache(maxsize=_SUMS_KEPT)
def total_of(forecasts: tuple[Forecast, ...]) -> Total:
    """Chains that begin alike share the work."""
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
