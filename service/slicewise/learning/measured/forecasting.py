"""The forecasts of a network's blocks, at the loads that they carry or would carry."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from slicewise.learning.arrays import Floats
from slicewise.learning.learner import Chain, Choice, NetworkState
from slicewise.learning.measured.forecast import (
    UNKNOWN,
    CorrectedTotal,
    Forecast,
    Total,
    load_step,
    total_of,
)
from slicewise.learning.measured.model import LEAST_HEADROOM, BlockModel
from slicewise.learning.measured.window import Window

_FORECASTS_KEPT = 6  # budget: about 20 KB each
_UNSTATED_CAPACITY = 2  # prior: a block with no capacity is half full at the most that is known


def saturation_mbps(model: BlockModel, capacity_mbps: float, max_load_mbps: float) -> float:
    """Where a queue would fill: at the capacity, or else well past all that is known or asked."""
    if capacity_mbps < np.inf:
        return (1 + LEAST_HEADROOM) * max(capacity_mbps, model.reach_mbps)
    return _UNSTATED_CAPACITY * max(max_load_mbps, model.reach_mbps)


def forecast_of(
    network: NetworkState, block: int, added_mbps: float, max_load_mbps: float
) -> Forecast:
    """A block's forecast with this much load added to what it carries."""
    window: Window = network.states[block]
    if (model := window.model) is None:
        return UNKNOWN
    capacity_mbps = network.layout.capacities_mbps.item(block)
    total_mbps = network.reserved_mbps.item(block) + added_mbps
    load_mbps = min(load_step(total_mbps, model.reach_mbps), capacity_mbps)
    key = (load_mbps, capacity_mbps, max_load_mbps)
    if (known := window.forecasts.get(key)) is None:
        parts = model.components_at(load_mbps, saturation_mbps(model, capacity_mbps, max_load_mbps))
        if len(window.forecasts) >= _FORECASTS_KEPT:
            window.forecasts.clear()
        known = window.forecasts[key] = Forecast(parts)
    return known


class Forecasts(dict[int, Forecast]):
    """By block, at the load that it carries. Each is made when it is first needed."""

    def __init__(self, network: NetworkState, max_load_mbps: float) -> None:
        self._network, self._max_load_mbps = network, max_load_mbps

    def __missing__(self, block: int) -> Forecast:
        self[block] = made = forecast_of(self._network, block, 0, self._max_load_mbps)
        return made


def total(
    network: NetworkState, forecasts: Sequence[Forecast] | Mapping[int, Forecast], chain: Chain
) -> Total | CorrectedTotal:
    hops = tuple([forecasts[block] for block in chain])
    if UNKNOWN in hops or (samples := network.samples_of(chain)) is None:
        return total_of(hops)
    models: list[BlockModel] = [network.states[block].model for block in chain]

    def scales(loads_mbps: Floats) -> tuple[Floats, Floats]:
        each = [model.scales_at(loads) for model, loads in zip(models, loads_mbps, strict=True)]
        centres_ms, spreads_ms = np.sum(each, axis=0)
        return centres_ms, spreads_ms

    if evidence := samples.evidence(lambda: [model.steady_samples for model in models], scales):
        centre_ms, spread_ms = (
            sum(hop.parts.centre_ms for hop in hops),
            sum(hop.parts.spread_ms for hop in hops),
        )
        return CorrectedTotal(total_of(hops), evidence.at(centre_ms, spread_ms))
    return total_of(hops)


def choice_of(
    network: NetworkState,
    forecasts: Sequence[Forecast] | Mapping[int, Forecast],
    chain: Chain,
    target_ms: float,
) -> Choice:
    whole, hops = total(network, forecasts, chain), [forecasts[block] for block in chain]
    return Choice(
        chain,
        [math.nan if hop is UNKNOWN else hop.parts.mean_ms for hop in hops],
        whole.reward(target_ms),
        whole.chance_within(target_ms),
        [hop.delivered_share for hop in hops],
    )
