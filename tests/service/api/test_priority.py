"""Who gets the room when it runs short: in an outage, and by pre-emption."""

import time

import numpy as np
import pytest

from tests.calls import Net, ahead, chain_of, network_of, problem, route_of
from tests.factory import FIBRE, LTE, factory, teach
from tests.harness import in_parallel, wait_for
from tests.learners import KINDS

LOW = {"priority": 12, "preemptible": True}


def links(server, kind="rpts", **capacities_mbps):
    blocks = {name: {"capacity_mbps": mbps} for name, mbps in capacities_mbps.items()}
    return server.network(network_of(kind, wan=blocks))


def place(net, slice_id, load_mbps, **terms):
    return net.place(load_mbps, 500, id=slice_id, **terms)


def outcomes(reply):
    return {victim["id"]: victim["outcome"] for victim in reply.json()["displaced"]}


def live(net):
    return {found["id"] for found in net.slices(include_booked=True) if not found["ended_at"]}


@pytest.mark.parametrize("kind", KINDS)
def test_a_victim_ends_in_the_commit_that_places_the_request(server, kind):
    net = links(server, kind, a=100)
    for name, load_mbps in (("small", 20), ("large", 50), ("other", 30)):
        place(net, name, load_mbps, **LOW)
    assert outcomes(place(net, "robot", 45, priority=1, dry_run=True)) == {"large": "released"}
    assert live(net) == {"small", "large", "other"}
    assert outcomes(place(net, "robot", 45, priority=1)) == {"large": "released"}
    *earlier, released, placed = net.events()
    assert (released["type"], released["reason"], placed["type"]) == (
        "released",
        "preempted",
        "placed",
    )
    assert released["cursor"].split("-")[0] == placed["cursor"].split("-")[0]
    assert not any(event["slice"]["preempted"] or "reason" in event for event in earlier)
    assert (net.slice("large")["displaced_by"], net.reserved_mbps()) == ("robot", {"wan/a": 95})
    assert outcomes(place(net, "robot", 45, priority=1)) == {"large": "released"}  # a repeat
    copy = Net(net.http, f"{net.name}-copy")
    copy.put("/snapshot", net.get("/snapshot").json())
    assert copy.slices() == net.slices()
    assert outcomes(place(copy, "second", 30, priority=1)) == {"other": "released"}


@pytest.mark.parametrize("terms", [{"priority": 12}, {"priority": 3, "preemptible": True}])
def test_only_a_preemptible_slice_of_lower_priority_is_displaced(server, terms):
    net = links(server, a=100)
    place(net, "safe", 60, **terms)
    place(net, "low", 40, **LOW)
    problem(place(net, "robot", 41, priority=3), 409, "no_capacity")
    assert (live(net), net.story("low")) == ({"safe", "low"}, ["placed"])


def test_nobody_is_displaced_for_a_request_that_fits_or_cannot_be_promised(server):
    net = links(server, a=100, b=10)
    place(net, "low", 100, **LOW)
    assert outcomes(place(net, "fits", 10, priority=1)) == {}
    problem(net.place(50, 0.001, priority=1, reliability=0.9), 409, "no_capacity")
    assert live(net) == {"low", "fits"}


def test_many_unimportant_victims_come_before_one_that_matters_more(server):
    net = links(server, a=100, b=90)
    place(net, "middling", 100, priority=9, preemptible=True)
    for number in range(3):
        place(net, f"low{number}", 30, **LOW)
    assert outcomes(place(net, "robot", 50)).keys() < {"low0", "low1", "low2"}
    assert len(live(net)) == 3


def test_movable_victims_move_the_most_important_first_and_return(server):
    net = links(server, a=100, b=0)
    for name, priority in (("last", 14), ("first", 10)):
        place(net, name, 50, priority=priority, preemptible=True, movable=True)
    net.put("", network_of("rpts", wan={"a": {"capacity_mbps": 100}, "b": {"capacity_mbps": 50}}))
    assert outcomes(place(net, "robot", 100)) == {"first": "moved", "last": "released"}
    moved = net.slice("first")
    assert (chain_of(moved), moved["displaced_by"], moved["preempted"]) == (["b"], "robot", False)
    assert moved["recent_moves"][0]["reason"] == "preempted"
    net.release("robot")
    net.probe("wan/a", np.ones(300))
    assert chain_of(net.slice("first")) == ["a"]


