"""Drain a block by disabling it and moving its slices and bookings, or enable it again."""

import asyncio
from contextlib import suppress

from slicewise.engine import (
    Change,
    Conflict,
    Done,
    Engine,
    Inventory,
    SliceRecord,
    Superseded,
    blocks_of,
    in_order_of_draining,
    terms_of,
)
from slicewise.limits import REVIEWS_PER_TURN
from slicewise.orchestration import blocks, refusals
from slicewise.orchestration.presenting import Json
from slicewise.orchestration.what_if import affected, in_order_of_importance, live_slices
from slicewise.schemas.base import block_key


async def set_enabled(engine: Engine, network: str, domain: str, block: str, enabled: bool) -> None:
    """Enable or disable a block, trying again if another caller changes the network meanwhile."""
    while True:
        view = await engine.view(network)
        blocks.number_of(view, domain, block)
        document = await asyncio.to_thread(view.inventory.network.model_copy, deep=True)
        for each in (d for d in document.domains if d.name == domain):
            each.blocks[:] = [
                b.model_copy(update={"enabled": enabled}) if b.name == block else b
                for b in each.blocks
            ]
        inventory = await asyncio.to_thread(Inventory, document)
        with suppress(Superseded):
            return await engine.configure(network, view, inventory, {}, narrows=False)


async def drain(engine: Engine, network: str, domain: str, block: str) -> Json:
    """Disable a block, and move its slices and bookings, even those that are not movable.

    A move may pre-empt other slices. Return three lists: the slices that `moved`, those that could
    not move and are `stranded`, and the victims of pre-emption that were `released`.
    """
    await set_enabled(engine, network, domain, block, enabled=False)
    key, (_, records) = block_key(domain, block), await live_slices(engine, network)
    lists: dict[str, list[Json]] = {"moved": [], "stranded": [], "released": []}
    by_id = {record["id"]: record for record in records}

    async def move_off(held: SliceRecord | None) -> None:
        while held and "ended_ms" not in held and key in blocks_of(held):
            change = Change(held["id"], terms := terms_of(held), held, aim="leave")
            outcome = await engine.replace(network, change)
            if isinstance(outcome, Conflict):
                held = outcome.stored
            elif isinstance(outcome, Done):
                lists["moved"].append(affected(outcome.slice, "It left a block that is drained."))
                ended = [v["id"] for v in outcome.displaced if v["outcome"] == "released"]
                why = "It made room for a more important slice."
                lists["released"] += [affected(by_id[each], why) for each in ended if each in by_id]
                return
            else:
                lists["stranded"].append(affected(held, refusals.explain(outcome, terms).detail))
                return

    leaving = in_order_of_draining([record for record in records if key in blocks_of(record)])
    for first in range(0, len(leaving), REVIEWS_PER_TURN):
        await asyncio.gather(*map(move_off, leaving[first : first + REVIEWS_PER_TURN]))
    return in_order_of_importance(lists)
