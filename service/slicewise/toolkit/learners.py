"""The learners and their steps, for experiments that run them in process."""

from slicewise.learning.adaptive import directed, grid
from slicewise.learning.histograms import Histogram
from slicewise.learning.learner import Chain, Choice, Demand, NetworkState, NoPromise, Reports
from slicewise.learning.measured.learner import MeasuredLearner
from slicewise.learning.paper.model import likelihood, mean_latency
from slicewise.learning.paper.particles import Particles, draw, normalise
from slicewise.learning.paper.regeneration import Regeneration
from slicewise.learning.paper.rewards import gaussian_reward
from slicewise.learning.paper.rpts import best_gaussian_chains, regenerate
from slicewise.learning.registry import build_learner
from slicewise.learning.search.scoring import combine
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
