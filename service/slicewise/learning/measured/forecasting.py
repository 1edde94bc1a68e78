"""The forecasts of a network's blocks, at the loads that they carry or would carry."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from slicewise.learning.arrays import Floats
from slicewise.learning.caching import remembered
from slicewise.learning.end_to_end import Correction
from slicewise.learning.learner import Chain, Choice, NetworkState
from slicewise.learning.measured.forecast import (
    UNKNOWN,
    CorrectedTotal,
    Forecast,
    Total,
    rounded_load_mbps,
    total_of,
)
from slicewise.learning.measured.model import BlockModel, Components
from slicewise.learning.measured.window import Window

_FORECASTS_KEPT = 6  # budget: about 20 KB each


def forecast_of(
    network: NetworkState, block: int, total_mbps: float, max_load_mbps: float
) -> Forecast:
    """Return a block's forecast at a total load. It is the same object while nothing changes it."""
    window: Window = network.states[block]
    if (model := window.model) is None:
        return UNKNOWN
    capacity_mbps = network.layout.capacities_mbps.item(block)
    load_mbps = min(rounded_load_mbps(total_mbps, model.reach_mbps), capacity_mbps)
    forecast = _forecast_at(model, load_mbps, capacity_mbps, max_load_mbps)
    up_share = 1 if network.up_shares is None else network.up_shares.item(block)
    return forecast if up_share == 1 else forecast.while_up(up_share)


@remembered(_FORECASTS_KEPT)
def _forecast_at(
    model: BlockModel, load_mbps: float, capacity_mbps: float, max_load_mbps: float
) -> Forecast:
    return _forecast_from(model, model.components_at(load_mbps, capacity_mbps, max_load_mbps))


@remembered(_FORECASTS_KEPT)
def _forecast_from(model: BlockModel, parts: Components) -> Forecast:
    """Return one forecast for equal components, so that loads with equal latency share its sums."""
    return Forecast(parts)


class Forecasts(dict[int, Forecast]):
    """Each block's forecast at the load that it carries, made when it is first needed."""

    def __init__(self, network: NetworkState, max_load_mbps: float) -> None:
        self._network, self._max_load_mbps = network, max_load_mbps

    def __missing__(self, block: int) -> Forecast:
        total_mbps = self._network.reserved_mbps.item(block)
        self[block] = made = forecast_of(self._network, block, total_mbps, self._max_load_mbps)
        return made


def total(
    network: NetworkState, forecasts: Sequence[Forecast] | Mapping[int, Forecast], chain: Chain
) -> Total | CorrectedTotal:
    """Add up a chain's forecasts, and correct the sum by the chain's own samples."""
    blocks = total_of(tuple([forecasts[block] for block in chain]))
    found = correction_of(network, forecasts, (chain,))
    return CorrectedTotal(blocks, found) if found else blocks


def correction_of(
    network: NetworkState,
    forecasts: Sequence[Forecast] | Mapping[int, Forecast],
    chains: Sequence[Chain],
) -> Correction | None:
    """Return the correction from the end-to-end samples of a chain or a pair, if there is one.

    A pair's samples are scaled by the mean of its two chains' centres and spreads.
    """
    if (samples := network.samples_of(*chains)) is None:
        return None
    blocks = [block for chain in chains for block in chain]
    if UNKNOWN in (hops := [forecasts[block] for block in blocks]):
        return None
    models: list[BlockModel] = [network.states[block].model for block in blocks]

    def scales(loads_mbps: Floats) -> tuple[Floats, Floats]:
        each = [model.scales_at(loads) for model, loads in zip(models, loads_mbps, strict=True)]
        centres_ms, spreads_ms = np.sum(each, axis=0) / len(chains)
        return centres_ms, spreads_ms

    if not (evidence := samples.evidence(lambda: [m.steady_samples for m in models], scales)):
        return None
    centre_ms = sum(hop.parts.centre_ms for hop in hops)
    spread_ms = sum(hop.parts.spread_ms for hop in hops)
    return evidence.at(centre_ms / len(chains), spread_ms / len(chains))


def choice_of(
    network: NetworkState,
    forecasts: Sequence[Forecast] | Mapping[int, Forecast],
    chain: Chain,
    target_ms: float,
) -> Choice:
    """Return what a slice with this target can expect on a chain."""
    whole, hops = total(network, forecasts, chain), [forecasts[block] for block in chain]
    return Choice(
        chain,
        [math.nan if hop is UNKNOWN else hop.parts.mean_ms for hop in hops],
        whole.reward(target_ms),
        whole.chance_within(target_ms),
        [hop.delivered_share for hop in hops],
        unknown_share=(whole.blocks if isinstance(whole, CorrectedTotal) else whole).unknown_share,
    )
