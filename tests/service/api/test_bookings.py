"""Slices that start later."""

from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import numpy as np
import pytest

from tests.calls import ahead, chain_of, network_document, problem
from tests.harness import Server, wait_for
from tests.learners import KINDS

NOON = datetime.fromisoformat(ahead(hours=48)).replace(minute=0, second=0, microsecond=0)


def hour(number):
    return (NOON + timedelta(hours=number)).isoformat()


def hours(start, end=None):
    return {"starts_at": hour(start), "ttl_s": end and 3600 * (end - start)}


def one_block(kind="rpts", blocks="a", capacity_mbps=100):
    return network_document(kind, blocks, ["ran"], capacity_mbps=capacity_mbps)


@pytest.fixture
def net(server):
    return server.network(one_block())


@pytest.fixture
def queue(server):
    """Its latency is about 5 ms, and 1 ms more for each 5 Mbps."""
    net, rng = server.network(one_block("measured")), np.random.default_rng(0)
    loads_mbps = rng.uniform(0, 100, 3000)
    latencies_ms = (5 + loads_mbps / 5) * rng.gamma(400, 1 / 400, 3000)
    probes = zip(loads_mbps, latencies_ms, strict=True)
    net.report(
        *({"domain": "ran", "block": "a", "load_mbps": x, "latency_ms": y} for x, y in probes)
    )
    return net


def test_periods_that_only_touch_share_a_block(net):
    assert [net.place(100, **hours(n, n + 1)).json()["state"] for n in (2, 0, 1)] == ["booked"] * 3
    assert "its period" in problem(net.place(1, **hours(2.5, 9)), 409, "no_capacity")["detail"]
    assert "no end" in problem(net.place(1), 409, "no_capacity")["detail"]
    assert net.place(100, ttl_s=3600).json()["state"] == "active"
    assert net.place(60, **hours(3)).status_code == 201
    assert problem(net.place(50, **hours(900, 901)), 409, "no_capacity")["room_mbps"] == 40


def test_reservations_are_shown_at_any_time_to_come(net):
    net.place(10, ttl_s=60)
    net.place(30, **hours(0, 2))
    net.place(50, **hours(1))
    then = [net.blocks(at=at)["ran/a"] for at in (ahead(), hour(-1), hour(0), hour(1), hour(2))]
    assert [(b["reserved_mbps"], b["active_slices"]) for b in then] == [
        (10, 1),
        (0, 0),
        (30, 1),
        (80, 2),
        (50, 1),
    ]
    steps = net.get("/blocks/ran/a/reservations").json()["steps"]
    assert [step["reserved_mbps"] for step in steps] == [10, 0, 30, 80, 50]
    assert datetime.fromisoformat(steps[2]["at"]) == NOON
    assert (
        "no zone"
        in problem(net.get("/blocks", at="2040-01-01T00:00"), 422, "invalid_request")["detail"]
    )
    assert (
        "past" in problem(net.get("/blocks", at=ahead(hours=-1)), 422, "invalid_request")["detail"]
    )


def test_a_slice_that_never_started_is_shown_only_when_asked_for(net):
    net.place(id="later", **hours(0))
    net.place(id="dropped", **hours(0))
    net.change("dropped", load_mbps=20)
    net.release("dropped")
    assert net.slices() == net.slices(state="released") == net.events() == []
    assert [found["id"] for found in net.slices(state="booked")] == ["later"]
    assert [found["state"] for found in net.slices(include_booked=True)] == ["booked", "released"]
    told = [
        (e["type"], e["slice"]["state"], e["slice"]["load_mbps"])
        for e in net.events(include_booked=True)
    ]
    assert told[1:] == [
        ("booked", "booked", 10),
        ("changed", "booked", 20),
        ("released", "released", 20),
    ]
    for slice_id in ("later", "dropped"):
        reply = net.report({"slice_id": slice_id, "domain": "ran", "latency_ms": 1})
        assert reply.json()["rejected"][0]["code"] == "slice_not_started"


def test_a_booking_is_placed_at_its_start_and_ends_by_it(net):
    booked = net.place(id="s", starts_at=ahead(2), ttl_s=0.3).json()
    placed = net.events(wait_s=30)[0]  # a late reply holds the expiry too
    assert (placed["type"], placed["slice"]["state"]) == ("placed", "active")
    wait_for(lambda: net.slice("s")["state"] == "expired")
    times = [datetime.fromisoformat(event["at"]) for event in net.events()]
    start = datetime.fromisoformat(booked["starts_at"])
    assert times == [start, start + timedelta(seconds=0.3)]
    states = [event["slice"]["state"] for event in net.events(include_booked=True)]
    assert states == ["booked", "active", "expired"]


