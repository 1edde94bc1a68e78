"""SLAs as the packets show them, counted apart from the orchestrator's own accounts."""

import math

RELIABILITY = 0.95


class Accounts:
    """The counts of each slice's timed frames, and of those that arrived within its target."""

    def __init__(self) -> None:
        self._open: dict[str, tuple[int, int]] = {}
        self._closed = self._closed_met = self._frames = self._frames_lost = 0

    def note(self, slice_id: str, latency_ms: float, target_ms: float) -> None:
        self._frames += 1
        self._frames_lost += latency_ms == math.inf
        samples, within = self._open.get(slice_id, (0, 0))
        self._open[slice_id] = samples + 1, within + (latency_ms <= target_ms)

    def close(self, slice_id: str) -> None:
        if account := self._open.pop(slice_id, None):
            self._closed, self._closed_met = self._closed + 1, self._closed_met + _is_met(*account)

    def figures(self) -> dict[str, int]:
        """Return the totals so far, under the names of `Score`'s fields."""
        met = [_is_met(*account) for account in self._open.copy().values()]
        slas = {"slas": self._closed + len(met), "slas_met": self._closed_met + sum(met)}
        return slas | {"frames": self._frames, "frames_lost": self._frames_lost}


def _is_met(samples: int, within: int) -> bool:
    return within >= RELIABILITY * samples
