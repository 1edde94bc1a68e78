"""Build the learner that a network document names."""

from typing import Any

from slicewise.learning.adaptive.learner import AdaptiveLearner
from slicewise.learning.learner import Learner
from slicewise.learning.measured.learner import MeasuredLearner
from slicewise.learning.paper.regeneration import Regeneration
from slicewise.learning.paper.rpts import ParticleLearner


def build_learner(
    kind: str,
    max_load_mbps: float,
    latency_scale_ms: float | None,
    particles: int = 100,
    **regeneration: float,
) -> Learner[Any]:
    """Build the learner of this kind: `measured`, `adaptive`, `rpts` or `pts`.

    All but `measured` need `latency_scale_ms`, and raise ValueError without it. `regeneration`
    holds the fields of `Regeneration`, which only `rpts` uses.
    """
    if kind == "measured":
        return MeasuredLearner(max_load_mbps, particles)
    if latency_scale_ms is None:
        raise ValueError(f"the {kind} learner needs a latency scale")
    if kind == "adaptive":
        return AdaptiveLearner(max_load_mbps, latency_scale_ms)
    rule = {"rpts": Regeneration(**regeneration), "pts": None}[kind]
    return ParticleLearner(max_load_mbps, latency_scale_ms, particles, rule)