@pytest.mark.slow
def test_bookings_start_once_across_a_crash_and_two_workers(tmp_path):
    with Server(tmp_path, "--workers", 2) as server:
        net = server.network(one_block())
        for number in range(20):
            net.place(1, id=f"s{number}", starts_at=ahead(1.5 + number / 5))
        server.kill()
        server.start()
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda _: wait_for(lambda: len(net.events()) >= 20), range(4)))
        assert [event["slice"]["id"] for event in net.events()] == [f"s{n}" for n in range(20)]
        assert net.reserved_mbps() == {"ran/a": 20}


@pytest.mark.parametrize("kind", ["rpts", "measured"])
@pytest.mark.slow
def test_workers_that_race_fill_each_hour_exactly(two_workers, kind):
    net = two_workers.network(one_block(kind))
    with ThreadPoolExecutor(16) as pool:
        replies = list(pool.map(lambda n: net.place(10, **hours(n % 8, n % 8 + 1)), range(160)))
    assert sorted(reply.status_code for reply in replies) == [201] * 80 + [409] * 80
    assert net.http.post(f"{net.path}/check").json()["problems"] == []


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"starts_at": "2040-01-01T09:00:00"}, "no zone"),
        ({"starts_at": "next Tuesday"}, "is written like"),
        ({"starts_at": 1_900_000_000}, "is written like"),
        ({"starts_at": "0001-01-01T00:00:00+01:00"}, "is written like"),
        ({"starts_at": "2020-01-01T00:00:00Z"}, "over 5 minutes in the past"),
        ({"starts_at": "2999-01-01T00:00:00Z"}, "at most 3,650 days ahead"),
    ],
)
def test_a_bad_time_names_its_cause(net, fields, words):
    assert words in problem(net.place(**fields), 422, "invalid_request")["detail"]


def test_a_start_just_past_is_now_and_keeps_its_end(net):
    start = datetime.fromisoformat(ahead(-60)).replace(microsecond=0)
    placed = net.place(starts_at=start.isoformat(), ttl_s=600).json()
    assert placed["state"] == "active"
    assert datetime.fromisoformat(placed["expires_at"]) == start + timedelta(seconds=600)
    reply = net.place(starts_at=start.isoformat(), ttl_s=30)
    assert "whole period is past" in problem(reply, 422, "invalid_request")["detail"]


def test_a_repeat_is_answered_even_once_its_period_is_past(net):
    fields = {"id": "s", "starts_at": ahead(), "ttl_s": 2}
    assert net.place(**fields).status_code == 201
    wait_for(lambda: net.slice("s")["state"] == "expired")
    assert net.place(**fields).status_code == 200


def test_a_change_of_period_needs_room_but_not_for_itself(net):
    net.place(80, id="now", ttl_s=3600)
    net.place(80, id="s", **hours(0, 2))
    net.place(80, **hours(3, 4))
    assert net.change("s", starts_at=hour(1)).json()["state"] == "booked"
    for slice_id, fields in (
        ("s", hours(2, 4)),
        ("s", {"starts_at": None}),
        ("now", {"ttl_s": None}),
    ):
        problem(net.change(slice_id, **fields), 409, "no_capacity")
    problem(net.change("now", starts_at=hour(9)), 409, "slice_started")
    net.release("now")
    assert net.change("s", starts_at=None).json()["state"] == "active"
    assert net.story("s", include_booked=True) == ["booked", "changed", "placed"]
    assert net.blocks(at=hour(1))["ran/a"]["reserved_mbps"] == 0


def test_a_network_change_may_not_strand_a_booking(server):
    net = server.network(one_block(blocks="a"))
    for start in (0, 1):
        net.place(60, **hours(start, start + 1))
    for smaller in (one_block(blocks="b"), one_block(capacity_mbps=59)):
        for dry_run in (True, False):
            refused = problem(net.put("", smaller, dry_run=dry_run), 409, "would_strand_slices")
            assert "2 bookings (up to 60 Mbps)" in refused["detail"]
    assert net.put("", one_block(capacity_mbps=60)).status_code == 200
    problem(net.place(1, **hours(0, 1)), 409, "no_capacity")


def test_a_snapshot_keeps_bookings(server, net):
    for start in (0, 1):
        net.place(100, id=f"s{start}", **hours(start, start + 1))
    net.place(id="dropped", **hours(5))
    net.release("dropped")
    copy = server.network()
    assert copy.put("/snapshot", net.get("/snapshot").json()).status_code == 200
    assert (copy.slices(include_booked=True), copy.events()) == (
        net.slices(include_booked=True),
        [],
    )
    problem(copy.place(1, **hours(1, 2)), 409, "no_capacity")


