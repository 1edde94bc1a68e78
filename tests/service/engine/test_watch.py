"""When promises are checked, as seen from the engine: a read over HTTP would wait for the check."""

import asyncio
from dataclasses import replace

import numpy as np
import pytest

from slicewise.engine import Change
from slicewise.engine.monitoring import watch
from slicewise.engine.runtime import lane
from tests.calls import ahead


def promise(lab, movable=False):
    lab.put(blocks="ab", costs=(1, 2))
    for block in "ab":
        lab.report(np.random.default_rng(0).normal(5, 0.2, 2000), block)
    assert lab.replace(lab.change("s", 1, 9, reliability=0.95, movable=movable))[0]["id"] == "s"


def test_reports_are_checked_before_the_next_turn(lab):
    promise(lab)
    assert [lab.report(each)["at_risk"] for each in ([30] * 20, [30])] == [0, 1]


def test_a_change_comes_after_the_marks_of_earlier_reports(lab):
    promise(lab)
    lab.report([30] * 20)
    lab.run(lambda: lab.engine.replace(lab.name, Change("s", None)))
    assert lab.report([30])["events"] == 3  # placed, at risk, released


def test_reports_are_checked_with_nobody_asking(lab, redis_server):
    async def the_second_event():
        async with asyncio.timeout(20):
            while redis_server.client.xlen(f"slicewise:{{{lab.name}}}:events") < 2:  # noqa: ASYNC110
                await asyncio.sleep(0.01)

    promise(lab)
    lab.report([30] * 20)
    lab.run(the_second_event)
    assert lab.report([30])["at_risk"] == 1


def test_reports_move_a_slice_before_the_next_turn(lab):
    promise(lab, movable=True)
    lab.report([30] * 20)
    assert lab.report([30])["moves"] == 1


@pytest.mark.parametrize(("latency_ms", "check_count"), [(5, 0), (7, 1)])
def test_a_report_that_changes_no_forecast_checks_no_promise(
    lab, monkeypatch, latency_ms, check_count
):
    promise(lab)
    lab.view()
    checks = []
    monkeypatch.setattr(watch, "wrong_marks", lambda view, groups: checks.append(groups) or {})
    lab.report([latency_ms])
    lab.view()
    assert len(checks) == check_count


def test_one_sample_of_a_chain_has_its_promises_checked(lab):
    lab.put()
    lab.report(np.random.default_rng(0).normal(5, 0.2, 4000))
    lab.replace(lab.change("s", 1, 9, reliability=0.995))
    lab.deliver("s", [30] * 3)
    assert lab.view().meta["at_risk"] == 1


def test_a_promise_recovers_as_its_chains_bad_samples_age(lab):
    lab.put()
    lab.report([5.0] * 3000)
    lab.replace(lab.change("s", 1, 9, reliability=0.9))
    lab.deliver("s", [30] * 4)
    assert lab.view().meta["at_risk"] == 1
    window = lab.view().states[0]
    for _ in range(4):
        lab.report([5.0] * 10)
    assert lab.view().states[0].model is window.model  # so only the samples' age has changed
    assert lab.view().meta["at_risk"] == 0


def test_more_promises_fall_than_one_turn_can_mark(lab):
    promise(lab)
    lab.replace(*(lab.change(f"s{n}", 0, 9, reliability=0.95) for n in range(600)))
    lab.report([30] * 20)
    assert lab.view().meta["at_risk"] == 601


def test_a_promise_that_was_made_from_an_older_view_is_checked(lab, other, monkeypatch):
    """Its block's forecast does not change again, so only its group shows that it needs a look."""
    lab.put()
    lab.report([5] * 300)
    other.replace(lab.change("loose", 0, 99, reliability=0.5))
    lab.report([12] * 30)
    monkeypatch.setattr(lane, "MAX_STALENESS_S", 60)
    monkeypatch.setattr(other.engine._lane(lab.name)._turns.watch, "look_at", lambda _: iter(()))
    lab.view()
    other.run(lambda: other.engine.replace(lab.name, lab.change("t", 0, 9, reliability=0.9)))
    assert lab.record("t")["at_risk"]


def test_a_booking_recovers_when_load_leaves_its_period(lab):
    lab.put()
    lab.teach_a_slope()
    lab.replace(lab.change("s", 100, 8.5, reliability=0.95, starts_at=ahead(hours=1)))
    lab.replace(lab.change("load", 200))
    loads_mbps = np.random.default_rng(1).uniform(0, 1000, 300)
    lab.report(1.2 * (5 + loads_mbps / 100), loads_mbps=loads_mbps)
    assert lab.record("s")["at_risk"]
    lab.replace(Change("load", None))
    assert "at_risk" not in lab.record("s")


def test_a_worker_checks_the_bookings_when_it_first_reads_them(lab, other, monkeypatch):
    promise(lab)
    lab.replace(lab.change("booked", 1, 9, reliability=0.95, starts_at=ahead(hours=1)))
    with monkeypatch.context() as patch:  # as if this worker died before it marked anything
        patch.setattr(watch, "wrong_booking_marks", lambda *_: ())
        lab.report([30] * 20)
        assert "at_risk" not in lab.record("booked")
    assert other.record("booked")["at_risk"]


@pytest.mark.parametrize(("other_ms", "move_count"), [(5, 1), (30, 0)])
def test_a_slice_moves_by_itself_only_to_a_better_chain(lab, other_ms, move_count):
    promise(lab, movable=True)
    lab.report([other_ms] * 20, "b")
    lab.report([30] * 20)
    assert lab.view().meta["moves"] == move_count


def test_a_displaced_slice_returns_only_to_a_cheaper_chain(lab):
    lab.put(blocks="abc", costs=(1, 2, 3))
    for block in "abc":
        lab.report(np.random.default_rng(0).normal(5, 0.2, 500), block)
    lab.replace(lab.change("s", 1, 9, reliability=0.95, movable=True))
    lab.report([30] * 20)
    lab.view()
    lab.report([30] * 600)
    assert (lab.record("s")["blocks"], lab.view().meta["moves"]) == (["ran/b"], 1)


def test_no_slice_is_reviewed_while_a_mark_is_wrong(lab):
    promise(lab, movable=True)
    watching = watch.Watch()
    list(watching.look_at(replace(lab.view(), due=[lab.record("s")])))
    assert [change.id for change in watching.reviews()] == ["s"]
    watching.marks = {"group": {"falls_below_ms": 1}}
    assert watching.reviews() == []


def test_marks_are_offered_again_after_a_turn_that_could_not_write_them(lab):
    promise(lab)
    view, watching = lab.view(), watch.Watch()
    is_down = replace(view, up_shares=np.array([0.0, 1.0]), taught_blocks={0: 1})
    for each in (is_down, replace(is_down, taught_blocks={})):
        list(watching.look_at(replace(each, touched_groups={}, blocks_with_new_usage=())))
        assert len(watching.marks) == 1