def test_a_slice_that_grows_or_asks_for_protection_may_displace_others(server):
    net = links(server, a=100, b=0)
    place(net, "robot", 50, priority=1)
    place(net, "beside", 50, **LOW)
    net.put("", network_of("rpts", wan={name: {"capacity_mbps": 100} for name in "ab"}))
    place(net, "across", 100, **LOW)
    assert outcomes(net.change("robot", load_mbps=60)) == {"beside": "released"}
    assert outcomes(net.change("robot", load_mbps=50, dry_run=True)) == {}
    protected = net.change("robot", protection="always")
    assert (outcomes(protected), route_of(protected)) == ({"across": "released"}, {"a", "b"})


def test_a_booking_displaces_only_those_that_overlap_it_where_room_is_short(server):
    net = links(server, a=100)
    for name, hour, load_mbps in (("before", 1, 100), ("light", 2, 10), ("heavy", 3, 90)):
        place(net, name, load_mbps, starts_at=ahead(hours=hour), ttl_s=3000, **LOW)
    booked = place(net, "robot", 50, starts_at=ahead(hours=2), ttl_s=7000)
    assert (outcomes(booked), live(net)) == ({"heavy": "released"}, {"before", "light", "robot"})


def test_slices_that_slow_a_block_too_much_for_a_promise_are_displaced(server):
    net, rng = links(server, "measured", a=1000), np.random.default_rng(0)
    loads_mbps = rng.uniform(0, 1000, 1500)  # 5 ms, and 1 ms more for each 100 Mbps
    rows = zip(loads_mbps, 5 + loads_mbps / 100 + rng.uniform(-0.1, 0.1, 1500), strict=True)
    net.report(*({"domain": "wan", "block": "a", "load_mbps": a, "latency_ms": b} for a, b in rows))
    for name, load_mbps in (("small", 50), ("large", 400), ("middling", 100)):
        place(net, name, load_mbps, **LOW)
    assert outcomes(net.place(10, 8, reliability=0.95)) == {"large": "released"}
    net.place(50, 8, id="promised", reliability=0.95, **LOW)
    assert net.place(600, 500, dry_run=True).status_code == 409  # it would break the first promise


def test_a_request_takes_a_victims_room_rather_than_a_dead_block(server):
    net = links(server, a=100, b=50)
    place(net, "low", 100, **LOW)
    net.declare("wan/b", "down")
    assert chain_of(place(net, "equal", 10, priority=12)) == ["b"]
    assert chain_of(place(net, "robot", 10)) == ["a"]


def test_nobody_is_displaced_to_give_a_request_a_dead_block(server):
    net = links(server, a=100, b=90)
    place(net, "least", 100, priority=15, preemptible=True)
    place(net, "low", 90, **LOW)
    net.declare("wan/a", "down")
    assert outcomes(place(net, "robot", 50)) == {"low": "released"}


def test_todays_outage_displaces_nobody_for_a_later_booking(server):
    net = links(server, a=50, b=100)
    place(net, "low", 100, **LOW)
    later = {"starts_at": ahead(hours=168), "priority": 1, "movable": True}
    assert chain_of(place(net, "promised", 10, reliability=0.9, **later)) == ["a"]
    net.declare("wan/a", "down")
    assert outcomes(place(net, "plain", 10, **later)) == {}
    assert live(net) == {"low", "promised", "plain"}


def test_a_pair_displaces_only_once_it_has_no_working_chain(server):
    net = links(server, a=50, b=50, c=100)
    place(net, "low", 100, **LOW)
    place(net, "robot", 10, priority=1, movable=True, protection="always")
    net.declare("wan/a", "down")
    assert live(net) == {"low", "robot"}
    net.declare("wan/b", "down")
    assert (live(net), route_of(net.slice("robot"))) == ({"robot"}, {"c"})


def test_a_pair_shares_a_block_rather_than_displace_one_more_slice(server):
    full = {name: {"capacity_mbps": 10} for name in "xy"}
    net = server.network(network_of("rpts", wan={"a": {}, "b": {}}, core=full))
    for name in ("first", "second"):
        place(net, name, 10, **LOW)
    robot = place(net, "robot", 10, protection="always")
    assert (len(outcomes(robot)), len(robot.json()["shared_blocks"])) == (1, 1)
    assert outcomes(net.change("robot", load_mbps=10, dry_run=True)) == {}


@pytest.mark.slow
def test_freed_room_reaches_a_slice_that_is_down_behind_many_that_still_work(server):
    net = links(server, a=1000, b=310)
    for number in range(300):
        place(net, f"pair{number}", 1, movable=True, protection="always")
    place(net, "filler", 10, protection="always")
    place(net, "down", 10, priority=9, movable=True)
    net.declare("wan/a", "down")
    wait_for(lambda: net.slice("down")["down"])
    time.sleep(0.5)  # until the reviews that the outage called for are over
    net.release("filler")
    assert wait_for(lambda: chain_of(net.slice("down")) == ["b"], timeout_s=20)


