"""Find what a new network document takes away, and refuse the document if a slice needs it."""

import itertools

from slicewise.engine import Inventory, Period, View
from slicewise.errors import SlicewiseError
from slicewise.learning.layout import BPS_PER_MBPS
from slicewise.schemas.base import split_block_key

_WAY_OUT = "Release them first, or move them with `slicewise drain`."


class Narrowing:
    """The blocks, capacity and links that a new network document takes away.

    The object is true if a block is removed, loses capacity, or may have lost a link.
    """

    def __init__(self, old: Inventory, new: Inventory) -> None:
        self.old = old
        capacities_bps = dict(zip(new.keys, new.capacities_bps.tolist(), strict=True))
        self._shrunk = {
            number: capacities_bps.get(key)
            for number, key in enumerate(old.keys)
            if capacities_bps.get(key, -1) < old.capacities_bps[number]
        }
        before = _links(old)
        self.relinked = {
            key: (domain, names)
            for key, (domain, names) in _links(new).items()
            if key in old.numbers
            and not (key in before and before[key][0] == domain and before[key][1] <= names)
        }
        """The blocks that may have lost a link, with the domain and blocks that they now reach."""

    def __bool__(self) -> bool:
        return bool(self._shrunk or self.relinked)

    def refuse_stranding(self, view: View) -> None:
        """Raise `would_strand_slices` if an active or booked slice needs what is taken away.

        If `relinked` is not empty, the view must have a calendar.
        """
        for number, capacity_bps in self._shrunk.items():
            usage, peak_bps = view.usage[number], view.usage[number]["reserved_bps"]
            if bookings := usage.get("bookings", 0):
                peak_bps = view.timelines[number].peak_bps(Period(view.present_ms))
            if (usage["slices"] or bookings) and (capacity_bps is None or peak_bps > capacity_bps):
                carried = f"{usage['slices']} active slices"
                carried += f" and {bookings} bookings (up to " if bookings else " ("
                change = "removed" if capacity_bps is None else "shrunk below that"
                raise SlicewiseError(
                    "would_strand_slices",
                    f"Block {self.old.keys[number]} carries {carried}"
                    f"{peak_bps / BPS_PER_MBPS:.12g} Mbps), so it cannot be {change}. {_WAY_OUT}",
                )
        for chain in view.calendar.chains_in_use() if view.calendar and self.relinked else ():
            keys = [self.old.keys[block] for block in chain]
            blocks = dict(map(split_block_key, keys))
            for key in self.relinked.keys() & keys:
                domain, names = self.relinked[key]
                if domain in blocks and blocks[domain] not in names:
                    raise SlicewiseError(
                        "would_strand_slices",
                        f"Active or booked slices use the link from {key} to "
                        f"{domain}/{blocks[domain]}, so it cannot be cut. {_WAY_OUT}",
                    )


def _links(inventory: Inventory) -> dict[str, tuple[str, set[str]]]:
    """Map each block that lists `links` to the next domain and the blocks that it reaches there."""
    return {
        f"{domain.name}/{block.name}": (following.name, set(block.links))
        for domain, following in itertools.pairwise(inventory.network.domains)
        for block in domain.blocks
        if block.links
    }
