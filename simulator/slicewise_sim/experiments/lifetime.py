"""The lifetime replay, over HTTP: does each slice meet its SLA over its whole life?

A step is one sample of every block, and a round is five steps. In every second round, the replay
asks for a slice. The slice lives for 500 steps, but the service is not told that in advance. In
each round, the replay reads the slices' chains, and reports each slice's next five samples end to
end. It also reports every block's five samples as probes.

The baseline is called hindsight. It admits a request if some fixed chain would have met the SLA
over the same 500 steps, and takes the cheapest such chain. If slices are protected, it may take two
chains, which must differ in every domain that has more than one block.

The uplink replay is the same, on uplinks that were measured at the same moments. It asks for a
slice every fourth round.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from slicewise.client import Client, SlicewiseError
from slicewise.schemas import (
    Block,
    Domain,
    LearnerSettings,
    Network,
    Protection,
    Slice,
    SliceRequest,
)
from slicewise.toolkit import Floats, Layout, block_key, derive_rng, split_block_key
from slicewise_sim.experiments.promises import correlated_normals
from slicewise_sim.worlds.paper import BLOCK_NAMES
from slicewise_sim.worlds.realistic import Queue
from slicewise_sim.worlds.traces import Trace

FIRST_PROBES, LIFE_STEPS, STEPS = 300, 500, 4900
_ROUND = 5
_NETWORK = "lifetime"
_FADE_STEPS, _FADE_FACTOR = 400, 2.0


@dataclass(frozen=True)
class Course:
    """The input of one replay: the blocks, their latency, and the ranges that requests come from.

    `latencies_ms` takes a range of steps and the blocks' loads, and returns an array (steps,
    blocks).
    """

    domains: list[Domain]
    steps: int
    latencies_ms: Callable[[slice, Floats], Floats]
    first_loads_mbps: Floats
    """The loads (FIRST_PROBES, blocks) at which the blocks are probed before any request."""
    loads_mbps: tuple[float, float]
    targets_ms: tuple[float, float]
    rounds_per_request: int = 2


def trace_course(
    traces: Sequence[Trace], steps: int, seed: int, targets_ms: tuple[float, float]
) -> Course:
    """Build a course that plays each trace in order, wrapping at its end and ignoring loads."""
    series_ms = np.array([np.resize(trace.latencies_ms, steps) for trace in traces]).T
    domains = _priced(
        [block_key(t.domain, t.block) for t in traces], series_ms, [None] * len(traces)
    )
    idle = np.zeros((FIRST_PROBES, len(traces)))
    return Course(domains, steps, lambda part, _: series_ms[part], idle, (0, 0), targets_ms)


def uplink_course(
    names: Sequence[str], series_ms: Floats, targets_ms: tuple[float, float], seed: int
) -> Course:
    """Build a course with one domain of uplinks, from the rows of `series_ms` (steps, uplinks)."""
    domains = _priced([block_key("uplink", name) for name in names], series_ms, [None] * len(names))
    idle = np.zeros((FIRST_PROBES, len(names)))
    return Course(
        domains, len(series_ms), lambda part, _: series_ms[part], idle, (0, 0), targets_ms, 4
    )


def synthetic_course(shape: str, steps: int, seed: int) -> Course:
    """Build a course of queues that the slices fill. Each block is twice as slow for a while."""
    rng = derive_rng(seed, "lifetime", shape)
    keys = [block_key(domain, name) for domain, names in BLOCK_NAMES.items() for name in names]
    queues = [Queue.random(split_block_key(key)[0], shape, rng) for key in keys]
    normals = np.array([correlated_normals(queue.correlation, steps, rng) for queue in queues])
    since_fade = np.arange(steps)[:, None] - rng.integers(FIRST_PROBES, steps, len(keys))
    factors = np.where((since_fade >= 0) & (since_fade < _FADE_STEPS), _FADE_FACTOR, 1)

    def latencies_ms(part: slice, loads_mbps: Floats) -> Floats:
        columns = zip(queues, normals[:, part], loads_mbps.T, strict=True)
        found: Floats = (
            np.array([q.latencies_ms(z, load) for q, z, load in columns]).T * factors[part]
        )
        return found

    capacities_mbps = [queue.capacity_mbps for queue in queues]
    first_loads_mbps = rng.uniform(0, 0.8, (FIRST_PROBES, len(keys))) * capacities_mbps
    first_ms = latencies_ms(slice(FIRST_PROBES), first_loads_mbps)
    tails_ms = np.percentile(first_ms, 95, axis=0).reshape(len(BLOCK_NAMES), -1)
    targets_ms = (float(tails_ms.min(axis=1).sum()), 1.1 * float(tails_ms.max(axis=1).sum()))
    domains = _priced(keys, first_ms, capacities_mbps)
    return Course(domains, steps, latencies_ms, first_loads_mbps, (20, 80), targets_ms)


def _priced(
    keys: list[str], series_ms: Floats, capacities_mbps: Sequence[float | None]
) -> list[Domain]:
    """Build domains whose slowest block, by 95th percentile, costs 1, the next 2, and so on."""
    tails_ms, places = (
        np.quantile(series_ms, 0.95, axis=0, method="higher"),
        list(map(split_block_key, keys)),
    )
    domains = []
    for domain in dict.fromkeys(name for name, _ in places):
        numbers = [number for number, place in enumerate(places) if place[0] == domain]
        ranked = sorted(numbers, key=lambda number: -tails_ms[number])
        blocks = [
            Block(name=places[n][1], cost=ranked.index(n) + 1, capacity_mbps=capacities_mbps[n])
            for n in numbers
        ]
        domains.append(Domain(name=domain, blocks=blocks))
    return domains


@dataclass
class Life:
    """One request, and what became of it."""

    start: int
    load_mbps: float
    target_ms: float
    misses: int = 0
    moves: int = 0
    protected_rounds: int = 0
    costs: list[float] = field(default_factory=list)
    """The slice's cost in each round of its life. It is empty if the request was refused."""
    hindsight_cost: float = np.inf


