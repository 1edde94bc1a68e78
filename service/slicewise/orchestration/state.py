"""Gather the networks' state for the metrics. It comes from the store, so all workers agree."""

from typing import NamedTuple

from slicewise import limits
from slicewise.engine import Engine, Meta
from slicewise.errors import SlicewiseError
from slicewise.orchestration import blocks
from slicewise.orchestration.presenting import Json


class NetworkState(NamedTuple):
    name: str
    meta: Meta
    blocks: list[Json]
    """The blocks' statuses, each with one latency estimate, at the block's reserved load."""
    blocks_left_out: int


async def of_networks(engine: Engine) -> tuple[list[NetworkState], bool]:
    """Return the state of the first networks by name, and whether any network is left out.

    `limits.METRIC_NETWORKS` and `limits.METRIC_BLOCKS` bound the result.
    """
    names = await engine.names("", limits.METRIC_NETWORKS + 1)
    found: list[NetworkState] = []
    room = limits.METRIC_BLOCKS
    for name in names[: limits.METRIC_NETWORKS]:
        try:
            view = await engine.view(name)
        except SlicewiseError as error:
            if error.code in ("unknown_network", "store_too_new"):
                continue
            raise
        shown = await blocks.at_their_loads(engine, view, most=room)
        room -= len(shown)
        found.append(NetworkState(name, view.meta, shown, len(view.records) - len(shown)))
    return found, len(names) > limits.METRIC_NETWORKS
