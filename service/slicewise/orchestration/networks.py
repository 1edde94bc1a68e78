"""Create, change, list and remove networks."""

import asyncio

from slicewise.engine import (
    Engine,
    Inventory,
    Stranded,
    Superseded,
    View,
)
from slicewise.errors import SlicewiseError
from slicewise.learning.layout import BPS_PER_MBPS
from slicewise.schemas.networks import Network, NetworkPage, NetworkSummary


async def put(engine: Engine, name: str, network: Network, reset: bool) -> bool:
    """Create the network or change it. True if it is new."""
    inventory = Inventory(network)
    while True:
        view = await _current(engine, name)
        if view and not reset:
            if view.inventory.network == network and not engine.settings.wait_replicas:
                return False
            _refuse_loss_of_learning(view.inventory.network, network)
        starting = [
            key for key in inventory.keys if reset or not view or key not in view.inventory.blocks
        ]
        states = await asyncio.to_thread(_new_states, inventory, starting)
        try:
            await engine.configure(name, view, inventory, states)
        except Superseded:
            continue
        except Stranded as stranded:
            raise _would_strand(stranded, inventory) from None
        await _current(engine, name)  # so that this worker's next decision is not wasted
        return view is None


async def try_put(engine: Engine, name: str, network: Network, reset: bool) -> bool:
    """Refuse what `put` would, and change nothing."""
    if (view := await _current(engine, name)) is None:
        return True
    if not reset:
        _refuse_loss_of_learning(view.inventory.network, network)
    inventory = Inventory(network)
    for key, usage in zip(view.inventory.keys, view.usage, strict=True):
        capacity_bps = (
            inventory.capacities_bps[inventory.numbers[key]] if key in inventory.numbers else -1
        )
        if usage["slices"] and usage["reserved_bps"] > capacity_bps:
            raise _would_strand(Stranded(key, usage["slices"], usage["reserved_bps"]), inventory)
    return False


async def get(engine: Engine, name: str) -> Network:
    return (await engine.view(name)).inventory.network


async def delete(engine: Engine, name: str) -> None:
    existed = await engine.delete(name)
    await _current(engine, name)  # lets this worker drop its view
    if not existed:
        raise SlicewiseError("unknown_network", f"There is no network {name!r} to remove.")


async def page(engine: Engine, after: str, limit: int) -> NetworkPage:
    names = await engine.names(after, limit + 1)
    found = [NetworkSummary(name=name) for name in names[:limit] if await engine.exists(name)]
    return NetworkPage(networks=found, next=names[limit - 1] if len(names) > limit else None)


async def _current(engine: Engine, name: str) -> View | None:
    try:
        return await engine.view(name)
    except SlicewiseError as error:
        if error.code != "unknown_network":
            raise
        return None


def _new_states(inventory: Inventory, keys: list[str]) -> dict[str, bytes]:
    return {key: inventory.new_record(key).pack() for key in keys}


def _refuse_loss_of_learning(old: Network, new: Network) -> None:
    before, after = _basis_of_learning(old), _basis_of_learning(new)
    for field, value in before.items():
        if after.get(field) != value:
            raise SlicewiseError(
                "reset_required",
                f"Changing {field} from {value} to {after.get(field)} would lose what the blocks "
                "have learned. Add ?reset=true (or --reset) to go ahead; slices are kept.",
            )


def _basis_of_learning(network: Network) -> dict[str, object]:
    if network.learner.kind == "measured":  # it keeps its samples in real units
        return {"learner.kind": network.learner.kind}
    return {
        "learner.kind": network.learner.kind,
        "learner.particles": network.learner.kind != "adaptive" and network.learner.particles,
        "max_load_mbps": network.max_load_mbps,
        "latency_scale_ms": network.latency_scale_ms,
    }


def _would_strand(stranded: Stranded, inventory: Inventory) -> SlicewiseError:
    change = "shrunk below that" if stranded.block in inventory.blocks else "removed"
    return SlicewiseError(
        "would_strand_slices",
        f"Block {stranded.block} carries {stranded.slices} active slices "
        f"({stranded.peak_bps / BPS_PER_MBPS:.12g} Mbps), so it cannot be {change}. "
        "Release them first, or move them with `slicewise drain`.",
    )
