"""The learners and their steps, for experiments that run them in process."""

from slicewise.learning import directed, grid
from slicewise.learning.beliefs import likelihood, mean_latency
from slicewise.learning.histograms import Histogram
from slicewise.learning.learner import Chain, Choice, Demand, NetworkState, NoPromise, Reports
from slicewise.learning.measured.learner import MeasuredLearner
from slicewise.learning.particles import Particles, draw, normalise
from slicewise.learning.regeneration import Regeneration
from slicewise.learning.registry import build_learner
from slicewise.learning.rewards import gaussian_reward
from slicewise.learning.rpts import best_gaussian_chains, regenerate
from slicewise.learning.search import combine
from slicewise.learning.seeds import block_seed, decision_rng

__all__ = [
    "Chain",
    "Choice",
    "Demand",
    "Histogram",
    "MeasuredLearner",
    "NetworkState",
    "NoPromise",
    "Particles",
    "Regeneration",
    "Reports",
    "best_gaussian_chains",
    "block_seed",
    "build_learner",
    "combine",
    "decision_rng",
    "directed",
    "draw",
    "gaussian_reward",
    "grid",
    "likelihood",
    "mean_latency",
    "normalise",
    "regenerate",
]
