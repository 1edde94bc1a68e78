"""What one more slice does to the promises that are already made."""

from collections.abc import Sequence

from slicewise.learning.learner import Chain, Promise
from slicewise.learning.measured.forecast import Forecast, total_of
from slicewise.learning.measured.forecasting import total

# Policy: a promise at risk may get a little worse, or one broken promise would lock its blocks.
_MORE_MISSES_AT_RISK = 1.1
_SLOWER_AT_RISK = 1.25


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
