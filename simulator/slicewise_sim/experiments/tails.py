"""Promises of three nines and more: on long traces, and on millions of samples as histograms."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.signal import fftconvolve

from slicewise.toolkit import Floats, Layout, derive_rng
from slicewise.toolkit.learners import (
    Demand,
    Histogram,
    MeasuredLearner,
    NetworkState,
    NoPromise,
    Reports,
)

FIRST_SAMPLES, SAMPLES_PER_OFFER = 6000, 500
SHAPES: dict[str, Sequence[Any]] = {
    "gamma": [stats.gamma(2, loc=floor_ms, scale=floor_ms / 5) for floor_ms in (5, 2, 1)],
    "lognormal": [stats.lognorm(0.8, loc=floor_ms, scale=floor_ms / 4) for floor_ms in (5, 2, 1)],
    "pareto": [stats.lomax(index, loc=2, scale=1) for index in (1.8, 2.5, 4)],
    "mixed": [stats.norm(170, 0.5), stats.expon(scale=3), stats.lognorm(1.5, scale=0.3)],
}
_LEARNER = MeasuredLearner(1000)
_TRUTH_NODES = 2**20


def offer_ms(states: Sequence[Any], reliability: float) -> float:
    """Return the lowest target that `measured` offers on a chain of these blocks, or infinity."""
    count = len(states)
    layout = Layout((1,) * count, np.ones(count), np.full(count, np.inf))
    network, allowed = NetworkState(layout, states, np.zeros(count)), np.ones((1, count), bool)
    [answer] = _LEARNER.decide(
        network, [Demand(0, 1e-12, reliability)], allowed, np.random.default_rng(0)
    )
    return (answer.lowest_latency_ms if isinstance(answer, NoPromise) else None) or np.inf


class DeepTail(NamedTuple):
    """The results of `deep_tail`. An offer is the lowest target that the learner would promise.

    `judged` counts the samples that arrived while there was an offer, and `kept` counts those that
    met it. `offered_share` is how often there was an offer, and `median_over_truth` is the median
    offer divided by the true quantile.
    """

    judged: int
    kept: int
    offered_share: float
    median_over_truth: float


def deep_tail(latencies_ms: Floats, reliability: float) -> DeepTail:
    """Replay a long trace, and judge each offer on the samples that come before the next offer."""
    state, offers_ms, judged, kept, taught = _LEARNER.new_state(0), [], 0, 0, 0
    for start in range(FIRST_SAMPLES, len(latencies_ms), SAMPLES_PER_OFFER):
        past_ms, taught = latencies_ms[taught:start], start
        state = _LEARNER.update(state, Reports.of_probes(past_ms, np.zeros(len(past_ms))))
        offers_ms.append(offer_ms([state], reliability))
        if offers_ms[-1] < np.inf:
            next_ms = latencies_ms[start : start + SAMPLES_PER_OFFER]
            judged, kept = judged + len(next_ms), kept + int((next_ms <= offers_ms[-1]).sum())
    true_ms = np.quantile(latencies_ms[FIRST_SAMPLES:], reliability)
    return DeepTail(
        judged, kept, float(np.isfinite(offers_ms).mean()), float(np.median(offers_ms) / true_ms)
    )


def nines(
    shape: str,
    samples: int,
    histograms: int,
    growth: float,
    reliabilities: Sequence[float],
    seed: int,
) -> list[float]:
    """Teach the learner a chain from histograms, and compare its offers with the truth.

    For each reliability, return the lowest target on offer divided by the true quantile. Each
    bucket of the histograms is `growth` times as wide as the one before.
    """
    rng, states = derive_rng(seed, "nines", shape), []
    bounds_ms = 0.01 * growth ** np.arange(np.ceil(np.log(1e8) / np.log(growth)))
    for block in SHAPES[shape]:
        chances = -np.diff(block.sf(bounds_ms), prepend=1, append=0)
        counts = rng.multinomial(samples // histograms, chances, histograms).astype(float)
        each = {n: Histogram(np.append(bounds_ms, np.inf), row, n) for n, row in enumerate(counts)}
        reports = Reports.of_probes(np.zeros(histograms), np.zeros(histograms))
        states.append(_LEARNER.update(_LEARNER.new_state(0), reports._replace(histograms=each)))
    return [offer_ms(states, r) / true_quantile_ms(SHAPES[shape], r) for r in reliabilities]


def true_quantile_ms(blocks: Sequence[Any], reliability: float) -> float:
    """Return a quantile of the blocks' total latency, from their exact distributions.

    They are convolved on a grid of a million steps.
    """
    step_ms = sum(block.isf((1 - reliability) / len(blocks)) for block in blocks) / _TRUTH_NODES
    edges_ms, chances = (np.arange(_TRUTH_NODES + 1) - 0.5) * step_ms, np.ones(1)
    for block in blocks:
        chances = fftconvolve(chances, -np.diff(block.sf(edges_ms)))[:_TRUTH_NODES]
    return float(step_ms * chances.cumsum().searchsorted(reliability))
