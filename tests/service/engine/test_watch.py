"""When promises are checked, as seen from the engine: a read over HTTP would wait for the check."""

import asyncio

import numpy as np
import pytest

from slicewise.engine import Change
from slicewise.engine.monitoring import watch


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
