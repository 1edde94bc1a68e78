"""The guards on changing or moving a slice that exists."""

import time

import numpy as np
import pytest

from slicewise.engine import Change, terms_of
from slicewise.orchestration import slices
from tests.calls import ahead

SOON = ahead(hours=1)


def steady(mean_ms, count=500):
    return np.random.default_rng(0).normal(mean_ms, 0.2, count)


def test_a_slice_that_has_started_keeps_its_start(lab):
    lab.put("rpts")
    [held] = lab.replace(lab.change("s"))
    assert lab.replace(lab.change("s", replaces=held, starts_at=SOON)) == ["slice_started"]


def test_a_booking_that_has_started_since_it_was_read_is_not_changed(lab):
    lab.put("rpts")
    [held] = lab.replace(lab.change("s", starts_at=ahead(0.3)))
    time.sleep(0.35)
    outcome = lab.replace(lab.change("s", replaces=held, starts_at=SOON))
    assert outcome == ["conflict" if held["state"] == "booked" else "slice_started"]


def test_a_change_to_a_slice_whose_block_has_gone_is_a_conflict(lab):
    lab.put("rpts", blocks="a")
    [held] = lab.replace(lab.change("s"))
    lab.replace(Change("s", None))
    lab.put("rpts", blocks="b")
    assert lab.replace(lab.change("s", 2, replaces=held)) == ["conflict"]


def test_a_longer_period_needs_room_and_quota_and_less_is_granted_past_a_quota(lab):
    lab.put("rpts", capacity_mbps=100)
    lab.replace(lab.change("booked", 60, starts_at=SOON, quota_mbps=70))
    [held] = lab.replace(lab.change("s", 50, ttl_s=60, quota_mbps=70))
    assert lab.replace(lab.change("s", 50, replaces=held)) == ["no_capacity"]
    assert lab.replace(lab.change("s", 40, replaces=held, quota_mbps=70)) == ["quota_exceeded"]
    [shrunk] = lab.replace(lab.change("s", 40, replaces=held, ttl_s=60, quota_mbps=1))
    assert shrunk["revision"] == 2


def test_a_change_counts_against_its_tenants_quota_later_in_that_turn(lab):
    lab.put("rpts")
    [held] = lab.replace(lab.change("s", 5, starts_at=SOON, quota_mbps=15))
    by_an_operator = lab.change("s", 10, replaces=held, starts_at=SOON)
    assert lab.replace(by_an_operator, lab.change("t", 10, quota_mbps=15))[1] == "quota_exceeded"


def test_a_longer_period_may_not_break_a_promise_that_is_booked(lab):
    lab.put()
    lab.teach_a_slope()
    lab.replace(lab.change("promised", 100, 8, reliability=0.95, starts_at=SOON))
    [held] = lab.replace(lab.change("s", 300, ttl_s=60))
    assert lab.replace(lab.change("s", 300, replaces=held)) == ["no_capacity"]


@pytest.mark.parametrize(
    "more", [{"load_mbps": 400}, {"latency_ms": 5.5}, {"reliability": 0.9999}, {"ttl_s": None}]
)
def test_terms_that_ask_for_more_need_a_new_promise(lab, more):
    lab.put()
    lab.teach_a_slope()
    lab.replace(lab.change("busy hour", 400, starts_at=SOON))
    terms = {"load_mbps": 100, "latency_ms": 8, "reliability": 0.95, "ttl_s": 60}
    [held] = lab.replace(lab.change("s", **terms))
    assert lab.replace(lab.change("s", replaces=held, **terms | more)) == ["cannot_promise"]


def test_a_changed_place_binds_the_slices_own_chain_and_only_a_movable_slice_leaves_it(lab):
    lab.put("rpts", blocks="ab", labels={"site": "x"})
    document = lab.view().inventory.network.model_copy(deep=True)
    document.domains[0].blocks[1].labels["site"] = "y"
    lab.put_document(document)
    [held] = lab.replace(lab.change("s", where={"site": "x"}))
    assert lab.replace(lab.change("s", replaces=held, where={"site": "y"})) == ["no_route"]
    [moved] = lab.replace(lab.change("s", replaces=held, where={"site": "y"}, movable=True))
    assert moved["blocks"] == ["ran/b"]


def test_a_disabled_block_takes_no_new_slice(lab):
    lab.put("rpts", enabled=False)
    assert lab.replace(lab.change("s")) == ["no_capacity"]


