"""Forecast the latency of a slice's route: the one or more chains that carry it at once."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

from slicewise.learning.arrays import Floats
from slicewise.learning.learner import Carried, Chain, Choice, Learner, NetworkState

Route: TypeAlias = tuple[Chain, ...]


class Flow(NamedTuple):
    """A slice on a route. Its load is among the network's reservations."""

    route: Route
    load_mbps: float
    latency_ms: float


def blocks_on(route: Route) -> Sequence[int]:
    """Return a route's blocks. A block that two of its chains share is there once."""
    return route[0] if len(route) == 1 else list(dict.fromkeys(sum(route, ())))


def chance_of_first_copy(chances: Iterable[float]) -> float:
    """Combine the chains' chances of meeting a target, where the first copy to arrive counts.

    Chains may fail together, and then a route is only as good as its best chain. That is the one
    figure that holds however they depend on each other.
    """
    return max(chances)


def combined(choices: Sequence[Choice]) -> Choice:
    """Describe a route by its first chain, with the chance of the whole route."""
    if len(choices) == 1:
        return choices[0]
    return choices[0]._replace(
        p_meet=chance_of_first_copy(choice.p_meet for choice in choices),
        is_exact=all(choice.is_exact for choice in choices),
    )


class Forecaster(NamedTuple):
    """A learner's answers about routes, on a network at given loads."""

    learner: Learner[Any]
    network: NetworkState

    def assess(self, flows: Sequence[Flow]) -> list[Choice]:
        choices = iter(self.learner.assess(self.network, _by_chain(flows)))
        return [combined(list(islice(choices, len(flow.route)))) for flow in flows]

    def chances(self, flows: Sequence[Flow]) -> list[float]:
        chances = iter(self.learner.chances(self.network, _by_chain(flows)))
        return [chance_of_first_copy(islice(chances, len(flow.route))) for flow in flows]

    def leeway(self, route: Route, missed_share: float) -> float:
        """Return how far a route's forecast share of misses may exceed this true one, by chance."""
        return max(self.learner.leeway(self.network, chain, missed_share) for chain in route)

    def basis(self, block: int) -> object:
        """Return what a block's forecasts rest on. While it is the same object, they are too."""
        return self.learner.basis(self.network, block, self.network.reserved_mbps.item(block))

    def carrying(self, blocks: Sequence[int], loads_mbps: Floats) -> "Forecaster":
        """Return the forecasts with other loads on these blocks."""
        return (
            Forecaster(self.learner, self.network.carrying(blocks, loads_mbps)) if blocks else self
        )

    def lowest_target_ms(self, route: Route, load_mbps: float, reliability: float) -> float:
        """Return the target at which `chance_of_first_copy` reaches a reliability."""
        lowest_ms = self.learner.lowest_target_ms
        return min(lowest_ms(self.network, chain, load_mbps, reliability) for chain in route)


def _by_chain(flows: Sequence[Flow]) -> list[Carried]:
    return [Carried(chain, load, target) for route, load, target in flows for chain in route]