class Replay:
    """One run of a course against the service."""

    def __init__(
        self,
        client: Client,
        course: Course,
        reliability: float,
        movable: bool,
        protection: Protection | None = None,
    ) -> None:
        self._client, self._course = client, course
        self._reliability, self._movable, self._protection = reliability, movable, protection
        self._network = Network(
            max_load_mbps=1000, learner=LearnerSettings(kind="measured"), domains=course.domains
        )
        self._numbers = {key: n for n, key in enumerate(self._network.blocks_by_key())}
        self._active: dict[str, Life] = {}

    def run(self, seed: int) -> list[Life]:
        client, course, rng = self._client, self._course, derive_rng(seed, "lifetime requests")
        client.apply(_NETWORK, self._network)
        seen_ms = [course.latencies_ms(slice(FIRST_PROBES), course.first_loads_mbps)]
        self._report(self._probes(seen_ms[0], course.first_loads_mbps))
        lives = []
        for step in range(FIRST_PROBES, course.steps - _ROUND + 1, _ROUND):
            is_time_to_ask = (step - FIRST_PROBES) % (course.rounds_per_request * _ROUND) == 0
            if is_time_to_ask and step < course.steps - LIFE_STEPS:
                lives.append(
                    Life(
                        step,
                        round(rng.uniform(*course.loads_mbps)),
                        rng.uniform(*course.targets_ms),
                    )
                )
                self._ask_for(lives[-1])
            seen_ms.append(self._play_round(step))
        client.delete(_NETWORK)
        self._add_hindsight(lives, np.concatenate(seen_ms))
        return lives

    def _ask_for(self, life: Life) -> None:
        request = SliceRequest(
            load_mbps=life.load_mbps,
            latency_ms=life.target_ms,
            reliability=self._reliability,
            movable=self._movable,
            protection=self._protection,
            id=f"s{life.start}",
        )
        try:
            self._active[self._client.place(_NETWORK, request).id] = life
        except SlicewiseError as error:
            if error.status != 409:
                raise

    def _play_round(self, step: int) -> Floats:
        """Report one round's samples, release finished slices, and return the blocks' latencies."""
        slices = list(self._client.slices(_NETWORK, state="active"))
        routes = list(map(self._route_of, slices))
        loads_mbps = np.zeros((_ROUND, len(self._numbers)))
        for found, route in zip(slices, routes, strict=True):
            loads_mbps[:, np.unique(route)] += found.load_mbps
        now_ms = self._course.latencies_ms(slice(step, step + _ROUND), loads_mbps)
        reports = []
        for found, route in zip(slices, routes, strict=True):
            life, samples_ms = self._active[found.id], now_ms[:, route].sum(axis=2).min(axis=1)
            life.protected_rounds += len(route) > 1
            life.misses += int(np.count_nonzero(samples_ms > life.target_ms))
            life.moves = found.moves
            life.costs.append(found.cost)
            reports += [{"slice_id": found.id, **_reading(ms)} for ms in samples_ms.tolist()]
        self._report(reports + self._probes(now_ms, loads_mbps))
        for found in slices:
            if len(self._active[found.id].costs) * _ROUND == LIFE_STEPS:
                self._client.release(_NETWORK, found.id)
        return now_ms

    def _route_of(self, found: Slice) -> list[list[int]]:
        """Return the block numbers of a slice's chain, and of its backup if any, as a list each."""
        chains = filter(None, (found.chain, found.backup_chain))
        return [[self._numbers[block_key(h.domain, h.block)] for h in chain] for chain in chains]

    def _probes(self, latencies_ms: Floats, loads_mbps: Floats) -> list[dict[str, Any]]:
        return [
            {"domain": domain, "block": block, "load_mbps": load, **_reading(ms)}
            for number, (domain, block) in enumerate(map(split_block_key, self._numbers))
            for ms, load in zip(
                latencies_ms[:, number].tolist(), loads_mbps[:, number].tolist(), strict=True
            )
        ]

    def _report(self, reports: list[dict[str, Any]]) -> None:
        for start in range(0, len(reports), 5000):
            self._client.report(_NETWORK, reports[start : start + 5000]).raise_if_cut_short()

    def _add_hindsight(self, lives: list[Life], seen_ms: Floats) -> None:
        """Give each request the cost of the cheapest fixed route that would have met its SLA.

        It uses the latencies seen in this run, although other routes would have changed the loads.
        """
        costs = np.array([block.cost for block in self._network.blocks_by_key().values()])
        sizes = tuple(len(domain.blocks) for domain in self._network.domains)
        chains = Layout(sizes, costs, costs).all_chains
        pairs = [(n, n) for n in range(len(chains))]
        for first, second in itertools.combinations(range(len(chains)), 2):
            is_apart = all((chains[first] != chains[second]) | (np.array(sizes) == 1))
            pairs += [(first, second)] if is_apart and self._protection else []
        route_costs = [costs[np.unique(chains[list(pair)])].sum() for pair in pairs]
        for life in lives:
            totals_ms = seen_ms[life.start :][:LIFE_STEPS][:, chains].sum(axis=-1)
            within = (totals_ms <= life.target_ms)[:, pairs].any(axis=-1).mean(axis=0)
            meets = within >= self._reliability
            life.hindsight_cost = float(np.where(meets, route_costs, np.inf).min())


