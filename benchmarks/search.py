"""The time and the quality of searches on large networks."""

import itertools
from collections.abc import Iterator

import numpy as np

from benchmarks import bench
from benchmarks.bench import NETWORK
from benchmarks.speed import Row
from benchmarks.worlds import PricedWorld
from slicewise.learning.arrays import Floats
from slicewise.learning.learner import Choice, Demand, NetworkState, Reports
from slicewise.learning.measured.forecast import total_of
from slicewise.learning.measured.forecasting import forecast_of
from slicewise.learning.paper.beliefs import Beliefs
from slicewise.learning.paper.exponential_sums import contour_for
from slicewise.learning.paper.rewards import gaussian_reward
from slicewise.learning.paper.rpts import best_gaussian_chains
from slicewise.learning.registry import build_learner
from slicewise.learning.search.scoring import combine
from slicewise_sim.worlds.paper import PaperWorld

_SHAPES = ((3, 20), (6, 10))
_RELIABILITY, _NODES = 0.95, 1024


def _targets_ms(domains: int) -> tuple[float, float]:
    """Return targets for which cost and chance compete.

    They range from near the fastest chain's latency to past that of a middling chain.
    """
    return 5 * domains + 6, 9 * domains + 12


def times(duration_s: int) -> Iterator[Row]:
    """Time a promise on large networks, beside one on 3 × 3 blocks.

    There is one connection, so the rate is the inverse of one whole decision's time.
    """
    with bench.orchestrator() as server:
        for kind in ("rpts", "adaptive", "measured"):
            times_ms = {}
            for shape in ((3, 3), *_SHAPES):
                bench.teach(server, kind, PricedWorld(1, *shape), reports_per_block=400)
                targets_ms = (60, 90) if shape == (3, 3) else _targets_ms(shape[0])
                lines = bench.requests(
                    f"{NETWORK}/slices", targets_ms, reliability=_RELIABILITY, ttl_s=0.001
                )
                times_ms[shape] = 1000 / server.rate_per_s(lines, duration_s, 1)
            for shape in _SHAPES:
                yield (
                    f"a promise on {shape[0]} × {shape[1]} ÷ on 3 × 3, {kind}",
                    f"{times_ms[3, 3]:.1f} → {times_ms[shape]:.1f} ms",
                    f"{times_ms[shape] / times_ms[3, 3]:.1f}",
                    "≤ 5",
                )


def quality() -> Iterator[Row]:
    """Measure how often the search finds the chain that an exhaustive search finds."""
    for kind, shape, scatter in itertools.product(("rpts", "measured"), _SHAPES, (0.3, 0)):
        worlds = [PricedWorld(seed, *shape, scatter) for seed in range(100, 110)]
        excess, is_exact = np.concatenate([_promises(kind, world) for world in worlds]).T
        assert not (is_exact * excess).any(), "a search that called itself exact was not"
        name = f"the cheapest promise on {shape[0]} × {shape[1]}, {kind}"
        yield (
            name + ", linear prices" * (not scatter),
            f"{is_exact.mean():.0%} proven; at worst {excess.max():.1%} dearer",
            f"{np.mean(excess == 0):.2f}",
            "≥ 0.98",
        )
    for shape in _SHAPES:
        name = f"reward on {shape[0]} × {shape[1]} ÷ exhaustive"
        yield name, "200 requests", f"{_reward_share(*shape):.4f}", "≥ 0.99"


def _promises(kind: str, world: PricedWorld) -> Floats:
    """Return each promise's excess cost as a share, and whether its search said it was exact."""
    learner, rng = (
        build_learner(kind, world.max_load_mbps, world.latency_scale_ms),
        np.random.default_rng(0),
    )
    states = [
        learner.update(
            learner.new_state(b), Reports.of_probes(world.draws(b, 0, 1000, rng), np.zeros(1000))
        )
        for b in range(len(world.keys))
    ]
    layout, rows = world.layout, []
    network, allowed = (
        NetworkState(layout, states, np.zeros(len(states))),
        np.ones((1, len(states)), dtype=bool),
    )
    for target_ms in rng.uniform(*_targets_ms(len(layout.domains)), 10).tolist():
        [answer] = learner.decide(network, [Demand(0, target_ms, _RELIABILITY)], allowed, rng)
        cost = layout.costs[list(answer.chain)].sum() if isinstance(answer, Choice) else np.inf
        cheapest = _cheapest(kind, network, target_ms)
        rows.append((cost / cheapest - 1 if cost > cheapest + 1e-9 else 0, answer.is_exact))
    return np.array(rows)


def _cheapest(kind: str, network: NetworkState, target_ms: float) -> float:
    """Find the cheapest cost at which a promise holds, by working out every chain's chance.

    Each first half of a chain is combined with all the second halves at once.
    """
    layout, blocks = network.layout, np.arange(len(network.states))
    middle = len(layout.domains) // 2
    firsts, seconds = (
        np.array(list(itertools.product(*d)))
        for d in (layout.domains[:middle], layout.domains[middle:])
    )
    costs = layout.costs[firsts].sum(axis=1)[:, None] + layout.costs[seconds].sum(axis=1)
    if kind != "measured":
        contour, deadlines = contour_for(len(layout.domains)), np.array([target_ms / 10])
        [each] = Beliefs.of(network).transforms(contour, blocks[None], np.zeros(1), deadlines)
        chances = (
            (each[firsts].prod(axis=1) * contour.chance_weights) @ each[seconds].prod(axis=1).T
        ).real
        return float(costs.min(initial=np.inf, where=chances >= _RELIABILITY))

    # Rounded down on a fine grid, the chances rule most chains out. The learner judges the rest.
    hops = [forecast_of(network, block, 0, 1) for block in blocks.tolist()]
    step_ms, sums = target_ms / _NODES, [hop.latency for hop in hops]
    nodes = np.arange(_NODES + 1) * step_ms
    within = [[each.chance_within(ms) for ms in nodes[1:]] for each in sums]
    transforms = np.fft.rfft(np.diff(within, prepend=0), 8 * _NODES)
    first, second = (
        np.fft.irfft(transforms[half].prod(axis=1))[:, :_NODES] for half in (firsts, seconds)
    )
    at_most = first @ second.cumsum(axis=1)[:, ::-1].T
    rows, columns = np.nonzero(at_most >= _RELIABILITY - 1e-3)
    for place in costs[rows, columns].argsort().tolist():
        chain = (*firsts[rows[place]], *seconds[columns[place]])
        if total_of(tuple(hops[b] for b in chain)).chance_within(target_ms) >= _RELIABILITY:
            return float(layout.costs[list(chain)].sum())
    return np.inf


def _reward_share(domains: int, blocks: int) -> float:
    """Return the chosen chains' reward, as a share of the best chains'.

    Targets reach as far as a whole chain's latency, where the search is hardest.
    """
    rng, shares = np.random.default_rng(3), []
    layout = PaperWorld(0, domains, blocks).layout
    for seed in range(200):
        world = PaperWorld(seed, domains, blocks)
        target_ms = rng.uniform(0.01, domains) * world.latency_scale_ms
        means = world.means_ms(rng.uniform(0, world.max_load_mbps))[None] / target_ms
        found = best_gaussian_chains(layout, means, np.ones(1), np.ones(means.shape, dtype=bool))
        best, chosen = (
            gaussian_reward(
                combine(np.add, means, c), combine(np.add, means**2, c), np.ones(1)
            ).max()
            for c in (layout.all_chains[None], found[None])
        )
        shares.append(chosen / best)
    return float(np.mean(shares))
