"""Judge from its carrier and its probes whether one uplink is up. This module does no I/O.

from   to     when
up     down   the carrier goes, or no reply at all arrives for `down_after_s` and a round trip
down   up     replies have kept arriving for the hold-down
down   up     the first unanswered probe gets its reply after all, so the uplink was only slow
"""

import math

from slicewise.agent.config import Config

EXTRA_PROBES = 8
"""The fewest unanswered probes that make an outage, so that random loss is not taken for one.

Once a reply is overdue, the prober sends at least this many more within `down_after_s`.
"""

_LONGEST_HOLD_DOWN_S, _CALM_S = 60, 600


class Liveness:
    """One uplink's state, up or down. Times are in seconds, on any clock that does not jump."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self.is_down: bool | None = None
        """Whether the uplink is down. It is None until the first reply or the first outage."""
        self._round_trip_s = config.lost_after_s
        self._silent_since_s, self._unanswered = math.inf, 0
        self._answering_since_s = math.inf
        self._failed_probe_s = -math.inf
        self._hold_down_s, self._came_up_s = config.lost_after_s, -math.inf

    def note_probe(self, now_s: float) -> None:
        self._silent_since_s = min(self._silent_since_s, now_s)
        self._unanswered += 1

    def note_reply(self, sent_s: float, now_s: float) -> None:
        """Record the reply to a probe that was sent at `sent_s`.

        The uplink counts as up at once, with no hold-down, if its state was not yet known. The same
        holds for a late reply to the probe that began the outage, since the uplink was only slow.
        """
        self._round_trip_s, self._silent_since_s, self._unanswered = now_s - sent_s, math.inf, 0
        self._answering_since_s = min(self._answering_since_s, now_s)
        if self.is_down is None or sent_s <= self._failed_probe_s:
            self.is_down, self._failed_probe_s = False, -math.inf

    def wants_extra_probes(self, now_s: float) -> bool:
        """Say whether a reply is overdue on an uplink that has been answering."""
        usual_s = min(
            self._config.probe_interval_s, self._round_trip_s + self._config.down_after_s / 5
        )
        is_overdue = now_s - self._silent_since_s > usual_s
        return is_overdue and self._answering_since_s < math.inf

    def judge(self, now_s: float, has_carrier: bool) -> None:
        """Update `is_down`, by the table at the top of this module."""
        # Probes are counted too, or a pause of the agent itself would look like a silent uplink.
        is_silent = self._unanswered >= EXTRA_PROBES and (
            now_s - self._silent_since_s > self._config.down_after_s + self._round_trip_s
        )
        if is_silent or not has_carrier:
            if not self.is_down:
                self._go_down(now_s, has_carrier)
            self._answering_since_s = math.inf
        elif self.is_down and now_s - self._answering_since_s >= self._hold_down_s:
            self.is_down, self._came_up_s = False, now_s

    def _go_down(self, now_s: float, has_carrier: bool) -> None:
        """Mark the uplink as down, and set its hold-down, which doubles if it is flapping.

        The shortest hold-down is `lost_after_s`, so that the outage's last losses are reported
        before the outage ends.
        """
        self.is_down = True
        self._failed_probe_s = self._silent_since_s if has_carrier else -math.inf
        doubled_s = min(2 * self._hold_down_s, _LONGEST_HOLD_DOWN_S)
        is_flapping = now_s - self._came_up_s < _CALM_S
        self._hold_down_s = doubled_s if is_flapping else self._config.lost_after_s
