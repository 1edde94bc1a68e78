"""Create, change, list and remove networks."""

import asyncio
from dataclasses import replace

from slicewise.errors import SlicewiseError
from slicewise.learning.layout import BPS_PER_MBPS
from slicewise.orchestration.orchestrator import Orchestrator
from slicewise.orchestration.plan import Plan
from slicewise.orchestration.view import View
from slicewise.schemas.networks import Network, NetworkPage, NetworkSummary
from slicewise.store.store import Stranded, Superseded


async def put(orchestrator: Orchestrator, name: str, network: Network, reset: bool) -> bool:
    """Create the network or change it. True if it is new."""
    plan = Plan(network)
    while True:
        view = await _current(orchestrator, name)
        if view and not reset:
            if view.plan.network == network and not orchestrator.settings.wait_replicas:
                return False
            _refuse_loss_of_learning(view.plan.network, network)
        starting = [key for key in plan.keys if reset or not view or key not in view.plan.blocks]
        states = await asyncio.to_thread(_new_states, plan, starting)
        new = plan.configuration(states)
        if view:
            ratio = len(network.domains) / len(view.plan.network.domains)
            new = replace(new, checkpoint=view.checkpoint(), domain_ratio=ratio)
        try:
            await orchestrator.store.configure(name, view.meta if view else None, new)
        except Superseded:
            continue
        except Stranded as stranded:
            raise _would_strand(stranded, plan) from None
        await _current(orchestrator, name)  # so that this worker's next decision is not wasted
        return view is None


async def get(orchestrator: Orchestrator, name: str) -> Network:
    return (await orchestrator.lane(name).refresh()).plan.network


async def delete(orchestrator: Orchestrator, name: str) -> None:
    existed = await orchestrator.store.delete(name)
    await _current(orchestrator, name)  # lets this worker drop its view
    if not existed:
        raise SlicewiseError("unknown_network", f"There is no network {name!r} to remove.")


async def page(orchestrator: Orchestrator, after: str, limit: int) -> NetworkPage:
    store = orchestrator.store
    names = await store.network_names(after, limit + 1)
    found = [NetworkSummary(name=name) for name in names[:limit] if await store.exists(name)]
    return NetworkPage(networks=found, next=names[limit - 1] if len(names) > limit else None)


async def _current(orchestrator: Orchestrator, name: str) -> View | None:
    try:
        return await orchestrator.lane(name).refresh()
    except SlicewiseError as error:
        if error.code != "unknown_network":
            raise
        return None


def _new_states(plan: Plan, keys: list[str]) -> dict[str, bytes]:
    return {key: plan.new_record(key).pack() for key in keys}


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


def _would_strand(stranded: Stranded, plan: Plan) -> SlicewiseError:
    change = "shrunk below that" if stranded.block in plan.blocks else "removed"
    return SlicewiseError(
        "would_strand_slices",
        f"Block {stranded.block} carries {stranded.usage['slices']} active slices "
        f"({stranded.usage['reserved_bps'] / BPS_PER_MBPS:.12g} Mbps), so it cannot be {change}. "
        'Release them first; "enabled": false keeps new ones away meanwhile.',
    )
