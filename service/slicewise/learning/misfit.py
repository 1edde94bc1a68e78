"""Check a block's recent reports against the exponential model, and say what to change.

The check fits its own line, so a coarse particle set is not mistaken for a wrong model.
"""

import math

import numpy as np

from slicewise.learning.arrays import Floats

RECENT_REPORTS = 200
_MIN_REPORTS = 20
_KOLMOGOROV_LIMIT = 2.0  # over √n; a true exponential passes it under once in 1,000 checks
_MIN_USEFUL_MEAN = 1e-3
_LOSS_LIMIT = 0.05
_BASELINE_SHARES = np.geomspace(1e-3, 1, 25)[:, None]
_ZEROS = "Most recent reports are exactly 0 ms: check this block's telemetry and its unit."
_USE_MEASURED = 'set learner.kind to "measured"'


def diagnose(recent: Floats, latency_scale_ms: float) -> str | None:
    """What is wrong, given rows (reports, 2) of scaled load and latency; None if nothing is."""
    if len(recent) < _MIN_REPORTS:
        return None
    answered = recent[np.isfinite(recent[:, 1])]
    if len(answered) < (1 - _LOSS_LIMIT) * len(recent):
        lost = 1 - len(answered) / len(recent)
        return f"{lost:.0%} of recent probes were lost, which this model lacks: {_USE_MEASURED}."

    loads, latencies = answered.T
    median = float(np.median(latencies))
    if median == 0:
        return _ZEROS
    typical = f"Reports are around {median * latency_scale_ms:.3g} ms"
    # Medians, so that one absurd report is no misfit. An exponential's is ln 2 times its mean.
    share_of_largest = np.median(latencies / (1 + loads)) / math.log(2)
    if share_of_largest > 1 + 6 / math.sqrt(len(loads)):
        return f"{typical}, beyond latency_scale_ms: raise it, or {_USE_MEASURED}."
    if median < _MIN_USEFUL_MEAN:
        return f"{typical}, too far below latency_scale_ms to resolve: {_USE_MEASURED}."
    if _distance_from_exponential(loads, latencies) > _KOLMOGOROV_LIMIT / math.sqrt(len(loads)):
        return f"{typical} and are not spread like an exponential: {_USE_MEASURED}."
    return None


def diagnose_zeros(latencies: Floats) -> str | None:
    """The one complaint that holds whatever the model."""
    return _ZEROS if len(latencies) >= _MIN_REPORTS and np.median(latencies) == 0 else None


def _distance_from_exponential(loads: Floats, latencies: Floats) -> float:
    """The Kolmogorov distance around the likeliest line, from flat to proportional to load."""
    lines = _BASELINE_SHARES + (1 - _BASELINE_SHARES) * loads
    ratios = np.sort(latencies / lines)
    scales = np.minimum(ratios, 15 * np.median(ratios, axis=1, keepdims=True)).mean(axis=1)
    likeliest = (np.log(lines).mean(axis=1) + np.log(scales)).argmin()
    fitted = 1 - np.exp(-ratios[likeliest] / scales[likeliest])
    return float(np.abs(fitted - (np.arange(len(loads)) + 0.5) / len(loads)).max())
