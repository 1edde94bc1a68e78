"""Say what an outage or a drain would do to a network's slices, and change nothing."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from slicewise.engine import (
    Engine,
    Reader,
    Rehearsal,
    SliceRecord,
    View,
    blocks_of,
    chains_of,
    terms_of,
)
from slicewise.errors import SlicewiseError, suggest
from slicewise.limits import DEFAULT_PRIORITY
from slicewise.orchestration import blocks, refusals
from slicewise.orchestration.presenting import Json
from slicewise.schemas.base import place_of, split_block_key
from slicewise.schemas.slices import LIVE_STATES
from slicewise.schemas.times import to_ms
from slicewise.schemas.what_if import Scenario

_SLICES_PER_READ, _STEPS_AT_ONCE = 500, range(256)
_WHY_MOVED = {
    "outage": "It leaves a block that is down.",
    "requested": "It leaves a block that is drained.",
    "preempted": "It makes room for a more important slice.",
}


async def live_slices(engine: Engine, network: str) -> tuple[View, list[SliceRecord]]:
    """Return a current view of the network, with its active and booked slices."""

    async def read(view: View, reader: Reader) -> tuple[View, list[SliceRecord]]:
        found, after = list[SliceRecord](), 0
        while some := await reader.slices(LIVE_STATES, after, _SLICES_PER_READ):
            found, after = found + some, some[-1]["serial"]
        return view, [each for each in found if view.inventory.route_of(each)]

    return await engine.read(network, read)


async def foretell(engine: Engine, network: str, scenario: Scenario) -> Json:
    """Simulate a scenario's outages and drains, and return the slices that they would affect.

    The result has the shape of `Consequences`.
    """
    view, records = await live_slices(engine, network)
    if scenario.starts_at and scenario.ends_at:
        # The maintenance windows of that period count, in place of today's.
        closed = view.inventory.under_maintenance(
            to_ms(scenario.starts_at), to_ms(scenario.ends_at)
        )
        view = replace(view, closed=frozenset(closed))
    down = [*_numbers(view, scenario.down), *_blocks_with_risks(view, scenario.risks)]
    rehearsal = Rehearsal(view, records, down, _numbers(view, scenario.drained))
    concerned = {each["id"]: each for each in records if _is_in_the_scenario(each, scenario)}
    steps = rehearsal.steps(concerned)
    while not (await engine.compute(lambda _: next(steps, True), _STEPS_AT_ONCE))[-1]:
        pass

    failed, drained = set(view.inventory.keys_of(down)), set(scenario.drained)
    ended = set(rehearsal.released)
    lists: dict[str, list[Json]] = {"moved": [], "stranded": [], "degraded": [], "released": []}

    def sort_out(before: SliceRecord) -> None:
        if before["id"] in ended:
            lists["released"].append(affected(before, _WHY_MOVED["preempted"]))
        elif move := rehearsal.moves.get(before["id"]):
            lists["moved"].append(affected(move.record, _WHY_MOVED.get(move.reason or "", "")))
        elif before["id"] in concerned and (failed | drained).intersection(blocks_of(before)):
            name, detail = _left_behind(rehearsal, before, drained)
            lists[name].append(affected(rehearsal.slices[before["id"]], detail))

    await engine.compute(sort_out, records)
    return in_order_of_importance(lists)


def in_order_of_importance(lists: dict[str, list[Json]]) -> Json:
    """Sort each list of affected slices by priority, with the most important first."""
    return {name: sorted(each, key=lambda item: item["priority"]) for name, each in lists.items()}


def affected(record: SliceRecord, detail: str) -> Json:
    """Return a slice in the shape of `Affected`."""
    return {
        "id": record["id"],
        "priority": record.get("priority", DEFAULT_PRIORITY),
        "load_mbps": record["load_mbps"],
        "chain": list(map(place_of, record["blocks"])),
        "backup_chain": list(map(place_of, record.get("backup", ()))),
        "at_risk": bool(record.get("at_risk")),
        "detail": detail,
    }


def _left_behind(rehearsal: Rehearsal, record: SliceRecord, drained: set[str]) -> tuple[str, str]:
    """Say whether a slice that did not move is `stranded` or `degraded`, and give the reason."""
    if drained.intersection(blocks_of(record)) and record["id"] in rehearsal.refusals:
        return "stranded", refusals.explain(
            rehearsal.refusals[record["id"]], terms_of(record)
        ).detail
    numbers = rehearsal.view.inventory.numbers
    if not all(rehearsal.view.is_out([numbers[key] for key in c]) for c in chains_of(record)):
        return "degraded", "Its other chain carries it."
    if record.get("movable"):
        return "stranded", "No other chain that is up has room for it."
    return "stranded", "It is not movable."


def _is_in_the_scenario(record: SliceRecord, scenario: Scenario) -> bool:
    """Say whether the scenario applies to a slice.

    A scenario with a period applies to the slices that overlap the period. A scenario without a
    period applies to all active slices, and to the bookings on a drained block.
    """
    if not (scenario.starts_at and scenario.ends_at):
        return record["state"] == "active" or not set(scenario.drained).isdisjoint(
            blocks_of(record)
        )
    has_ended = "expires_ms" in record and record["expires_ms"] <= to_ms(scenario.starts_at)
    return record.get("starts_ms", 0) < to_ms(scenario.ends_at) and not has_ended


def _numbers(view: View, keys: Iterable[str]) -> list[int]:
    return [blocks.number_of(view, *split_block_key(key)) for key in keys]


def _blocks_with_risks(view: View, risks: Sequence[str]) -> list[int]:
    """Return the numbers of the blocks that list any of these risks. Refuse an unknown risk."""
    all_blocks = list(view.inventory.blocks.values())
    known = {risk for block in all_blocks for risk in block.risks}
    if unknown := [risk for risk in risks if risk not in known]:
        detail = f"No block has the risk {unknown[0]!r}. {suggest(unknown[0], sorted(known))}"
        raise SlicewiseError("invalid_request", detail)
    return [number for number, block in enumerate(all_blocks) if set(block.risks) & set(risks)]
