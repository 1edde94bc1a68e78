import asyncio
import gc
import time
from dataclasses import replace

import numpy as np
import pytest

from slicewise.engine import Change, Done
from slicewise.engine.runtime import lane
from slicewise.engine.runtime.lane import Lane
from slicewise.orchestration import networks
from tests.calls import ahead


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


def test_a_deleted_network_leaves_no_lane_to_wait_for_its_next_expiry(lab):
    lab.put("rpts")
    lab.replace(lab.change("s", ttl_s=1000))
    lab.run(lambda: networks.delete(lab.engine, lab.name))
    assert lab.name not in lab.engine._lanes


@pytest.mark.slow
def test_a_refusal_waits_for_the_room_that_a_backlog_of_expiries_frees(lab):
    lab.put("rpts", most_mbps=2000, capacity_mbps=1600)
    placed = lab.replace(*(lab.change(f"s{number}", ttl_s=3) for number in range(1600)))
    time.sleep(max(placed[-1]["expires_ms"] / 1000 - time.time(), 0) + 0.1)  # with its loop stopped
    [outcome] = lab.run(lambda: lab.engine.replace(lab.name, lab.change("all", 1600)))
    assert isinstance(outcome, Done)


def test_a_read_that_comes_during_a_turn_is_not_answered_from_it(lab, other):
    lab.put("rpts")
    take_turn, reads = lab.engine._store.turn, []

    async def then_write_and_read(*arguments):
        lab.engine._store.turn = take_turn
        reply = await take_turn(*arguments)
        await other.engine.replace(lab.name, lab.change("s"))
        reads.append(asyncio.create_task(lab.engine.view(lab.name)))
        await asyncio.sleep(0)
        return reply

    lab.engine._store.turn = then_write_and_read
    lab.view()
    assert lab.run(lambda: reads[0])[0].meta["active"] == 1


def test_dry_runs_change_no_later_choice(lab):
    def chains(with_dry_runs):
        lab.put("rpts", blocks="abcdef")
        found = []
        for number in range(12):
            if with_dry_runs:
                lab.replace(replace(lab.change("dry", 1, 9), dry_run=True))
            found += lab.replace(lab.change(f"s{number}", 1, 9))[0]["blocks"]
        lab.run(lambda: networks.delete(lab.engine, lab.name))
        return found

    assert chains(with_dry_runs=True) == chains(with_dry_runs=False)


def test_a_dry_run_minds_a_booking_that_another_worker_has_just_made(lab, other):
    lab.put("rpts")
    booking = lab.change("booked", 10, quota_mbps=15, starts_at=ahead(hours=1))
    lab.overtaken_by(lambda: other.engine.replace(lab.name, booking))
    time.sleep(2 * lane.MAX_STALENESS_S)  # so that it first fetches a view that is new enough
    dry_run = replace(lab.change("s", 10, quota_mbps=15), dry_run=True)
    [refusal] = lab.run(lambda: lab.engine.replace(lab.name, dry_run))
    assert refusal.code == "quota_exceeded"


def test_no_promise_is_committed_through_a_block_that_has_just_gone_down(lab, other):
    lab.put(blocks="ab", costs=(1, 2))
    for block in "ab":
        lab.report([5] * 300, block)
    lab.overtaken_by(other.declare("a", "down"))
    assert lab.replace(lab.change("s", 1, 9, reliability=0.9))[0]["blocks"] == ["ran/b"]


@pytest.mark.slow
def test_a_read_is_answered_while_slices_leave_a_block_that_is_down(lab, monkeypatch):
    lab.put(blocks="ab", costs=(1, 2))
    for block in "ab":
        lab.report([5] * 300, block)
    lab.replace(*(lab.change(f"s{n}", 0, 9, reliability=0.9, movable=True) for n in range(1500)))
    monkeypatch.setattr(lane, "_OUTAGE_PATIENCE_S", 0)
    lab.run(lab.declare("a", "down"))
    assert lab.view().usage[0]["slices"] > 0
    while (view := lab.view()).usage[0]["slices"]:
        pass
    assert (view.meta["moves"], lab.problems()) == (1500, [])


def test_one_slice_of_a_turn_tries_a_block_that_is_down(lab):
    lab.put("rpts", blocks="a")
    lab.replace(lab.change("first"))
    lab.put("rpts", blocks="ab")
    loss = {"slice_id": "first", "domain": "ran", "latency_ms": np.inf}
    lab.run(lambda: lab.engine.report(lab.name, [loss] * 10))
    lab.replace(*(lab.change(f"s{number}") for number in range(200)))
    placed = lab.replace(*(lab.change(f"t{number}") for number in range(5)))
    assert [record["blocks"] for record in placed] == [["ran/a"]] + [["ran/b"]] * 4
