"""Forecast the latency of a slice's route: the one or more chains that carry it at once."""

import math
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

from slicewise.learning.arrays import Floats
from slicewise.learning.learner import Carried, Chain, Choice, Learner, NetworkState
from slicewise.learning.promises import pairs
from slicewise.limits import LATENCY_MS

Route: TypeAlias = tuple[Chain, ...]

_CLOSE_ENOUGH = 1.0005  # the ratio to which a pair's lowest target is found


class Flow(NamedTuple):
    """A slice on a route. Its load is among the network's reservations."""

    route: Route
    load_mbps: float
    latency_ms: float


def blocks_on(route: Route) -> Sequence[int]:
    """Return a route's blocks. A block that two of its chains share is there once."""
    return route[0] if len(route) == 1 else list(dict.fromkeys(sum(route, ())))


def shared_by(route: Route) -> Chain:
    """Return the blocks that both of a route's chains pass through."""
    return tuple(block for block in route[0] if block in route[1]) if len(route) > 1 else ()


class Forecaster(NamedTuple):
    """A learner bound to a network at given loads, which makes forecasts for whole routes."""

    learner: Learner[Any]
    network: NetworkState

    def assess(self, flows: Sequence[Flow]) -> list[Choice]:
        """Return what each flow can expect on its route.

        For two chains, `p_meet` is the pair's, and the lists hold the first chain's hops and then
        the second's. `chain` and `expected_reward` are the first chain's alone, and `unknown_share`
        is 0.
        """
        choices = iter(self.learner.assess(self.network, _by_chain(flows)))
        return [self._joined(flow, *islice(choices, len(flow.route))) for flow in flows]

    def _joined(self, flow: Flow, first: Choice, second: Choice | None = None) -> Choice:
        if second is None:
            return first
        return first._replace(
            predicted_ms=first.predicted_ms + second.predicted_ms,
            delivered_shares=[*first.delivered_shares, *second.delivered_shares],
            p_meet=self.chance_from(flow, first.p_meet, second.p_meet),
            unknown_share=0,
        )

    def chances(self, flows: Sequence[Flow]) -> list[float]:
        chances = iter(self.learner.chances(self.network, _by_chain(flows)))
        return [self.chance_from(flow, *islice(chances, len(flow.route))) for flow in flows]

    def chance_from(self, flow: Flow, first: float, second: float | None = None) -> float:
        """Return a flow's chance, given the chance of each of its chains.

        On two chains, a packet meets the target if either copy does.
        """
        if second is None:
            return first
        (route, load_mbps, target_ms), (learner, network) = flow, self
        missed = float(pairs.missed_by_both(1 - first, 1 - second))
        if shared := shared_by(route):
            parts = [shared, *(tuple(b for b in chain if b not in shared) for chain in route)]
            common, one, other = (
                learner.distribution(network, Carried(part, load_mbps, target_ms)) for part in parts
            )
            missed = max(missed, pairs.missed_with_shared_blocks(common, one, other, target_ms))
        chance = max(1 - missed, first, second)
        correction = learner.correction(network, sorted(route), load_mbps)
        return correction.chance(chance, target_ms) if correction else chance

    def leeway(self, route: Route, missed_share: float) -> float:
        """Return how far sampling error may raise a route's forecast share of misses.

        The answer is for a route whose true share of misses is `missed_share`.
        """
        learner, network = self
        if len(route) == 1:
            return learner.leeway(network, route[0], missed_share)
        each = pairs.missed_by_each(missed_share)
        first, second = (min(each + learner.leeway(network, chain, each), 1) for chain in route)
        leeways = [float(pairs.missed_by_both(first, second)) - missed_share]
        if correction := learner.correction(network, sorted(route), 0):
            leeways.append(correction.leeway(missed_share))
        return max(leeways)

    def basis(self, block: int) -> object:
        """Return the object that a block's forecasts rest on. See `Learner.basis`."""
        return self.learner.basis(self.network, block, self.network.reserved_mbps.item(block))

    def carrying(self, blocks: Sequence[int], loads_mbps: Floats) -> "Forecaster":
        """Return a forecaster for the same network with other loads on these blocks."""
        return (
            Forecaster(self.learner, self.network.carrying(blocks, loads_mbps)) if blocks else self
        )

    def lowest_target_ms(self, route: Route, load_mbps: float, reliability: float) -> float:
        """Return the lowest target that a route meets with this reliability, or else infinity."""
        learner, network = self
        if len(route) == 1:
            return learner.lowest_target_ms(network, route[0], load_mbps, reliability)

        def holds(target_ms: float) -> bool:
            return self.chances([Flow(route, load_mbps, target_ms)])[0] >= reliability

        # At a lower target than this, even the safer chain misses too often for the pair.
        each = 1 - pairs.missed_by_each(1 - reliability)
        low_ms = min(learner.lowest_target_ms(network, chain, load_mbps, each) for chain in route)
        high_ms, factor = max(low_ms, 1e-9), 1.2
        while high_ms < LATENCY_MS and not holds(high_ms):
            low_ms, high_ms, factor = high_ms, high_ms * factor, factor * factor
        if high_ms >= LATENCY_MS:
            return math.inf
        while high_ms > _CLOSE_ENOUGH * max(low_ms, 1e-9):
            middle_ms = math.sqrt(low_ms * high_ms)
            low_ms, high_ms = (low_ms, middle_ms) if holds(middle_ms) else (middle_ms, high_ms)
        return high_ms


def _by_chain(flows: Sequence[Flow]) -> list[Carried]:
    return [Carried(chain, load, target) for route, load, target in flows for chain in route]
