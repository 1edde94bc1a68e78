"""What one more slice does to the promises that are already made."""

from collections.abc import Iterable

from slicewise.learning.learner import NetworkState, Promise
from slicewise.learning.measured.forecasting import Forecasts, total

# Policy: a promise at risk may get a little worse, or one broken promise would lock its blocks.
_MORE_MISSES_AT_RISK = 1.1
_SLOWER_AT_RISK = 1.25


def breaks_a_promise(
    network: NetworkState, promises: Iterable[Promise], before: Forecasts, after: Forecasts
) -> bool:
    """Or worsens one that is at risk."""
    for promise in promises:
        if all(after[block] is before[block] for block in promise.chain):
            continue
        then = total(network, after, promise.chain)
        if then.chance_within(promise.latency_ms) >= promise.reliability:
            continue
        now = total(network, before, promise.chain)
        now_ms, then_ms = (t.lowest_target_ms(promise.reliability) for t in (now, then))
        miss_now, miss_then = (1 - t.chance_within(promise.latency_ms) for t in (now, then))
        # One that holds again may still bear its mark, which is slow to clear.
        if (not promise.at_risk or 1 - miss_now >= promise.reliability) and then_ms > now_ms:
            return True
        if miss_then > _MORE_MISSES_AT_RISK * miss_now or then_ms > _SLOWER_AT_RISK * now_ms:
            return True
    return False
