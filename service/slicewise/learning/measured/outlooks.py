"""A whole network's forecasts before and after one more slice, and what that does to promises."""

from collections.abc import Sequence

import numpy as np

from slicewise.learning.learner import Chain, Promise, Situation
from slicewise.learning.measured.forecast import Forecast, Total, forecast, load_step, total_of
from slicewise.learning.measured.model import BlockModel
from slicewise.learning.measured.shape import DRAWS
from slicewise.learning.measured.window import Window

UNKNOWN = Forecast(np.zeros(DRAWS), delivered_share=0, mean_ms=0, error_ms=0, unknown_share=1)
_FORECASTS_KEPT = 6
# A promise at risk may get a little worse, or one broken promise would lock all its blocks.
_MORE_MISSES_AT_RISK = 1.1
_SLOWER_AT_RISK = 1.25


def saturation_mbps(model: BlockModel, capacity_mbps: float, max_load_mbps: float) -> float:
    """Where a queue would fill: at the capacity, or else well past all that is known or asked."""
    if capacity_mbps < np.inf:
        return 1.02 * max(capacity_mbps, model.reach_mbps)
    return 2 * max(max_load_mbps, model.reach_mbps)


def forecasts_at(situation: Situation, added_mbps: float, max_load_mbps: float) -> list[Forecast]:
    """Every block's forecast with this much load added to what it carries."""
    layout, found = situation.layout, []
    blocks: zip[tuple[Window, float, float, int]] = zip(
        situation.states,
        situation.reserved_mbps.tolist(),
        layout.capacities_mbps.tolist(),
        layout.domain_of.tolist(),
        strict=True,
    )
    for window, reserved_mbps, capacity_mbps, domain in blocks:
        if (model := window.model) is None:
            found.append(UNKNOWN)
            continue
        load_mbps = min(load_step(reserved_mbps + added_mbps, model.reach_mbps), capacity_mbps)
        key = (load_mbps, capacity_mbps, max_load_mbps, domain)
        if (known := window.forecasts.get(key)) is None:
            outlook = model.outlook(load_mbps, saturation_mbps(model, capacity_mbps, max_load_mbps))
            if len(window.forecasts) >= _FORECASTS_KEPT:
                window.forecasts.clear()
            known = window.forecasts[key] = forecast(outlook, domain)
        found.append(known)
    return found


def total(forecasts: Sequence[Forecast], chain: Sequence[int]) -> Total:
    return total_of(tuple([forecasts[block] for block in chain]))


def breaks_a_promise(
    chain: Chain, promises: Sequence[Promise], before: Sequence[Forecast], after: Sequence[Forecast]
) -> bool:
    """Would the load of a slice on this chain break a promise, or worsen one that is at risk?"""
    changed = {block for block in chain if after[block] is not before[block]}
    for promise in promises if changed else ():
        if changed.isdisjoint(promise.chain):
            continue
        hops = [(after if block in changed else before)[block] for block in promise.chain]
        then = total_of(tuple(hops))
        if then.chance_within(promise.latency_ms) >= promise.reliability:
            continue
        now = total(before, promise.chain)
        now_ms, then_ms = (t.lowest_target_ms(promise.reliability) for t in (now, then))
        if not promise.at_risk and then_ms > now_ms:
            return True
        miss_now, miss_then = (1 - t.chance_within(promise.latency_ms) for t in (now, then))
        if miss_then > _MORE_MISSES_AT_RISK * miss_now or then_ms > _SLOWER_AT_RISK * now_ms:
            return True
    return False
