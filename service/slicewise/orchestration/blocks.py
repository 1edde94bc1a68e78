"""Show each block's state and what has been learned about it, and declare its outages."""

import itertools
import math
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from slicewise.engine import BlockRecord, Declaration, Engine, View
from slicewise.errors import SlicewiseError, suggest
from slicewise.learning.layout import BPS_PER_MBPS
from slicewise.orchestration import reservations
from slicewise.orchestration.presenting import Json, to_time
from slicewise.schemas import ParticleSet
from slicewise.schemas.base import block_key, split_block_key
from slicewise.schemas.times import to_ms

_ESTIMATED_LOADS = 17
_OLD_REPORTS_IN_A_ROW = 10
_ANSWERS_KEPT = 3  # for each block: the whole curve, the reserved load, and one other

_learned: WeakKeyDictionary[BlockRecord, dict[tuple[float, ...], Json]] = WeakKeyDictionary()
"""A cache of each block's estimates by load, kept until a report replaces the block's record.

Only the thread for long reads uses it.
"""


async def describe(
    engine: Engine,
    network: str,
    domain: str | None,
    block: str | None,
    load_mbps: float | None,
    where: str | None = None,
    per_domain: int | None = None,
    at: datetime | None = None,
    down: bool | None = None,
    is_confined: bool = False,
) -> Json:
    """Return the status of the blocks that match the filters, in the shape of `BlockList`.

    `where` is one `label=value`, and `per_domain` is the most blocks to list for each domain.
    `load_mbps` and `at` filter nothing: they give the load for the estimates, and the time for the
    reservations. `is_confined` says that the caller may see only `domain`.
    """
    view = await engine.view(network, with_calendar=at is not None)
    check_domain(view, domain)
    at_ms = reservations.ms_unless_past(view, "at", at) if at else None
    keys, silence_ms = view.inventory.keys, 1000 * engine.settings.silence_s
    names = ((n, split_block_key(keys[n])) for n in _on_routes(view, where, is_confined))
    numbers = [n for n, name in names if domain in (None, name[0]) and block in (None, name[1])]
    numbers = [n for n in numbers if down in (None, n in view.down)]
    by_domain = itertools.groupby(numbers, view.inventory.layout.domain_of.item)
    numbers = [n for _, members in by_domain for n in itertools.islice(members, per_domain)]

    def status(number: int) -> Json:
        shown = _status(view, number, load_mbps, silence_ms)
        return shown if at_ms is None else shown | reservations.at(view, number, at_ms)

    return {
        "blocks": await engine.compute(status, numbers),
        "learner": view.inventory.network.learner.kind,
        "blocks_down": sum(not is_confined or keys[n].startswith(f"{domain}/") for n in view.down),
        "slices_active": view.meta["active"],
        "slices_booked": view.meta["booked"],
        "slices_at_risk": view.meta["at_risk"],
        "slices_placed": view.meta["placed"],
        "slices_refused": view.meta["refused"],
    }


def _on_routes(view: View, pair: str | None, is_confined: bool) -> Sequence[int]:
    """Return the numbers of the blocks that a request with one `label=value` could use.

    For a caller that is confined to a domain, only each block's own label counts, so that the
    answer reveals nothing of other domains' labels or links.
    """
    inventory = view.inventory
    if pair is None:
        return range(len(inventory.keys))
    label, _, value = pair.partition("=")
    if is_confined:
        return np.flatnonzero(inventory.places.matching({label: value})).tolist()
    if unknown := inventory.places.unknown_in({label: value}):
        raise SlicewiseError("invalid_request", unknown)
    marked = inventory.layout.on_connected_chains(inventory.places.matching({label: value}))
    return np.flatnonzero(marked).tolist()


async def at_their_loads(engine: Engine, view: View, most: int) -> list[Json]:
    """Return the status of up to `most` blocks, each with one estimate, at its reserved load.

    Blocks that are down come first, so that they are the last to be left out.
    """
    silence_ms, largest_mbps = 1000 * engine.settings.silence_s, math.inf
    if view.inventory.needs.own_load:
        largest_mbps = view.inventory.network.max_load_mbps

    def status(number: int) -> Json:
        load_mbps = min(view.reserved_bps.item(number) / BPS_PER_MBPS, largest_mbps)
        return _status(view, number, load_mbps, silence_ms)

    numbers = sorted(range(len(view.records)), key=lambda number: number not in view.down)
    return await engine.compute(status, numbers[:most])


async def declare(
    engine: Engine, network: str, domain: str, block: str, state: Declaration
) -> Json:
    """Declare that a block is down, up or repaired, and return its status."""
    [outcome], _ = await engine.report(
        network, [{"domain": domain, "block": block, "declares": state}]
    )
    view = await engine.view(network)
    number = number_of(view, domain, block)
    if outcome != "accepted":  # the block was added between the report and the view
        return await declare(engine, network, domain, block, state)
    show = partial(_status, view, load_mbps=None, silence_ms=1000 * engine.settings.silence_s)
    return (await engine.compute(show, [number]))[0]


