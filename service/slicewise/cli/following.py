"""Follow a network's feed through restarts and failovers."""

import time
from collections.abc import Callable
from typing import TypeVar

from slicewise.cli.terminal import errors
from slicewise.errors import SlicewiseError

Page = TypeVar("Page")

LONG_POLL_S, _RETRY_S = 30, 1


def next_page(
    read: Callable[..., Page], cursor: str, wait_s: float, on_a_gap: Callable[[], None]
) -> Page:
    """Return the events after a cursor, waiting for as long as the orchestrator is away.

    If the cursor has expired, tell the caller of the gap, and go on from the latest event.
    """
    is_away = False
    while True:
        try:
            return read(after=cursor, wait_s=wait_s)
        except SlicewiseError as error:
            if error.code == "cursor_expired":
                on_a_gap()
                cursor, wait_s = error.extra["cursor"], 0
            elif error.status in (None, 429, 502, 503, 504):
                if not is_away:
                    errors.print(f"{error.detail} Trying again…", soft_wrap=True)
                is_away = True
                time.sleep(_RETRY_S)
            else:
                raise
