"""One commit for several slices, and allocations with two chains."""

import numpy as np
import pytest

from slicewise.engine import Change
from slicewise.orchestration import snapshots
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


def twice(change):
    change.wants_backup = True
    return change


@pytest.mark.parametrize("when", PERIODS)
def test_two_chains_reserve_and_cost_each_block_and_keep_them_through_a_change(lab, when):
    lab.put("rpts", blocks="abc", costs=(1, 2, 4), capacity_mbps=100)
    [held] = lab.replace(twice(lab.change("s", 60, **PERIODS[when])))
    used = ["ran/" + name in held["blocks"] + held["backup"] for name in "abc"]
    assert (held_mbps(lab), held["cost"]) == ([60 * u for u in used], np.dot(used, (1, 2, 4)))
    assert lab.replace(twice(lab.change("t", 60, **PERIODS[when]))) == ["no_capacity"]
    [grown] = lab.replace(lab.change("s", 70, replaces=held, **PERIODS[when]))
    assert (grown["backup"], sorted(held_mbps(lab))) == (held["backup"], [0, 70, 70])

    saved = b"".join(lab.run(lambda: snapshots.export(lab.engine, lab.name))[0])
    lab.run(lambda: snapshots.restore(lab.engine, lab.name, saved))
    assert (sorted(held_mbps(lab)), lab.problems()) == ([0, 70, 70], [])
    lab.replace(Change("s", None))
    assert (held_mbps(lab), lab.problems()) == ([0, 0, 0], [])


def test_two_chains_share_no_block_where_there_is_a_choice(lab):
    lab.put(blocks="ab", domains=("ran", "core"))
    for held in lab.replace(*(twice(lab.change(f"s{number}")) for number in range(10))):
        assert not set(held["blocks"]) & set(held["backup"])


def test_a_promise_on_two_chains_falls_only_when_neither_holds(lab):
    lab.put(blocks="ab")
    for block in "ab":
        lab.report(np.random.default_rng(0).normal(5, 0.2, 300), block)
    lab.replace(twice(lab.change("s", 1, 9, reliability=0.95)))
    at_risk = [lab.report([30] * 30, block) and lab.view().meta["at_risk"] for block in "ab"]
    assert at_risk == [0, 1]


def test_a_backups_load_breaks_no_promise(lab):
    lab.put(blocks="ab", costs=(2, 1))
    for block in "ab":
        lab.teach_a_slope(block)
    assert lab.replace(lab.change("promised", 100, 8, reliability=0.95))[0]["blocks"] == ["ran/b"]
    assert lab.replace(twice(lab.change("s", 300))) == ["no_capacity"]
    assert lab.replace(lab.change("s", 300))[0]["blocks"] == ["ran/a"]


def test_the_samples_of_a_slice_on_two_chains_teach_neither(lab):
    lab.put(blocks="ab")
    lab.replace(twice(lab.change("s")))
    reports = [{"slice_id": "s", "latency_ms": 3.0}] * 5
    [(outcomes, view)] = lab.run(lambda: lab.engine.report(lab.name, reports))
    assert (outcomes, view.meta["samples"]) == (["accepted"] * 5, 5)
    assert not any(record.samples for record in view.records)
