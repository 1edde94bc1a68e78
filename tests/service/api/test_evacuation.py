"""Slices leave a block that is down, and return. Those that cannot leave count the time."""

import time
from collections import Counter

import numpy as np
import pytest

from tests.calls import ahead, chain_of, network_document
from tests.factory import FIBRE, LTE, document, factory, on_the_fibre, teach
from tests.harness import command, in_parallel, wait_for
from tests.learners import KINDS


def reasons(net, slice_id):
    return [move["reason"] for move in net.slice(slice_id)["recent_moves"]]


def counts_by_block(net):
    return Counter(chain_of(found)[0] for found in net.slices(state="active", limit=1000))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("lte_ms", [2, 400, None], ids=["good", "too slow", "unmeasured"])
@pytest.mark.parametrize("reliability", [0.95, None])
def test_every_movable_slice_leaves_a_dead_link_and_returns(server, kind, lte_ms, reliability):
    net = factory(server, kind, lte_ms=lte_ms)
    for name in ("movable", "fixed"):
        on_the_fibre(net, name, reliability=reliability, movable=name == "movable")
    net.lose(FIBRE, 100)
    assert [chain_of(found) for found in net.slices()] == [["lte"], ["fibre"]]
    teach(net, FIBRE, 20)
    assert [(chain_of(found), found["at_risk"]) for found in net.slices()] == [
        (["fibre"], False)
    ] * 2
    assert reasons(net, "movable")[-2:] == ["outage", "returned"]


def test_of_links_that_are_all_too_slow_it_takes_the_fastest(server):
    net = server.network(network_document("measured", blocks="abcd", domains=["wan"]))
    for block, mean_ms in zip("abcd", (1, 300, 100, 200), strict=True):
        net.probe(f"wan/{block}", np.linspace(0.9, 1.1, 100) * mean_ms, load_mbps=10)
    net.place(1, 5, reliability=0.9, movable=True, id="s")
    net.declare("wan/a", "down")
    assert chain_of(net.slice("s")) == ["c"]


def test_a_slice_returns_although_the_outage_used_up_its_error_budget(server):
    net = factory(server)
    net.place(1, 30, reliability=0.95, movable=True, id="s")
    net.report(*[{"slice_id": "s", "domain": "wan", "lost": True}] * 100)
    assert (chain_of(net.slice("s")), net.slice("s")["sla"]["met"]) == (["lte"], False)
    teach(net, FIBRE, 20)
    assert chain_of(net.slice("s")) == ["fibre"]


def test_a_promise_returns_only_once_its_home_would_hold_it(server):
    net = factory(server)
    net.place(1, 12, reliability=0.95, movable=True, id="s")
    net.lose(FIBRE, 10)
    teach(net, FIBRE, 300, mean_ms=20)
    assert reasons(net, "s") == ["outage"]
    for _ in range(3):
        teach(net, FIBRE, 400)
    assert reasons(net, "s") == ["outage", "returned"]


def test_no_slice_moves_onto_a_block_that_is_down(server):
    net = factory(server)
    on_the_fibre(net, "s", movable=True)
    moves = net.slice("s")["moves"]
    for key in (LTE, FIBRE):
        net.declare(key, "down")
    refusal = net.move("s").json()
    assert (net.slice("s")["moves"], refusal["code"]) == (moves, "no_capacity")
    assert "are down" in refusal["detail"]
    net.declare(LTE, "up")
    assert chain_of(net.slice("s")) == ["lte"]


def test_an_operator_can_move_a_fixed_promise_off_a_dead_link_to_a_slow_one(server):
    net = factory(server, "rpts", lte_ms=400)
    net.place(1, 30, reliability=0.95, id="s")
    net.declare(FIBRE, "down")
    assert chain_of(net.move("s")) == ["lte"]


