"""Read a network's calendar from the store, and keep it for as long as it is in use."""

import asyncio
import time
from contextlib import suppress

from slicewise.engine.state.calendar import Calendar
from slicewise.engine.state.view import View
from slicewise.schemas.slices import LIVE_STATES
from slicewise.store.reader import Reader, Superseded

_KEPT_FOR_S = 60
_SLICES_PER_READ = 500


class CalendarKeeper:
    """The holder of a network's calendar, which is loaded only when a turn needs it."""

    def __init__(self) -> None:
        self.calendar: Calendar | None = None
        self._used_s, self._loading = 0.0, asyncio.Lock()

    def follow(self, view: View, was_sent: bool) -> None:
        """Drop the calendar after a turn, if it is out of date or has long been unused.

        `was_sent` says that the turn asked for the calendar's changes. The calendar is out of date
        if the reply did not bring them, or if the network's document has changed.
        """
        self._used_s = time.monotonic() if view.calendar else self._used_s
        is_idle = time.monotonic() > self._used_s + _KEPT_FOR_S
        if is_idle or (was_sent and not view.calendar) or not self.fits(view):
            self.calendar = None

    def fits(self, view: View) -> bool:
        """Say whether a calendar is loaded, and is for this view's network document."""
        return bool(self.calendar and self.calendar.inventory is view.inventory)

    async def load(self, view: View, reader: Reader) -> None:
        """Read every live slice into a new calendar, unless a calendar for this view is loaded.

        The next turn brings the slices that changed during the read. If the read is superseded,
        nothing is loaded and no error is raised.
        """
        async with self._loading:
            if self.fits(view):
                return
            calendar, position = Calendar(view.inventory, view.meta), 0
            with suppress(Superseded):
                while records := await reader.slices(LIVE_STATES, position, _SLICES_PER_READ):
                    calendar.note(records)
                    position = records[-1]["serial"]
                calendar.cursor["known"] = reader.latest
                self.calendar, self._used_s = calendar, time.monotonic()
