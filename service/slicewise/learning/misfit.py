"""Check a block's recent reports against the exponential model, and say what to change.

The check fits its own line, so a coarse particle set is not mistaken for a wrong model.
"""

import math

import numpy as np

from slicewise.learning.arrays import Floats

RECENT_REPORTS = 200
_MIN_REPORTS = 20
_KOLMOGOROV_LIMIT = 2.0  # over √n; a true exponential exceeds it under once in 1,000 checks
_MIN_USEFUL_MEAN = 1e-3
_LOSS_LIMIT = 0.05
_BASELINE_SHARES = np.geomspace(1e-3, 1, 25)[:, None]
_FEWEST_BUCKETS, _SHARES_OF_THE_MEAN = 3, np.geomspace(0.4, 1, 20)[:, None]
_ZEROS = "Most recent reports are exactly 0 ms: check this block's telemetry and its unit."
_FAILED_AS_ZERO = (
    "{:.0%} of recent reports are exactly 0 ms, which is no rounding of the others. "
    'Send a probe that failed as "lost": true.'
)
_FEWEST_ZEROS, _COARSEST_TICK_MS = 3, 1
_USE_MEASURED = 'set learner.kind to "measured"'


def diagnose(recent: Floats, latency_scale_ms: float) -> str | None:
    """Return a message that says how the reports contradict the model, or else None.

    `recent` holds rows (reports, 2) of scaled load and latency. The result is also None while there
    are too few reports to judge.
    """
    if len(recent) < _MIN_REPORTS:
        return None
    answered = recent[np.isfinite(recent[:, 1])]
    if len(answered) < (1 - _LOSS_LIMIT) * len(recent):
        lost = 1 - len(answered) / len(recent)
        return f"{lost:.0%} of recent probes were lost, which this model lacks: {_USE_MEASURED}."

    loads, latencies = answered.T
    median = float(np.median(latencies))
    if complaint := diagnose_zeros(latencies * latency_scale_ms):
        return complaint
    typical = f"Reports are around {median * latency_scale_ms:.3g} ms"
    # Medians, so that one absurd report is no misfit. An exponential's is ln 2 times its mean.
    share_of_largest = np.median(latencies / (1 + loads)) / math.log(2)
    if share_of_largest > 1 + 6 / math.sqrt(len(loads)):
        return f"{typical}, beyond latency_scale_ms: raise it, or {_USE_MEASURED}."
    if median < _MIN_USEFUL_MEAN:
        return f"{typical}, too far below latency_scale_ms to resolve: {_USE_MEASURED}."
    limit = _KOLMOGOROV_LIMIT / math.sqrt(len(loads))
    if (
        _distance_from_exponential(loads, latencies) > limit
        and _distance_at_edges(latencies) > limit
    ):
        return f"{typical} and are not spread like an exponential: {_USE_MEASURED}."
    return None


def diagnose_zeros(latencies_ms: Floats) -> str | None:
    """Return a message if reports of exactly 0 ms suggest faulty telemetry, or else None.

    This is the only check that applies under every model.
    """
    if len(latencies_ms) < _MIN_REPORTS or latencies_ms.all():
        return None
    if np.median(latencies_ms) == 0:
        return _ZEROS
    if _zeros_are_impossible(latencies_ms):
        return _FAILED_AS_ZERO.format(np.mean(latencies_ms == 0))
    return None


def zeros_as_losses(latencies_ms: Floats) -> Floats:
    """Return the latencies with each 0 turned into a loss, if the zeros cannot be real."""
    if latencies_ms.all() or not _zeros_are_impossible(latencies_ms):
        return latencies_ms
    return np.where(latencies_ms == 0, np.inf, latencies_ms)


def _zeros_are_impossible(latencies_ms: Floats) -> bool:
    """Say whether there are several readings of 0 ms that rounding cannot explain.

    A coarse clock gives zeros too, but then all the other readings are whole numbers of its ticks.
    The lowest reading above 0 is taken as the tick, and a tick of over 1 ms is not believed.
    """
    positive_ms = latencies_ms[(latencies_ms > 0) & np.isfinite(latencies_ms)]
    if np.count_nonzero(latencies_ms == 0) < _FEWEST_ZEROS or not len(positive_ms):
        return False
    ticks = positive_ms / max(positive_ms.min(), 1e-100)
    is_coarse = positive_ms.min() <= _COARSEST_TICK_MS * (1 + 1e-9)
    return not (is_coarse and np.abs(ticks - ticks.round()).max() < 1e-3)


def _distance_from_exponential(loads: Floats, latencies: Floats) -> float:
    """Return the Kolmogorov distance from an exponential whose mean is linear in the load.

    The line is the likeliest of a range, from flat to proportional to the load.
    """
    lines = _BASELINE_SHARES + (1 - _BASELINE_SHARES) * loads
    ratios = np.sort(latencies / lines)
    scales = np.minimum(ratios, 15 * np.median(ratios, axis=1, keepdims=True)).mean(axis=1)
    likeliest = (np.log(lines).mean(axis=1) + np.log(scales)).argmin()
    fitted = 1 - np.exp(-ratios[likeliest] / scales[likeliest])
    return float(np.abs(fitted - (np.arange(len(loads)) + 0.5) / len(loads)).max())


def _distance_at_edges(latencies: Floats) -> float:
    """Return the Kolmogorov distance from an exponential, measured only at bucket edges.

    Readings that come from a histogram can be compared nowhere else. If the readings do not look
    like a few buckets' upper edges, the distance is infinite.
    """
    edges, counts = np.unique(latencies, return_counts=True)
    if not _FEWEST_BUCKETS <= len(edges) <= len(latencies) / 4:
        return math.inf
    fitted = 1 - np.exp(-edges / (_SHARES_OF_THE_MEAN * latencies.mean()))
    return float(np.abs(fitted - counts.cumsum() / len(latencies)).max(axis=1).min())
