"""Slices that Slicewise moves by itself."""

import time
from collections import Counter

import numpy as np
import pytest

from tests.calls import chain_of, network_document
from tests.harness import RedisServer, Server, in_parallel, wait_for


def priced(server, kind="measured", capacity_mbps=None):
    """One domain of blocks a, b and c, which cost 1, 2 and 3."""
    document = network_document(kind, domains=["ran"])
    document["domains"][0]["blocks"] = [
        {"name": name, "cost": cost, "capacity_mbps": capacity_mbps}
        for cost, name in enumerate("abc", start=1)
    ]
    return server.network(document)


def teach(net, mean_ms, blocks="abc", count=300):
    for block in blocks:
        rng = np.random.default_rng([ord(block), mean_ms, count])
        net.probe(f"ran/{block}", rng.exponential(mean_ms, count), load_mbps=10)


@pytest.mark.parametrize("kind", ["rpts", "pts", "adaptive", "measured"])
def test_only_a_movable_slice_leaves_a_fading_block_for_the_cheapest_that_holds(server, kind):
    teach(net := priced(server, kind), 2)
    for name in ("movable", "fixed"):
        net.place(1, 20, reliability=0.95, id=name, movable=name == "movable")
    teach(net, 40, "a")
    moved, fixed = net.slices()
    assert (chain_of(moved), moved["at_risk"], moved["cost"]) == (["b"], False, 2)
    assert (chain_of(fixed), fixed["at_risk"], fixed["revision"]) == (["a"], True, 1)
    assert net.story("movable") == ["placed", "at_risk", "moved", "recovered"]

    net.change("fixed", movable=True)
    assert chain_of(net.slice("fixed")) == ["b"]


def test_it_goes_back_once_the_cheaper_chain_holds_again(server):
    teach(net := priced(server), 2)
    net.place(1, 20, reliability=0.95, id="s", movable=True)
    teach(net, 40, "a", 30)
    assert chain_of(net.slice("s")) == ["b"]
    for _ in range(3):
        teach(net, 2, "a", 400)
    assert [move["reason"] for move in net.slice("s")["recent_moves"]] == ["at_risk", "cheaper"]


def test_cheaper_means_at_todays_prices(server):
    teach(net := priced(server), 2)
    net.place(1, 20, reliability=0.95, id="s", movable=True)
    teach(net, 40, "a")
    document = net.get().json()
    for block, cost in zip(document["domains"][0]["blocks"], (1, 0.1, 1.5), strict=True):
        block["cost"] = cost
    net.put("", document)
    teach(net, 2, "bc")
    assert (chain_of(net.slice("s")), net.slice("s")["moves"]) == (["b"], 1)


@pytest.mark.parametrize(("others_ms", "moves"), [(9, 1), (35, 0)])
def test_with_no_chain_that_holds_it_takes_only_one_that_is_clearly_better(
    server, others_ms, moves
):
    teach(net := priced(server), 2, "a")
    teach(net, others_ms, "bc")
    net.place(1, 20, reliability=0.95, id="s", movable=True)
    teach(net, 40, "a")
    assert (net.slice("s")["moves"], net.slice("s")["at_risk"]) == (moves, True)


def test_it_passes_over_a_chain_that_is_in_a_burst_just_now(server):
    teach(net := priced(server), 2, count=2000)
    net.place(1, 20, reliability=0.95, id="s", movable=True)
    net.probe("ran/b", [2, 50, 2, 50, 2, 50], load_mbps=10)
    teach(net, 40, "a")
    assert chain_of(net.slice("s")) == ["c"]
    assert chain_of(net.place(1, 20, reliability=0.95)) == ["b"]


def test_its_own_misses_move_it_before_the_blocks_show_anything(server):
    teach(net := priced(server), 2)
    net.place(1, 20, reliability=0.95, id="s", movable=True)
    net.deliver("s", [2] * 200 + [25])
    assert net.slice("s")["moves"] == 0
    net.deliver("s", [25] * 7)
    assert (chain_of(net.slice("s")), net.slice("s")["sla"]["met"]) == (["b"], True)


def test_slices_with_nowhere_to_go_all_leave_once_a_way_opens(server):
    teach(net := priced(server), 2, "a")
    for _ in range(60):
        net.place(0, 20, reliability=0.95, movable=True)
    teach(net, 40, "a")
    assert {found["moves"] for found in net.slices()} == {0}
    teach(net, 2, "b", 100)
    assert {(*chain_of(found), found["moves"]) for found in net.slices()} == {("b", 1)}


@pytest.mark.slow
def test_a_replay_gives_the_same_moves_at_any_speed(server):
    def replay(pause_s):
        net, rng = priced(server), np.random.default_rng(0)
        teach(net, 2)
        for number in range(5):
            net.place(0, 12 + number, reliability=0.95, id=f"s{number}", movable=True)
        for step in range(45):
            for place, block in enumerate("abc"):
                net.probe(f"ran/{block}", rng.exponential(15 if step // 15 == place else 2, 20))
            time.sleep(pause_s)
        return [(e["type"], e["slice"]["id"], chain_of(e["slice"])) for e in net.events()]

    quick = replay(0)
    assert quick == replay(0.06)
    assert Counter(kind for kind, _, _ in quick)["moved"] >= 10


@pytest.mark.parametrize("count", [150, 1000])
@pytest.mark.slow
def test_a_crowd_leaves_without_stampeding_the_next_block_and_each_moves_once(tmp_path, count):
    """Each block's latency rises by 10 ms over 1,000 Mbps, and the crowd brings 900."""
    with (
        RedisServer(tmp_path) as store,
        Server(tmp_path, redis_url=store.url) as first,
        Server(tmp_path, redis_url=store.url) as second,
    ):
        net, rng = priced(first, capacity_mbps=1000), np.random.default_rng(0)
        for block, idle_ms in zip("abc", (1, 5, 5), strict=True):
            probe = {"domain": "ran", "block": block}
            loads = rng.uniform(0, 1000, 2000)
            samples = zip(loads, idle_ms + loads / 100 + rng.uniform(0, 0.2, 2000), strict=True)
            net.report(*(probe | {"load_mbps": load, "latency_ms": ms} for load, ms in samples))
        in_parallel(
            lambda _: net.place(900 / count, 11, reliability=0.95, movable=True), range(count)
        )
        assert net.blocks()["ran/a"]["active_slices"] == count

        net.probe("ran/a", rng.normal(200, 1, 40))
        # A read waits only 7 s for the moves, and a busy machine may take longer.
        wait_for(lambda: net.blocks()["ran/a"]["active_slices"] == 0)
        for slices in in_parallel(lambda each: each.slices(limit=1000), [net.on(second), net]):
            assert Counter((found["moves"], found["at_risk"]) for found in slices) == {
                (1, False): count
            }
        reserved_mbps = net.reserved_mbps()
        assert 450 < reserved_mbps["ran/b"] < 600  # the cheaper one, as far as its promises hold
        assert net.http.post(f"{net.path}/check").json()["problems"] == []


def test_a_slice_does_not_move_to_and_fro_past_a_misfit_that_it_cannot_leave(server):
    document = network_document()
    del document["domains"][0]["blocks"][1]
    net, rng = server.network(document), np.random.default_rng(0)
    for key in net.blocks():
        net.probe(key, rng.exponential(2, 100))
    net.place(1, 100, reliability=0.9, movable=True, id="s")
    net.probe("ran/a", [0] * 20)
    assert net.blocks()["ran/a"]["misfit"]
    assert net.story("s") == ["placed", "at_risk"]
