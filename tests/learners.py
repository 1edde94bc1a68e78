"""Drive a learner in process, for the tests."""

from typing import get_args

import numpy as np

from slicewise.learning.layout import Layout
from slicewise.learning.learner import Demand, NetworkState, Reports
from slicewise.learning.registry import build_learner
from slicewise.schemas.networks import LearnerKind

KINDS = get_args(LearnerKind)
EXPONENTIAL_KINDS = [kind for kind in KINDS if kind != "measured"]


def unlimited(domain_sizes):
    count = sum(domain_sizes)
    return Layout(domain_sizes, np.ones(count), np.full(count, np.inf))


def learner_of(kind, **settings):
    return build_learner(kind, 1000, 10, **settings)


def reports(latencies_ms, loads_mbps=0.0, times_s=0.0):
    latencies_ms = np.asarray(latencies_ms, dtype=float)
    loads, times = (np.zeros(len(latencies_ms)) + value for value in (loads_mbps, times_s))
    return Reports(latencies_ms, loads, loads, times, np.zeros(len(times)))


def taught(learner, latencies_ms, loads_mbps=0.0, seed=0):
    return learner.update(learner.new_state(seed), reports(latencies_ms, loads_mbps))


def decide(learner, states, *demand, layout=None, reserved_mbps=0.0, seed=0):
    """One decision. Without a layout, each block is a domain of its own."""
    layout = layout or unlimited((1,) * len(states))
    network = NetworkState(layout, states, np.zeros(len(states)) + reserved_mbps)
    allowed = np.ones((1, len(states)), dtype=bool)
    [answer] = learner.decide(network, [Demand(*demand)], allowed, np.random.default_rng(seed))
    return answer


def mean_ms(learner, state, load_mbps=0.0):
    return learner.estimate(state, load_mbps, np.inf).mean_ms
