"""One commit for several slices: orders, and pre-emptions."""

import pytest

from slicewise.engine import Change
from tests.calls import ahead

PERIODS = {"now": {}, "booked": {"starts_at": ahead(hours=2), "ttl_s": 600}}


def held_mbps(lab):
    usage = lab.view().usage
    return [(block["reserved_bps"] + block.get("booked_bps", 0)) / 1e6 for block in usage]


def release(record):
    return Change(record["id"], None, record)


@pytest.mark.parametrize("when", PERIODS)
def test_a_later_change_may_use_the_room_that_an_earlier_one_frees(lab, when):
    lab.put("rpts", capacity_mbps=100)
    first, second = lab.replace(*(lab.change(name, 50, **PERIODS[when]) for name in "ab"))
    commit = lab.view().meta["commit"]
    order = [release(first), lab.change("b", 20, replaces=second, **PERIODS[when])]
    [records] = lab.replace_all([*order, lab.change("c", 80, **PERIODS[when])])
    assert [record["id"] for record in records] == ["a", "b", "c"]
    assert (held_mbps(lab), lab.view().meta["commit"], lab.problems()) == ([100], commit + 1, [])


@pytest.mark.parametrize("when", PERIODS)
def test_after_a_refusal_nothing_is_changed_and_no_later_order_counts_on_it(lab, when):
    lab.put("rpts", capacity_mbps=100)
    [held] = lab.replace(lab.change("a", 60, **PERIODS[when]))
    too_much = [release(held), lab.change("b", 30, **PERIODS[when])]
    too_much.append(lab.change("c", 71, **PERIODS[when]))
    later = [[lab.change(name, mbps, **PERIODS[when])] for name, mbps in (("d", 41), ("e", 40))]
    *refused, [fitted] = lab.replace_all(too_much, *later)
    assert (refused, fitted["id"]) == (["no_capacity"] * 2, "e")
    assert (held_mbps(lab), lab.problems()) == ([100], [])


def test_a_conflict_in_the_last_change_undoes_the_first(lab):
    lab.put("rpts")
    first, second = lab.replace(lab.change("a", 1), lab.change("b", 2))
    lab.replace(lab.change("b", 4, replaces=second))
    order = [release(first), lab.change("c", 8), lab.change("b", 16, replaces=second)]
    assert (lab.replace_all(order), held_mbps(lab)) == (["conflict"], [5])


def test_a_quota_counts_the_earlier_changes_of_an_order(lab):
    lab.put("rpts")
    [held] = lab.replace(lab.change("a", 10, quota_mbps=15))
    over = [lab.change(name, 3, quota_mbps=15) for name in "bc"]
    within = [release(held), lab.change("d", 15, quota_mbps=15)]
    assert lab.replace_all(over) == ["quota_exceeded"]
    assert (len(lab.replace_all(within)[0]), held_mbps(lab)) == (2, [15])


def test_an_order_names_each_slice_once(lab):
    with pytest.raises(ValueError, match="each slice once"):
        lab.engine.replace_all(lab.name, [lab.change("a"), lab.change("a")])


@pytest.mark.parametrize("has_a_calendar", [True, False])
def test_a_victim_that_was_placed_in_the_same_turn_is_displaced_in_the_next(lab, has_a_calendar):
    lab.put("rpts", capacity_mbps=100)
    lab.replace(lab.change("first", 1, priority=15, preemptible=has_a_calendar))
    _, robot = lab.replace(
        lab.change("low", 99, priority=12, preemptible=True), lab.change("r", 50)
    )
    assert (robot["displaced"], lab.problems()) == ([{"id": "low", "outcome": "released"}], [])


@pytest.mark.parametrize("meanwhile", ["ends", "is_promoted", "loses_the_room"])
def test_a_preemption_is_decided_again_if_another_worker_comes_between(lab, other, meanwhile):
    lab.put("rpts", capacity_mbps=100)
    [low] = lab.replace(lab.change("low", 60, priority=12, preemptible=True))
    change, expected = {
        "ends": (release(low), ("released", None, [90])),
        "is_promoted": (lab.change("low", 60, replaces=low), ("active", None, [60])),
        "loses_the_room": (lab.change("fixed", 20), ("active", None, [80])),
    }[meanwhile]
    lab.overtaken_by(lambda: other.engine.replace(lab.name, change))
    lab.replace(lab.change("robot", 90))
    low = lab.record("low")
    assert (low["state"], low.get("preempted_by"), held_mbps(lab)) == expected


def test_nobody_is_displaced_for_room_that_an_earlier_proposal_did_not_take(lab):
    lab.put("rpts", capacity_mbps=100)
    lab.replace(lab.change("low", 30, priority=12, preemptible=True), lab.change("taken", 1))
    repeat, robot = lab.replace(lab.change("taken", 60), lab.change("robot", 30))
    assert (repeat, "displaced" in robot, held_mbps(lab)) == ("conflict", False, [61])


def test_a_victim_that_was_placed_in_the_same_turn_can_be_moved_aside(lab):
    lab.put("rpts", blocks="ab", costs=(1, 2), capacity_mbps=100)
    cheap = {"reliability": 0.5, "preemptible": True, "movable": True}
    lab.replace(lab.change("first", 60, priority=1, **cheap))
    lab.move("first")
    _, robot = lab.replace(lab.change("low", 30, priority=12, **cheap), lab.change("robot", 90))
    assert robot["displaced"] == [{"id": "low", "outcome": "moved"}]