def all_on_the_fibre(server, kind, priorities, lte_mbps, **terms):
    net = factory(server, kind, lte={"enabled": False})

    def place_one(number):
        promise = {"reliability": 0.9} if number % 2 and kind == "measured" else {}
        return net.place(
            1, 40, id=f"s{number}", priority=priorities[number], movable=True, **promise, **terms
        )

    assert all(reply.status_code == 201 for reply in in_parallel(place_one, range(len(priorities))))
    document = net.get().json()
    document["domains"][0]["blocks"][1] |= {"enabled": True, "capacity_mbps": lte_mbps}
    net.put("", document)
    return net


def priorities_on(net, block):
    return sorted(
        found["priority"] for found in net.slices(state="active", block=block, limit=1000)
    )


@pytest.mark.parametrize(
    ("kind", "count"), [("measured", 40), pytest.param("rpts", 1200, marks=pytest.mark.slow)]
)
def test_when_the_backup_cannot_hold_everyone_the_most_important_get_it(server, kind, count):
    priorities = sorted(np.random.default_rng(0).integers(1, 16, count).tolist(), reverse=True)
    net = all_on_the_fibre(server, kind, priorities, 11)
    net.lose(FIBRE, 10)
    wait_for(lambda: len(priorities_on(net, LTE)) == 11)
    assert priorities_on(net, LTE) == sorted(priorities)[:11]
    for found in net.slices(block=LTE)[:3]:  # room that comes free goes to the next in line
        net.release(found["id"])
        wait_for(lambda: len(priorities_on(net, LTE)) == 11)
    assert priorities_on(net, LTE)[-3:] == sorted(priorities)[11:14]


def test_a_slice_that_flees_displaces_others_rather_than_break_its_promise(server):
    blocks = {"fibre": {"cost": 1}, "lte": {"cost": 2, "capacity_mbps": 10}, "sat": {"cost": 3}}
    net = server.network(network_of("measured", wan=blocks))
    for key, mean_ms in ((FIBRE, 1), (LTE, 2), ("wan/sat", 200)):
        teach(net, key, 300, mean_ms)
    net.place(5, 40, id="video", reliability=0.9, **LOW)
    assert chain_of(net.move("video")) == ["lte"]
    net.place(6, 40, id="robot", reliability=0.9, priority=1, movable=True)
    net.declare(FIBRE, "down")
    assert (chain_of(net.slice("robot")), net.slice("video")["preempted"]) == (["lte"], True)


def test_two_workers_never_displace_for_a_refusal_nor_overbook(two_workers):
    net, rng = links(two_workers, a=40, b=40), np.random.default_rng(0)
    requests = rng.integers((1, 1, 0), (16, 16, 2), (300, 3)).tolist()

    def ask(number):
        load_mbps, priority, movable = requests[number]
        return place(
            net, f"s{number}", load_mbps, priority=priority, preemptible=True, movable=bool(movable)
        )

    replies = list(in_parallel(ask, range(len(requests))))
    assert {reply.status_code for reply in replies} == {201, 409}
    granted = [reply for reply in replies if reply.is_success]
    named = {
        (v, r.json()["id"])
        for r in granted
        for v, what in outcomes(r).items()
        if what == "released"
    }
    slices = {found["id"]: found for found in net.slices()}
    assert named == {(name, s["displaced_by"]) for name, s in slices.items() if s["ended_at"]}
    assert len(named) > 10 and all(slices[a]["priority"] > slices[b]["priority"] for a, b in named)
    assert net.http.post(f"{net.path}/check").json()["problems"] == []


@pytest.mark.parametrize("has_an_outage", [False, True])
def test_a_failed_set_up_displaces_nobody_whatever_else_is_down(server, has_an_outage):
    blocks = {name: {"cost": cost, "capacity_mbps": 10} for cost, name in enumerate("abc", 1)}
    net = server.network(network_of("measured", wan=blocks | {"unused": {"capacity_mbps": 1}}))
    for name, mean_ms in (("a", 1), ("b", 1), ("c", 100)):
        net.probe(f"wan/{name}", np.random.default_rng(1).exponential(mean_ms, 400), load_mbps=10)
    net.place(10, 30, id="s", reliability=0.9, movable=True, priority=1)
    net.place(10, 30, id="other", reliability=0.9, **LOW)
    if has_an_outage:
        net.declare("wan/unused", "down")
    net.answer("s", "wan", 1, "failed")
    wait_for(lambda: chain_of(net.slice("s")) != ["a"])
    assert (chain_of(net.slice("s")), live(net)) == (["c"], {"s", "other"})