def test_leaving_breaks_no_promise_that_holds_but_may_worsen_one_that_has_fallen(server):
    net, rng = factory(server, lte_ms=None), np.random.default_rng(0)
    probe, loads_mbps = {"domain": "wan", "block": "lte"}, rng.uniform(0, 1000, 1500)
    net.report(*(probe | {"load_mbps": x, "latency_ms": 5 + x / 100} for x in loads_mbps))
    teach(net, FIBRE, 300, load_mbps=1000)
    net.place(1, 7, reliability=0.9, id="there")
    assert chain_of(net.move("there")) == ["lte"]
    for name in ("first", "second"):
        on_the_fibre(net, name, load_mbps=150, movable=True)
    net.declare(FIBRE, "down")
    assert (counts_by_block(net)["fibre"], net.slice("there")["at_risk"]) == (1, False)
    net.report(*(probe | {"load_mbps": x, "latency_ms": 10 + x / 10} for x in loads_mbps))
    assert (counts_by_block(net)["fibre"], net.slice("there")["at_risk"]) == (0, True)


def test_a_stranded_slice_takes_the_room_that_a_release_frees(server):
    net = factory(server, lte={"capacity_mbps": 1})
    for name in ("first", "second"):
        on_the_fibre(net, name, reliability=0.9, movable=True)
    net.declare(FIBRE, "down")
    assert counts_by_block(net) == {"fibre": 1, "lte": 1}
    assert "No other chain that is up has room for 1 Mbps" in net.move("second").json()["detail"]
    net.release("first")
    assert chain_of(net.slice("second")) == ["lte"]


def test_the_room_that_a_change_frees_is_offered_past_slices_that_are_too_large(server):
    net = factory(server, lte={"capacity_mbps": 5})
    net.place(5, 30, reliability=0.9, id="filler")
    net.move("filler")
    for name, load_mbps in {"a": 9, "b": 9, "c": 9, "small": 1}.items():
        net.place(load_mbps, 30, reliability=0.9, id=name, movable=True)
    net.declare(FIBRE, "down")
    net.change("filler", load_mbps=4)
    assert chain_of(net.slice("small")) == ["lte"]


def test_once_one_slice_can_return_the_others_follow(server):
    net = factory(server)
    for _ in range(40):
        net.place(0, 12, reliability=0.95, movable=True)
    net.lose(FIBRE, 10)
    teach(net, FIBRE, 300, mean_ms=20)
    for _ in range(3):
        teach(net, FIBRE, 400)
    assert counts_by_block(net) == {"fibre": 40}


def test_a_booking_that_starts_on_a_dead_link_leaves_it(server):
    net = factory(server)
    on_the_fibre(net, "s", movable=True, starts_at=ahead(hours=1))
    net.change("s", starts_at=ahead(1))
    net.declare(FIBRE, "down")
    wait_for(lambda: net.slice("s")["state"] == "active")
    assert reasons(net, "s")[-1] == "outage"


def test_slices_that_are_pinned_hold_no_other_back_when_a_block_opens(server):
    closed = document(lte={"enabled": False, "labels": {"link": "lte"}})
    closed["domains"][0]["blocks"][0]["labels"] = {"link": "fibre"}
    teach(net := server.network(closed), FIBRE, 300)
    for number in range(200):
        where = {"link": "fibre"} if number < 128 else None
        net.place(0, 30, reliability=0.9, movable=True, where=where, id=f"s{number:03}")
    net.lose(FIBRE, 10)
    closed["domains"][0]["blocks"][1]["enabled"] = True
    net.put("", closed)
    assert wait_for(lambda: counts_by_block(net) == {"fibre": 128, "lte": 72}, timeout_s=20)


@pytest.mark.parametrize("reliability", [0.95, None])
def test_slices_return_to_a_drained_block_when_it_is_enabled_again(server, reliability):
    net = factory(server)
    for name in ("movable", "fixed"):
        on_the_fibre(net, name, reliability=reliability, movable=name == "movable")
    assert command("slicewise", "drain", net.name, FIBRE, "--url", server.url).returncode == 0
    net.deliver("movable", [1] * 300)
    assert counts_by_block(net) == {"lte": 2}
    net.put("", document())
    assert [chain_of(found) for found in net.slices()] == [["fibre"], ["lte"]]