async def particles(engine: Engine, network: str, domain: str, block: str) -> ParticleSet:
    """Return the particles that the learner holds for a block."""
    view = await engine.view(network)
    inventory = view.inventory

    def show(number: int) -> ParticleSet:
        state = view.records[number].state
        columns = inventory.learner.particles(state, inventory.layout.capacities_mbps[number])
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return ParticleSet(
            domain=domain,
            block=block,
            regenerations=inventory.learner.condition(state).regenerations,
            particles=[dict(zip(columns, row, strict=True)) for row in rows],
        )

    return (await engine.compute(show, [number_of(view, domain, block)]))[0]


def number_of(view: View, domain: str, block: str) -> int:
    """Return a block's index in the view, or raise `unknown_block` with a suggestion."""
    numbers, key = view.inventory.numbers, block_key(domain, block)
    if not block:
        nearest = suggest(f"/{domain}", numbers)
        raise SlicewiseError("unknown_block", f"Write {domain!r} as DOMAIN/BLOCK. {nearest}")
    if key not in numbers:
        nearest = suggest(key, (known for known in numbers if known.startswith(f"{domain}/")))
        raise SlicewiseError("unknown_block", f"There is no block {key}. {nearest}")
    return numbers[key]


async def over_time(
    engine: Engine,
    network: str,
    domain: str,
    block: str,
    since: datetime | None,
    until: datetime | None,
) -> Json:
    """Return a block's reserved load over a period, in the shape of `Reservations`."""
    view = await engine.view(network, with_calendar=True)
    show = partial(reservations.over_time, view, since, until)
    return (await engine.compute(show, [number_of(view, domain, block)]))[0]


def check_domain(view: View, domain: str | None) -> None:
    """Raise `unknown_domain` if a domain is given and the network does not have it."""
    names = [known.name for known in view.inventory.network.domains]
    if domain is not None and domain not in names:
        detail = f"There is no domain {domain!r}. {suggest(domain, names)}"
        raise SlicewiseError("unknown_domain", detail)


def _status(view: View, number: int, load_mbps: float | None, silence_ms: float) -> Json:
    inventory, record, usage = view.inventory, view.records[number], view.usage[number]
    domain, name = split_block_key(inventory.keys[number])
    block = inventory.blocks[inventory.keys[number]]
    capacity_mbps = float(inventory.layout.capacities_mbps[number])
    reserved_mbps = usage["reserved_bps"] / BPS_PER_MBPS
    largest_mbps = inventory.learner.load_range_mbps(capacity_mbps, reserved_mbps)
    loads_mbps = np.linspace(0, largest_mbps, _ESTIMATED_LOADS).tolist()
    windows = [window for window in block.maintenance if to_ms(window.ends_at) > view.now_ms]
    quiet_ms = view.now_ms - max(record.last_report_ms, usage["busy_since_ms"])
    return {
        "domain": domain,
        "block": name,
        "enabled": block.enabled,
        "in_maintenance": number in view.closed,
        "next_maintenance": min(windows, key=lambda window: window.starts_at, default=None),
        "refused_for_room": usage.get("refused_for_room", 0),
        "cost": block.cost,
        "capacity_mbps": block.capacity_mbps,
        "reserved_mbps": reserved_mbps,
        "active_slices": usage["slices"],
        "booked_slices": usage.get("bookings", 0),
        "labels": block.labels,
        "reports": record.reports + record.folded_away,
        "lost": record.lost,
        "recent_loss": record.recent_loss,
        **_outages(view, number),
        "last_report_at": to_time(record.last_report_ms),
        "silent": usage["slices"] > 0 and quiet_ms > silence_ms,
        "stale": usage.get("old_reports", 0) >= _OLD_REPORTS_IN_A_ROW,
        **_learning(view, number, tuple(loads_mbps if load_mbps is None else [load_mbps])),
    }


def _outages(view: View, number: int) -> Json:
    health, is_down = view.usage[number].get("health"), number in view.down
    up_share = 1 if is_down or view.up_shares is None else view.up_shares.item(number)
    return {
        "down": is_down,
        "down_since": to_time(health.get("down_since_ms")) if health else None,
        "declared_down": bool(health and health.get("is_declared")),
        "outage_risk": round(1.0 - up_share, 15),
    }


def _learning(view: View, number: int, loads_mbps: tuple[float, ...]) -> Json:
    """Return the fields of a block's status that come from the learner, cached in `_learned`."""
    learner, record = view.inventory.learner, view.records[number]
    capacity_mbps = float(view.inventory.layout.capacities_mbps[number])
    answers = _learned.setdefault(record, {})
    if loads_mbps not in answers:
        if len(answers) >= _ANSWERS_KEPT:
            del answers[next(iter(answers))]
        condition = learner.condition(record.state)
        answers[loads_mbps] = {
            "regenerations": condition.regenerations,
            "changed": condition.changed,
            "misfit": condition.misfit is not None,
            "misfit_message": condition.misfit,
            "estimates": [
                {"load_mbps": load, **estimate._asdict()}
                for load in loads_mbps
                if (estimate := learner.estimate(record.state, load, capacity_mbps))
            ],
        }
    return answers[loads_mbps]