def test_a_promise_is_judged_at_the_highest_load_of_its_period(queue):
    queue.place(70, 900, **hours(1, 2))
    quiet = queue.place(10, 12, reliability=0.95, **hours(0, 1)).json()
    assert quiet["predicted_ms"] == pytest.approx(7, abs=0.5)
    for period in (hours(0.5, 1.5), {}):
        refused = problem(queue.place(10, 12, reliability=0.95, **period), 409, "cannot_promise")
        assert refused["lowest_latency_ms"] > 20
    problem(queue.change(quiet["id"], ttl_s=7200), 409, "cannot_promise")


def test_a_slice_may_not_break_a_promise_that_it_overlaps(queue):
    queue.place(10, 12, reliability=0.95, **hours(1, 2))
    queue.place(10, 12, reliability=0.95, ttl_s=3600)
    for period in (hours(1.5, 3), {"ttl_s": 60}, {"starts_at": ahead(hours=2)}):
        assert problem(queue.place(50, 900, **period), 409, "no_capacity")["protects_promises"]
    assert queue.place(80, 900, id="s", **hours(0, 1)).status_code == 201
    assert problem(queue.change("s", ttl_s=7200), 409, "no_capacity")["protects_promises"]
    # The promise is not judged at the peak of this one's period, which it never meets.
    assert queue.place(5, 900).status_code == 201


def test_each_booking_stands_or_falls_at_its_own_load(queue):
    rng = np.random.default_rng(1)
    for start in rng.uniform(0, 40, 120):
        period = hours(start, start + rng.uniform(0.5, 4))
        queue.place(rng.uniform(1, 25), rng.uniform(10, 30), reliability=0.95, **period)
    before = queue.slices(state="booked")
    assert 40 < len(before) < 110
    assert all(found["p_meet_now"] >= 0.95 and not found["at_risk"] for found in before)
    for load_mbps in rng.uniform(0, 100, 30):
        queue.probe(
            "ran/a", 1.3 * (5 + load_mbps / 5) * rng.gamma(400, 1 / 400, 10), load_mbps=load_mbps
        )
    after = queue.slices(state="booked")
    assert 5 < sum(found["at_risk"] for found in after) < len(after) - 5
    for found in after:
        assert found["p_meet_now"] < 0.95 if found["at_risk"] else found["p_meet_now"] >= 0.9


@pytest.mark.parametrize("kind", KINDS)
def test_a_booking_that_can_no_longer_be_promised_is_at_risk_or_placed_again(server, kind):
    document, rng = one_block(kind, "ab"), np.random.default_rng(0)
    document["domains"][0]["blocks"][1]["cost"] = 2
    net = server.network(document)
    for key in ("ran/a", "ran/b"):
        net.probe(key, rng.exponential(1, 300), load_mbps=20)
    for slice_id in ("fixed", "movable"):
        net.place(10, 9, reliability=0.9, id=slice_id, movable=slice_id == "movable", **hours(0))
    net.probe("ran/a", rng.exponential(9, 1500), load_mbps=20)

    fixed, movable = net.slices(state="booked")
    assert (fixed["at_risk"], fixed["at_risk_blocks"], chain_of(fixed)) == (True, ["ran/a"], ["a"])
    assert (movable["at_risk"], chain_of(movable)) == (False, ["b"])
    assert net.story("movable", include_booked=True) == ["booked", "at_risk", "moved", "recovered"]
    assert net.events() == []
    net.change("fixed", starts_at=ahead(2))
    wait_for(lambda: net.story("fixed") == ["placed", "at_risk"])


def test_a_booking_recovers_when_the_load_beside_it_is_released(queue):
    queue.place(50, 900, id="heavy", **hours(0, 1))
    queue.place(10, 20, reliability=0.95, id="s", **hours(0, 1))
    queue.probe("ran/a", 25 * np.random.default_rng(2).gamma(400, 1 / 400, 200), load_mbps=60)
    assert queue.slice("s")["at_risk"]
    queue.release("heavy")
    assert queue.story("s", include_booked=True) == ["booked", "at_risk", "recovered"]


@pytest.mark.slow
def test_the_feed_keeps_enough_for_a_calendar_while_there_are_bookings(tmp_path):
    with Server(tmp_path, "--event-history", 3) as server:
        net = server.network(one_block())
        for number in range(10):
            net.place(1, id=f"s{number}", **hours(0))
        assert len(net.events(include_booked=True)) == 10
        for number in range(10):
            net.release(f"s{number}")
        assert len(net.events(include_booked=True)) == 3
