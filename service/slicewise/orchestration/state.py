"""Every network's state in numbers, for monitoring. It comes from the store, so workers agree."""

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
    """Each with one estimate, at the load that it carries."""
    blocks_left_out: int


async def of_networks(engine: Engine) -> tuple[list[NetworkState], bool]:
    """The first networks by name, as far as the limits go, and whether any is left out."""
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