def test_a_move_leaves_the_chain_and_respects_a_lowered_largest_load(lab):
    lab.put(blocks="ab", costs=(1, 2))
    for block in "ab":
        lab.report(steady(5), block, 100)
    lab.replace(lab.change("s", 100, reliability=0.9))
    assert lab.move("s")["blocks"] == ["ran/b"]
    lab.put(blocks="ab", costs=(1, 2), most_mbps=50)
    assert lab.move("s") == "invalid_request"


@pytest.mark.parametrize(("others_late", "outcome"), [(3, "moved"), (8, "cannot_promise")])
def test_a_fallen_promise_moves_on_request_only_to_a_chain_that_is_no_worse(
    lab, others_late, outcome
):
    lab.put(blocks="ab")
    lab.report(steady(5), "a")
    lab.replace(lab.change("s", 1, 9, reliability=0.95))
    for block, late in (("a", 5), ("b", others_late)):  # of every 20
        lab.report(np.where(np.arange(2000) * 7 % 20 < late, 30, steady(5, 2000)), block)
    moved = lab.move("s")
    assert moved == outcome if outcome != "moved" else moved["at_risk"]


def test_a_misfit_backs_no_new_promise_on_any_chain(lab):
    lab.put()
    lab.report(steady(5, 2000))
    [held] = lab.replace(lab.change("s", 1, 99, reliability=0.5))
    lab.report(np.where(np.arange(200) % 10, steady(5, 200), 0))
    assert lab.replace(lab.change("t", 1, 99, reliability=0.5)) == ["cannot_promise"]
    assert lab.replace(lab.change("s", 1, 98, held, reliability=0.5)) == ["cannot_promise"]
    assert lab.replace(lab.change("s", 1, 100, held, reliability=0.5))[0]["revision"] == 2


def test_a_booking_at_risk_is_not_made_much_worse(lab):
    lab.put()
    lab.teach_a_slope()
    lab.replace(lab.change("promised", 1, 12, reliability=0.9, starts_at=SOON))
    lab.report(np.linspace(50, 51, 30), loads_mbps=1)
    assert lab.record("promised")["at_risk"]
    assert (
        lab.replace(lab.change("small", 50, 500), lab.change("large", 600, 500))[1] == "no_capacity"
    )


def test_a_record_from_before_its_block_was_removed_is_a_conflict(lab):
    lab.put("rpts", blocks="a")
    [old] = lab.replace(lab.change("s"))
    lab.put("rpts", blocks="ab")
    lab.move("s")
    lab.put("rpts", blocks="b")
    assert lab.replace(Change("s", terms_of(old), old, aim="leave")) == ["conflict"]


def test_the_same_terms_make_no_new_revision(lab):
    lab.put("rpts")
    [held] = lab.replace(lab.change("s"))
    lab.replace(Change("s", terms_of(held), held))
    assert "revision" not in lab.record("s")


def test_a_promise_at_risk_may_ask_for_less_and_moves_by_itself_only_if_movable(lab):
    lab.put(blocks="ab", costs=(1, 2))
    for block in "ab":
        lab.report(steady(5), block)
    lab.replace(lab.change("s", 2, 9, reliability=0.9))
    lab.report([30] * 20)
    [held] = lab.replace(lab.change("s", 1, 9, lab.record("s"), reliability=0.9))
    assert (held["at_risk"], held["load_mbps"]) == (True, 1)
    assert lab.replace(Change("s", terms_of(held), held, aim="steer"))[0]["blocks"] == ["ran/a"]


def test_a_slice_above_a_lowered_largest_load_may_shrink_but_not_grow(lab):
    lab.put()
    [held] = lab.replace(lab.change("s", 500))
    lab.put(most_mbps=100)
    assert lab.replace(lab.change("s", 501, replaces=held)) == ["invalid_request"]
    assert lab.replace(lab.change("s", 400, replaces=held))[0]["load_mbps"] == 400


def test_growth_counts_against_a_quota(lab):
    lab.put("rpts")
    [held] = lab.replace(lab.change("s", 10, quota_mbps=15))
    assert lab.replace(lab.change("s", 16, replaces=held, quota_mbps=15)) == ["quota_exceeded"]


def test_a_release_that_allows_both_revisions_ends_a_slice_that_changed_meanwhile(lab, other):
    lab.put("rpts")
    [held] = lab.replace(lab.change("s"))
    lab.overtaken_by(lambda: other.engine.replace(lab.name, lab.change("s", 2, replaces=held)))
    lab.run(lambda: slices.release(lab.engine, lab.name, "s", None, revisions={1, 2}))
    assert (lab.record("s")["state"], lab.record("s")["load_mbps"]) == ("released", 2)
