"""The decisions of one turn must respect one another, as if they had come one by one."""

import pytest

from tests.calls import ahead

PERIODS = {"now": {}, "booked": {"starts_at": ahead(hours=2), "ttl_s": 600}}


def states(outcomes):
    return [o if isinstance(o, str) else o["state"] for o in outcomes]


@pytest.mark.parametrize("when", PERIODS)
def test_a_promise_is_guarded_in_the_turn_that_makes_it(lab, when):
    lab.put()
    lab.teach_a_slope()
    promise = lab.change("promised", 100, 8, reliability=0.95, **PERIODS[when])  # up to 290 Mbps
    others = [lab.change(name, 150, **PERIODS[when]) for name in ("fits", "would break it")]
    granted = "booked" if PERIODS[when] else "active"
    assert states(lab.replace(promise, *others)) == [granted, granted, "no_capacity"]


@pytest.mark.parametrize("when", PERIODS)
def test_a_quota_counts_the_slices_of_the_same_turn(lab, when):
    lab.put("rpts")
    far = {"starts_at": ahead(hours=9), "ttl_s": 60}  # so that totals alone cannot decide
    lab.replace(lab.change("far", 10, quota_mbps=15, **far))
    period = {"ttl_s": 600} | PERIODS[when]
    outcomes = lab.replace(*(lab.change(name, 10, quota_mbps=15, **period) for name in "ab"))
    assert states(outcomes)[1:] == ["quota_exceeded"] != states(outcomes)[:1]


@pytest.mark.parametrize("kind", ["rpts", "measured"])
@pytest.mark.parametrize("when", PERIODS)
def test_room_counts_the_slices_of_the_same_turn(lab, kind, when):
    lab.put(kind, blocks="ab", capacity_mbps=100)
    lab.replace(
        lab.change("far", 60, starts_at=ahead(hours=9), ttl_s=60)
        if when == "booked"
        else lab.change("idle", 0)
    )
    outcomes = lab.replace(*(lab.change(name, 60, **PERIODS[when]) for name in "xyz"))
    assert {outcomes[0]["blocks"][0], outcomes[1]["blocks"][0]} == {"ran/a", "ran/b"}
    assert (outcomes[2], lab.problems()) == ("no_capacity", [])


def test_a_slice_on_a_disabled_block_may_shrink_and_stay_for_longer_but_not_grow(lab):
    lab.put("rpts")
    [held] = lab.replace(lab.change("s", 10, ttl_s=100))
    lab.put("rpts", enabled=False)
    assert lab.replace(lab.change("s", 11, replaces=held, ttl_s=100)) == ["no_capacity"]
    [held] = lab.replace(lab.change("s", 10, replaces=held, ttl_s=200))
    assert lab.replace(lab.change("s", 9, replaces=held, ttl_s=200))[0]["revision"] == 3


@pytest.mark.parametrize("when", PERIODS)
def test_a_slices_own_promise_does_not_stand_in_its_way_but_the_next_tightest_does(lab, when):
    lab.put()
    lab.teach_a_slope()
    terms = {"reliability": 0.95, **PERIODS[when]}
    held, _ = lab.replace(lab.change("s", 100, 8, **terms), lab.change("next", 1, 10, **terms))
    assert lab.replace(lab.change("s", 600, 99, held, **terms)) == ["cannot_promise"]
    assert lab.replace(lab.change("s", 400, 99, held, **terms))[0]["revision"] == 2


@pytest.mark.parametrize("when", PERIODS)
def test_a_promise_that_is_loosened_is_not_guarded_later_in_that_turn(lab, when):
    lab.put()
    lab.teach_a_slope()
    terms = {"reliability": 0.95, **PERIODS[when]}
    [held] = lab.replace(lab.change("s", 100, 8, **terms))
    loosened, large = lab.change("s", 100, 99, held, **terms), lab.change("t", 500, **PERIODS[when])
    assert [record["id"] for record in lab.replace(loosened, large)] == ["s", "t"]


def test_a_read_of_the_future_changes_no_answer(lab):
    lab.put("rpts")
    too_large, over_quota = lab.change("s", 1001, quota_mbps=5), lab.change("t", 6, quota_mbps=5)
    for _ in range(2):
        assert lab.replace(too_large, over_quota) == ["invalid_request", "quota_exceeded"]
        assert lab.view(with_calendar=True).calendar


def test_a_read_of_the_future_leaves_later_turns_without_a_calendar_to_keep_up(lab):
    lab.put("rpts")
    assert lab.view(with_calendar=True).timelines[0].highest_bps == 0
    lab.replace(lab.change("s", 7))
    assert lab.view().calendar is None
    assert lab.view(with_calendar=True).timelines[0].highest_bps == 7_000_000


@pytest.mark.parametrize(
    ("starts_in_s", "terms", "words"),
    [
        (0, {"where": {"site": "x"}}, "no block has the label"),
        (-3600, {}, "minutes in the past"),
        (-60, {"ttl_s": 1}, "whole period is past"),
        (10**9, {}, "days ahead"),
    ],
)
def test_terms_that_make_no_sense_are_refused(lab, starts_in_s, terms, words):
    lab.put("rpts")
    # The time is taken now. Minutes may have passed since the tests were collected.
    terms = {"starts_at": ahead(starts_in_s), **terms}
    [refusal] = lab.run(lambda: lab.engine.replace(lab.name, lab.change("s", **terms)))
    assert (refusal.code, words in refusal.detail) == ("invalid_request", True)
