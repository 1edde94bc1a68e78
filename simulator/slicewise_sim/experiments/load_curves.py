"""How well is the mean latency predicted at a load level that was left out of training?"""

from typing import NamedTuple

import numpy as np

from slicewise.toolkit.learners import MeasuredLearner, Reports
from slicewise_sim.worlds.traces import Trace

MIN_LEVELS = 4


class HeldOut(NamedTuple):
    """The true mean latency at a load level that was left out, and three predictions of it.

    They come from the `measured` learner, from a straight line, and from the overall mean.
    """

    block: str
    load_mbps: float
    is_inside: bool
    """Whether there were training levels on both sides."""
    true_ms: float
    measured_ms: float
    line_ms: float
    constant_ms: float


def leave_each_level_out(trace: Trace) -> list[HeldOut]:
    """Predict each load level's mean latency from the trace's other levels.

    The learner gets their samples in file order, and is not told the block's capacity.
    """
    usable = np.isfinite(trace.loads_mbps) & np.isfinite(trace.latencies_ms)
    loads_mbps, latencies_ms = trace.loads_mbps[usable], trace.latencies_ms[usable]
    levels = list(Trace(trace.domain, trace.block, loads_mbps, latencies_ms).by_load)
    if len(levels) < MIN_LEVELS:
        return []
    nearest = np.abs(loads_mbps[:, None] - np.array(levels)).argmin(axis=1)
    learner, results = MeasuredLearner(max_load_mbps=levels[-1]), []
    for number in np.unique(nearest).tolist():
        level, left_out = levels[number], nearest == number
        loads, latencies = loads_mbps[~left_out], latencies_ms[~left_out]
        reports = Reports.of_probes(latencies, loads)
        estimate = learner.estimate(learner.update(learner.new_state(0), reports), level, np.inf)
        assert estimate is not None
        results.append(
            HeldOut(
                block=f"{trace.domain}/{trace.block}",
                load_mbps=level,
                is_inside=0 < number < len(levels) - 1,
                true_ms=float(latencies_ms[left_out].mean()),
                measured_ms=estimate.mean_ms,
                line_ms=float(np.polynomial.Polynomial.fit(loads, latencies, 1)(level)),
                constant_ms=float(latencies.mean()),
            )
        )
    return results
