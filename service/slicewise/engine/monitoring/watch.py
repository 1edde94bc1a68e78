"""Watch a network's promises from turn to turn, and say what upkeep they need.

A promise is checked again only when something that it depends on has changed: a block's forecast,
its chain's own samples, or the members of its group. Upkeep marks promises, and then moves slices.
"""

import itertools
from collections import Counter
from collections.abc import Iterator

from slicewise.engine.monitoring.marks import wrong_booking_marks, wrong_marks
from slicewise.engine.scheduling.changes import Change
from slicewise.engine.state.allocations import terms_of
from slicewise.engine.state.calendar import PromiseTables
from slicewise.engine.state.folding import MANY
from slicewise.engine.state.view import Group, View
from slicewise.store.records.turns import BookingMark, Marks

_GROUPS_PER_STEP, _MOST_BOOKING_MARKS = 64, 256  # the limit on marks is for one turn
# A chain's samples count for less as its blocks take reports, so look again after so many.
_REPORTS_TO_AGE_SAMPLES = 32


class Watch:
    """A watcher that finds, in each new view of a network, the marks and reviews that are due.

    After `look_at` has run, `marks` and `booking_marks` hold the marks that must be written.
    """

    def __init__(self) -> None:
        self.marks: dict[str, Marks] = {}
        self.booking_marks: list[BookingMark] = []
        self._view: View | None = None
        self._bases: dict[int, object] = {}
        self._reports_since_check: Counter[int] = Counter()
        # What was marked is checked again, since the store may not have marked all of it.
        self._marked_groups: dict[str, Group] = {}
        self._marked_blocks: set[int] = set()

    @property
    def has_upkeep(self) -> bool:
        """Whether there are marks to write, slices to review, or a sweep to finish."""
        view = self._view
        return bool(
            self.marks or self.booking_marks or (view and (view.due or "sweep" in view.meta))
        )

    def reviews(self) -> list[Change]:
        """Return a change for each slice that is due for review.

        The list is empty while marks are still to be written, since a review depends on the marks.
        """
        due = self._view.due if self._view and not (self.marks or self.booking_marks) else ()
        return [Change(record["id"], terms_of(record), record, aim="steer") for record in due]

    def look_at(self, view: View) -> Iterator[None]:
        """Find the marks that must change in a new view, yielding between short steps.

        Call this with every view, since a view lists only what its own turn changed.
        """
        before, self._view = self._view, view
        if before and before.inventory is not view.inventory:
            self._bases, self._marked_groups, self._marked_blocks = {}, {}, set()
        changed, self.booking_marks = set(), []
        for block in view.touched_blocks:
            if self._update_basis(view, block):
                changed.add(block)
                yield
        yield from self._look_at_groups(view, changed)
        if view.calendar and view.meta["booked"]:
            is_new = not before or before.calendar is not view.calendar
            taught = set(range(len(view.usage))) if is_new else changed & view.taught_blocks.keys()
            yield from self._look_at_bookings(view, view.calendar.promises, taught)

    def _update_basis(self, view: View, block: int) -> bool:
        """Record a block's basis, and return True if the promises through it need a check.

        They need a check if the basis has changed, or if enough reports have aged the block's
        samples.
        """
        before = self._bases.pop(block, None)
        if not (
            view.groups_on[block] or (view.calendar and view.calendar.promises.through([block]))
        ):
            return False
        weight = view.taught_blocks.get(block, 0)
        if view.records[block].samples or weight >= MANY:
            self._reports_since_check[block] += weight
        self._bases[block] = basis = view.forecaster().basis(block)
        if basis is before and self._reports_since_check[block] < _REPORTS_TO_AGE_SAMPLES:
            return False
        del self._reports_since_check[block]
        return True

    def _look_at_groups(self, view: View, changed: set[int]) -> Iterator[None]:
        sampled = view.groups_through(view.sampled_blocks)
        groups = {name: group for name, group in sampled.items() if view.was_sampled(group.route)}
        groups |= view.groups_through(changed) | dict(view.touched_groups)
        for name, group in self._marked_groups.items():
            if now := view.groups_on[group.route[0][0]].get(name):
                groups[name] = now
        self.marks, remaining = {}, iter(groups.items())
        while some := dict(itertools.islice(remaining, _GROUPS_PER_STEP)):
            self.marks |= wrong_marks(view, some)
            yield
        self._marked_groups = {name: groups[name] for name in self.marks}

    def _look_at_bookings(
        self, view: View, promises: PromiseTables, taught: set[int]
    ) -> Iterator[None]:
        """Add to `booking_marks` the bookings whose marks must change, up to a turn's limit.

        The bookings to check are those through the `taught` blocks, whose forecasts may have
        changed, and through blocks that got an end-to-end sample or were checked when marks were
        last found. Routes with a promise at risk are also checked when their load changes.
        """
        tables = promises.through(taught | view.sampled_blocks | self._marked_blocks)
        # The guard has checked every rise in load, so a change of load can only clear a mark.
        tables += [
            table for table in promises.through(view.blocks_with_new_usage) if table.at_risk_count
        ]
        wrong = wrong_booking_marks(view, list(dict.fromkeys(tables)))
        for mark in wrong:
            self.booking_marks += [mark] if mark else []
            if len(self.booking_marks) == _MOST_BOOKING_MARKS:
                break
            yield
        self._marked_blocks = {table.route[0][0] for table in tables if self.booking_marks}
