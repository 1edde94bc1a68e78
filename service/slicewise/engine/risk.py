"""Find the promises whose mark, holding or at risk, is no longer right."""

from collections.abc import Collection

from slicewise.engine.view import View
from slicewise.learning.layout import BPS_PER_MBPS
from slicewise.learning.learner import NetworkState


def groups_to_check(view: View, unsettled: Collection[str]) -> list[str]:
    """Those that the last turn touched, or that pass through a block that it touched."""
    if not (view.touched_blocks or view.touched_groups or unsettled):
        return []
    return [
        group
        for group, promises in view.promises.items()
        if group in view.touched_groups
        or group in unsettled
        or not view.touched_blocks.isdisjoint(promises[0].chain)
    ]


def wrong_marks(view: View, groups: list[str]) -> dict[str, float]:
    """Of these groups, the ones with a wrong mark, each with the lowest target that it can meet."""
    inventory = view.inventory
    one_of_each = [view.promises[group][0] for group in groups]
    reserved_mbps = view.reserved_bps / BPS_PER_MBPS
    network = NetworkState(inventory.layout, view.states, reserved_mbps, one_of_each)
    return {
        group: lowest_ms
        for group, lowest_ms in zip(
            groups, inventory.learner.lowest_targets_ms(network), strict=True
        )
        if any(made.at_risk != (made.latency_ms < lowest_ms) for made in view.promises[group])
    }
