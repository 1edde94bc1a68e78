"""Create, change, list and remove networks."""

import asyncio
from contextlib import suppress

from slicewise.engine import (
    Engine,
    Inventory,
    Superseded,
    View,
)
from slicewise.errors import SlicewiseError
from slicewise.orchestration.narrowing import Narrowing
from slicewise.schemas.networks import Network, NetworkPage, NetworkSummary


async def put(engine: Engine, name: str, network: Network, reset: bool) -> bool:
    """Create or change a network. Return True if the network is new."""
    inventory = await asyncio.to_thread(Inventory, network)
    states: dict[str, bytes] = {}
    while True:
        view = await _current(engine, name)
        if (
            view
            and not reset
            and view.inventory.network == network
            and not engine.settings.wait_replicas
        ):
            return False
        starting = [
            key for key in inventory.keys if reset or not view or key not in view.inventory.blocks
        ]
        states |= await asyncio.to_thread(_new_states, inventory, set(starting) - states.keys())
        try:
            view, narrows = (
                await _check(engine, name, view, inventory, reset) if view else (None, False)
            )
            await engine.configure(name, view, inventory, {k: states[k] for k in starting}, narrows)
        except Superseded:
            continue
        await _current(engine, name)  # refresh the view, or the next decision is retried
        return view is None


async def try_put(engine: Engine, name: str, network: Network, reset: bool) -> bool:
    """Check a document as `put` does, but change nothing. Return True if the network is new."""
    inventory = await asyncio.to_thread(Inventory, network)
    while view := await _current(engine, name):
        with suppress(Superseded):
            await _check(engine, name, view, inventory, reset)
            return False
    await engine.check_room_for(name)
    return True


async def _check(
    engine: Engine, name: str, view: View, new: Inventory, reset: bool
) -> tuple[View, bool]:
    """Refuse a new document that would strand slices, or lose learning without `reset`.

    Return the view that was checked, and whether the document takes away any block, capacity or
    link.
    """
    if not reset:
        _refuse_loss_of_learning(view.inventory.network, new.network)
    narrowing = await asyncio.to_thread(Narrowing, view.inventory, new)
    if narrowing:
        view = await engine.view(name, with_calendar=bool(narrowing.relinked))
        if view.inventory is not narrowing.old:
            raise Superseded
        await asyncio.to_thread(narrowing.refuse_stranding, view)
    return view, bool(narrowing)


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
    """Refresh and return this worker's view of a network, or None if there is no such network."""
    try:
        return await engine.view(name)
    except SlicewiseError as error:
        if error.code != "unknown_network":
            raise
        return None


def _new_states(inventory: Inventory, keys: set[str]) -> dict[str, bytes]:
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
    """Return the settings that cannot change without discarding what the blocks have learned."""
    if network.learner.kind == "measured":  # it keeps its samples in real units
        return {"learner.kind": network.learner.kind}
    return {
        "learner.kind": network.learner.kind,
        "learner.particles": network.learner.kind != "adaptive" and network.learner.particles,
        "max_load_mbps": network.max_load_mbps,
        "latency_scale_ms": network.latency_scale_ms,
    }
