"""Name the blocks that are behind a move, or behind a refusal."""

import numpy as np

from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.constraints.room import Room
from slicewise.engine.scheduling.filtering import Filtered
from slicewise.learning.promises.routes import Flow, Route, blocks_on
from slicewise.schemas.slices import MoveReason
from slicewise.store.records.slices import failed_blocks

_MOST_SHORTAGES = 16  # so that a refusal stays cheap on a large network


def cause_of(case: Case, reason: MoveReason, new_route: Route) -> list[str]:
    """Return the keys of the blocks that made a slice move. The list may be empty."""
    if not (case.held and case.record):
        return []
    inventory, view, own = case.inventory, case.draft.view, case.held.blocks
    match reason:
        case "outage" | "maintenance":
            return inventory.keys_of([block for block in own if view.is_out([block])])
        case "setup_failed":
            return failed_blocks(case.record)
        case "requested":
            return inventory.keys_of([block for block in own if not inventory.enabled[block]])
        case "at_risk":
            left = [block for block in own if block not in blocks_on(new_route)]
            return inventory.keys_of([_most_slowed(case, left or list(own))])
    return []


def _most_slowed(case: Case, blocks: list[int]) -> int:
    """Return the block whose latency is furthest above what the slice was told to expect."""
    assert case.held and case.record
    if len(blocks) == 1:
        return blocks[0]
    route = case.held.route
    then_ms = dict(zip(sum(route, ()), case.record["predicted_ms"], strict=False))
    now_ms = dict(zip(sum(route, ()), case.expect(route).predicted_ms, strict=False))

    def rise_ms(block: int) -> float:
        # A burst shows in the last few samples long before it shows in the forecast.
        latest_ms = np.minimum(case.latest_ms(block), 2 * case.terms.latency_ms)
        seen_ms = float(latest_ms.mean()) if len(latest_ms) else 0
        return max(seen_ms, now_ms.get(block, 0)) - then_ms.get(block, 0)

    return max(blocks, key=rise_ms)


def short_of(case: Case) -> list[str]:
    """Return the keys of the full blocks on which more room might have admitted a new slice.

    If some domain has no block with room, only the blocks of such domains are named. Otherwise full
    blocks are named only if the slice asks for a reliability. A block is never named if it is out
    of service, or too slow on its own for that reliability. At most `_MOST_SHORTAGES` are named.
    """
    filtered, view = Filtered(case), case.draft.view
    step = next(step for step in filtered.steps if isinstance(step.constraint, Room))
    in_service = ~case.inventory.mask_of([*view.down, *view.closed])
    if not (full := step.barred & in_service).any():
        return []
    with_room = step.allowed & in_service
    in_full_domains = full & case.inventory.layout.where_possible(with_room, step.among)
    if in_full_domains.any() or not case.terms.reliability:
        full = in_full_domains
    blocks, terms = full.nonzero()[0].tolist()[:_MOST_SHORTAGES], case.terms
    if blocks and terms.reliability:
        flows = [Flow(((block,),), terms.load_mbps, terms.latency_ms) for block in blocks]
        chances = view.forecaster().chances(flows)
        blocks = [
            b for b, chance in zip(blocks, chances, strict=True) if chance >= terms.reliability
        ]
    return case.inventory.keys_of(blocks)
