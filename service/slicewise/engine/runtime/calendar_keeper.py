"""When a lane keeps a calendar, and how it reads one from the store."""

import math
import time
from contextlib import suppress

from slicewise.engine.state.calendar import Calendar
from slicewise.engine.state.view import View
from slicewise.store.reader import Reader, Superseded

_KEPT_FOR_S = 60
_SLICES_PER_READ = 500


class CalendarKeeper:
    def __init__(self) -> None:
        self.calendar: Calendar | None = None
        self._wanted_s = -math.inf

    def want(self) -> None:
        self._wanted_s = time.monotonic()

    @property
    def _is_wanted(self) -> bool:
        return time.monotonic() < self._wanted_s + _KEPT_FOR_S

    def is_missing_from(self, view: View) -> bool:
        return self._is_wanted and view.calendar is None

    def follow(self, view: View) -> None:
        """Call this with every view."""
        if view.meta["booked"]:
            self.want()
        self.calendar = view.calendar if self._is_wanted else None

    async def load(self, view: View, reader: Reader) -> None:
        """Slices change meanwhile, so the next turn brings those that have had events since."""
        calendar, position = Calendar(view.inventory, view.meta), 0
        with suppress(Superseded):
            while records := await reader.slices(["booked", "active"], position, _SLICES_PER_READ):
                calendar.note(records)
                position = records[-1]["serial"]
                if len(records) < _SLICES_PER_READ:
                    break
            calendar.cursor["known"] = reader.latest
            self.calendar = calendar