def test_a_slice_looks_for_a_cheaper_chain_as_soon_as_it_has_been_calm(server):
    net = factory(server)
    net.place(1, 12, reliability=0.95, movable=True, id="s")
    net.deliver("s", [1] * 100)
    teach(net, FIBRE, 30, mean_ms=50)
    teach(net, FIBRE, 2000)
    net.deliver("s", [1] * 49)
    assert reasons(net, "s") == ["at_risk"]
    net.deliver("s", [1])
    assert reasons(net, "s") == ["at_risk", "cheaper"]


def down_and_up_ms(net):
    """The times of the blocks' events."""
    events = [event for event in net.events(include_blocks=True) if event["slice"] is None]
    return [np.datetime64(event["at"].rstrip("Z"), "ms").astype(int) for event in events]


def test_outage_s_is_the_time_with_any_block_of_the_chain_down(server):
    net = server.network(network_document(blocks="a"))
    net.place(1, 500, reliability=0.999, id="s")
    net.deliver("s", [1] * 10)
    for key, state in [
        ("ran/a", "down"),
        ("core/a", "down"),
        ("ran/a", "up"),
        ("core/a", "up"),
    ] * 3:
        time.sleep(0.02)
        net.declare(key, state)
    times_ms = down_and_up_ms(net)
    expected_s = (sum(times_ms[3::4]) - sum(times_ms[::4])) / 1000
    assert net.slice("s")["sla"] == {
        "samples": 10,
        "misses": 0,
        "met": False,
        "outage_s": expected_s,
    }
    assert net.place(id="later").json()["sla"]["outage_s"] == 0
    assert net.events()[0]["slice"]["sla"]["outage_s"] == 0


def test_an_outage_counts_while_it_lasts_and_until_the_slice_leaves_or_ends(server):
    net = factory(server, count=2000)
    for name in ("stays", "leaves", "ends"):
        on_the_fibre(net, name, reliability=0.99)
    net.lose(FIBRE, 1)
    time.sleep(0.1)  # the outage began with its first loss
    net.lose(FIBRE, 7)
    net.move("leaves")
    net.release("ends")
    first = [found["sla"]["outage_s"] for found in net.slices()]
    time.sleep(0.05)
    later = [found["sla"]["outage_s"] for found in net.slices()]
    assert (min(first) >= 0.1, later[0] >= first[0] + 0.05, later[1:]) == (True, True, first[1:])
    assert [found["sla"]["met"] for found in net.slices()] == [False] * 3


def test_an_sla_is_met_again_once_the_outage_is_a_small_enough_share_of_its_life(server):
    net = factory(server)
    net.place(1, 30, reliability=0.5, id="s")
    net.deliver("s", [1])
    net.declare(FIBRE, "down")
    wait_for(lambda: net.slice("s")["sla"]["met"] is False)
    time.sleep(0.1)
    net.declare(FIBRE, "up")
    assert wait_for(lambda: net.slice("s")["sla"]["met"])


@pytest.mark.slow
def test_a_crowd_of_several_sweeps_leaves_once_and_counts_its_time_on_two_workers(two_workers):
    net = factory(two_workers)
    terms = {"load_mbps": 0, "latency_ms": 30, "reliability": 0.9}
    in_parallel(lambda number: net.place(movable=number % 2 == 0, **terms), range(1500))
    for state in ("down", "up", "down"):
        net.declare(FIBRE, state)
        wanted = {"fibre": 750, "lte": 750} if state == "down" else {"fibre": 1500}
        wait_for(lambda wanted=wanted: counts_by_block(net) == wanted)
    net.declare(FIBRE, "up", forget=True)
    wait_for(lambda: counts_by_block(net) == {"fibre": 1500})
    slices = net.slices(limit=1000)
    assert Counter(found["moves"] for found in slices) == {0: 750, 4: 750}
    assert len({found["sla"]["outage_s"] for found in slices if not found["movable"]}) == 1
    assert net.http.post(f"{net.path}/check").json()["problems"] == []