def _reading(latency_ms: float) -> dict[str, Any]:
    return {"latency_ms": latency_ms} if latency_ms < np.inf else {"lost": True}


class Figures(NamedTuple):
    """The summary of one replay. A ratio with nothing to divide by is NaN."""

    slas_met: float
    samples_within: float
    admitted_over_hindsight: float
    moves_per_slice: float
    cost_over_hindsight: float
    time_on_two_chains: float

    @classmethod
    def of(cls, lives: Sequence[Life], reliability: float) -> "Figures":
        admitted = [life for life in lives if life.costs]
        both = [life for life in admitted if life.hindsight_cost < np.inf]
        within = [1 - life.misses / LIFE_STEPS for life in admitted]

        def ratio(amount: float, base: float) -> float:
            return amount / base if base else np.nan

        return cls(
            ratio(sum(share >= reliability - 1e-12 for share in within), len(admitted)),
            ratio(sum(within), len(admitted)),
            ratio(len(admitted), sum(life.hindsight_cost < np.inf for life in lives)),
            ratio(sum(life.moves for life in admitted), len(admitted)),
            ratio(sum(float(np.mean(x.costs)) for x in both), sum(x.hindsight_cost for x in both)),
            ratio(sum(x.protected_rounds for x in admitted), sum(len(x.costs) for x in admitted)),
        )
