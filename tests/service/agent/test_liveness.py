"""When the `linux` driver holds an uplink to be down, on a made-up clock."""

import heapq
import itertools
import math
import random

from slicewise.agent.config import Config
from slicewise.agent.linux.liveness import EXTRA_PROBES, Liveness

CONFIG = Config(driver="linux", blocks={"a": {"interface": "eth1", "probe": "192.0.2.1"}})
TICK_S = CONFIG.down_after_s / (2 * EXTRA_PROBES)


def changes(duration_s, round_trip_s, has_carrier=lambda _: True):
    """Probe as the agent does. Return the times at which the uplink went down and came up."""
    liveness, replies, due_s, states = Liveness(CONFIG), [], 0, []
    for now_s in (tick * TICK_S for tick in range(round(duration_s / TICK_S))):
        if now_s >= due_s or liveness.wants_extra_probes(now_s):
            due_s = due_s if now_s < due_s else now_s + CONFIG.probe_interval_s
            liveness.note_probe(now_s)
            heapq.heappush(replies, (now_s + round_trip_s(now_s), now_s))
        while replies and replies[0][0] <= now_s:
            liveness.note_reply(heapq.heappop(replies)[1], now_s)
        liveness.judge(now_s, has_carrier(now_s))
        states.append((now_s, bool(liveness.is_down)))
    return [b[0] for a, b in itertools.pairwise(states) if a[1] != b[1]]


def test_silence_is_an_outage_within_half_a_second_and_ends_after_the_hold_down():
    down_s, up_s = changes(20, lambda s: math.inf if 5 < s < 10 else 0.01)
    assert 5 < down_s < 5.5
    assert 13 < up_s < 13.2


def test_a_lost_carrier_is_an_outage_at_once():
    assert changes(6, lambda _: 0.01, lambda s: s < 5) == [5]


def test_an_hour_of_heavy_random_loss_is_no_outage():
    rng = random.Random(1)
    assert changes(3600, lambda _: math.inf if rng.random() < 0.2 else 0.02) == []


def test_a_satellite_and_a_queue_that_fills_are_no_outage():
    assert changes(10, lambda _: 0.7) == []
    assert changes(20, lambda s: min(0.01 + 0.2 * s, 2.5)) == []


def test_an_uplink_that_only_stalled_is_up_with_its_first_late_reply():
    down_s, up_s = changes(10, lambda s: 6 - s if 5 < s < 6 else 0.01)
    assert down_s < up_s < 6.1


def test_the_hold_down_doubles_for_an_uplink_that_keeps_failing():
    times_s = changes(90, lambda s: math.inf if 1 < s % 30 < 2 else 0.01)
    assert [round(up_s % 30 - 2) for up_s in times_s[1::2]] == [3, 6, 12]


def test_a_pause_of_the_agents_own_is_no_outage():
    liveness = Liveness(CONFIG)
    liveness.note_reply(0, 0.01)
    liveness.note_probe(1)
    liveness.judge(9, has_carrier=True)
    assert liveness.is_down is False
