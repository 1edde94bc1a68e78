import asyncio
import gc
import time

import pytest

from slicewise.engine import Change, Done
from slicewise.engine.runtime import lane
from slicewise.engine.runtime.lane import Lane
from slicewise.orchestration import networks


def test_a_network_that_is_deleted_and_made_again_has_one_lane(lab):
    for ttl_s in (0.2, 1000, 0.2, 1000, 0.2):
        lab.put("rpts")
        lab.replace(lab.change("expiring", ttl_s=ttl_s))
        lab.run(lambda: networks.delete(lab.engine, lab.name))
    lab.put("rpts")
    lab.replace(lab.change("lasting", ttl_s=1000))
    lab.run(lambda: asyncio.sleep(0.3))
    gc.collect()
    assert sum(type(found) is Lane and found.name == lab.name for found in gc.get_objects()) == 1


@pytest.mark.parametrize("lab", [{"event_history": 1}], indirect=True)
def test_a_read_gets_its_calendar_though_the_feed_outruns_it(lab):
    lab.put("rpts")
    read = []

    async def write(name):
        for number in range(2000):
            if read:
                return True
            await lab.engine.replace(lab.name, lab.change(f"{name}{number}"))
        return False

    async def look():
        read.append(await lab.engine.view(lab.name, with_calendar=True))

    assert all(lab.run(*(lambda name=name: write(name) for name in "abc"), look)[:3])
    assert read[0].calendar


def test_a_refusal_rests_on_all_that_came_before_the_request(lab, other, monkeypatch):
    lab.put("rpts", capacity_mbps=100)
    lab.replace(lab.change("s", 100))
    other.replace(Change("s", None))
    monkeypatch.setattr(lane, "MAX_STALENESS_S", 60)
    [outcome] = lab.run(lambda: lab.engine.replace(lab.name, lab.change("t", 100)))
    assert isinstance(outcome, Done)


def test_a_decision_waits_for_a_fresh_view(lab, other):
    lab.put(blocks="ab", costs=(1, 2))
    for block in "ab":
        lab.report([5] * 300, block)
    other.report([30] * 30, "a")
    time.sleep(2 * lane.MAX_STALENESS_S)
    change = lab.change("s", 1, 9, reliability=0.9)
    assert lab.run(lambda: lab.engine.replace(lab.name, change))[0].slice["blocks"] == ["ran/b"]


def test_a_calendar_that_was_kept_is_not_used_for_another_document(lab):
    lab.put("rpts", blocks="b")
    lab.replace(lab.change("s", 7))
    lab.view(with_calendar=True)
    lab.put("rpts", blocks="ab")
    assert [t.highest_bps for t in lab.view(with_calendar=True).timelines] == [0, 7_000_000]
