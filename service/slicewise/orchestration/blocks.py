"""Show what has been learned about each block."""

import asyncio
import math

import numpy as np

from slicewise.errors import SlicewiseError, suggest
from slicewise.learning.layout import BPS_PER_MBPS
from slicewise.orchestration.orchestrator import Orchestrator
from slicewise.orchestration.slices import to_time
from slicewise.orchestration.view import View
from slicewise.schemas import BlockList, BlockStatus, LatencyEstimate, ParticleSet
from slicewise.schemas.base import block_key, split_block_key

_ESTIMATED_LOADS = 17


async def describe(
    orchestrator: Orchestrator,
    network: str,
    domain: str | None,
    block: str | None,
    load_mbps: float | None,
) -> BlockList:
    view = await orchestrator.lane(network).refresh()
    check_domain(view, domain)
    names = enumerate(map(split_block_key, view.plan.keys))
    numbers = [n for n, name in names if domain in (None, name[0]) and block in (None, name[1])]
    silence_ms = 1000 * orchestrator.settings.silence_s
    blocks = await asyncio.to_thread(
        lambda: [_status(view, number, load_mbps, silence_ms) for number in numbers]
    )
    return BlockList(
        blocks=blocks,
        learner=view.plan.network.learner.kind,
        slices_active=view.meta["active"],
        slices_at_risk=view.meta["at_risk"],
        slices_placed=view.meta["placed"],
        slices_refused=view.meta["refused"],
    )


async def particles(
    orchestrator: Orchestrator, network: str, domain: str, block: str
) -> ParticleSet:
    view = await orchestrator.lane(network).refresh()
    plan, key = view.plan, block_key(domain, block)
    if key not in plan.numbers:
        nearest = suggest(key, (known for known in plan.keys if known.startswith(f"{domain}/")))
        raise SlicewiseError("unknown_block", f"There is no block {key}. {nearest}")
    state = view.records[plan.numbers[key]].state
    columns = plan.learner.particles(state, plan.layout.capacities_mbps[plan.numbers[key]])
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return ParticleSet(
        domain=domain,
        block=block,
        regenerations=plan.learner.condition(state).regenerations,
        particles=[dict(zip(columns, row, strict=True)) for row in rows],
    )


def check_domain(view: View, domain: str | None) -> None:
    names = [known.name for known in view.plan.network.domains]
    if domain is not None and domain not in names:
        detail = f"There is no domain {domain!r}. {suggest(domain, names)}"
        raise SlicewiseError("unknown_domain", detail)


def _status(view: View, number: int, load_mbps: float | None, silence_ms: float) -> BlockStatus:
    plan, record, usage = view.plan, view.records[number], view.usage[number]
    domain, name = split_block_key(plan.keys[number])
    block = plan.blocks[plan.keys[number]]
    capacity_mbps = float(plan.layout.capacities_mbps[number])
    largest_mbps = min(plan.network.max_load_mbps, capacity_mbps or math.inf)
    if plan.learner.needs(
        plan.layout
    ).guard:  # many slices together may carry more than one can ask for
        largest_mbps = block.capacity_mbps or max(
            largest_mbps, usage["reserved_bps"] / BPS_PER_MBPS
        )
    loads_mbps = np.linspace(0, largest_mbps, _ESTIMATED_LOADS).tolist()
    estimates = [
        LatencyEstimate(load_mbps=load, **estimate._asdict())
        for load in (loads_mbps if load_mbps is None else [load_mbps])
        if (estimate := plan.learner.estimate(record.state, load, capacity_mbps))
    ]
    quiet_ms = view.now_ms - max(record.last_report_ms, usage["busy_since_ms"])
    condition = plan.learner.condition(record.state)
    return BlockStatus(
        domain=domain,
        block=name,
        enabled=block.enabled,
        cost=block.cost,
        capacity_mbps=block.capacity_mbps,
        reserved_mbps=usage["reserved_bps"] / BPS_PER_MBPS,
        active_slices=usage["slices"],
        reports=record.reports,
        lost=record.lost,
        last_report_at=to_time(record.last_report_ms),
        silent=usage["slices"] > 0 and quiet_ms > silence_ms,
        regenerations=condition.regenerations,
        changed=condition.changed,
        misfit=condition.misfit is not None,
        misfit_message=condition.misfit,
        estimates=estimates,
    )
