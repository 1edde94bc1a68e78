"""Slices on two chains: which pair they get, and how that changes."""

import numpy as np
import pytest

from tests.calls import ahead, chain_of, network_of, problem, route_of
from tests.learners import KINDS

ALWAYS, ON_DEMAND = {"protection": "always"}, {"protection": "on_demand"}
UPLINKS = {"fibre": {"cost": 1}, "lte": {"cost": 2}, "sat": {"cost": 4}}


def teach(net, key, count=300, late_every=0, seed=0):
    """Report about 1 ms, but a loss every so often."""
    latencies_ms = np.random.default_rng([seed, len(key)]).exponential(1, count)
    domain, block = key.split("/")
    readings = [
        {"lost": True} if late_every and n % late_every == 7 else {"latency_ms": ms}
        for n, ms in enumerate(latencies_ms.tolist())
    ]
    net.report(*({"domain": domain, "block": block, "load_mbps": 10} | r for r in readings))


def taught(server, kind="measured", late_every=0, **domains):
    net = server.network(network_of(kind, **(domains or {"wan": UPLINKS})))
    for key in net.blocks(load_mbps=0):
        teach(net, key, late_every=late_every)
    return net


def place(net, slice_id="s", load_mbps=1, **terms):
    return net.place(load_mbps, 30, id=slice_id, **terms)


@pytest.mark.parametrize("kind", KINDS)
def test_two_lossy_links_keep_a_promise_that_neither_could(server, kind):
    net = taught(server, kind, late_every=33)
    problem(place(net, reliability=0.99), 409, "cannot_promise")
    placed = place(net, load_mbps=7, reliability=0.99, **ALWAYS).json()
    assert (route_of(placed), placed["cost"], placed["shared_blocks"]) == ({"fibre", "lte"}, 3, [])
    assert 0.99 < placed["p_meet"] < 1 - 0.03**2
    assert list(net.reserved_mbps().values()) == [7, 7, 0]
    assert route_of(net.slices(block="lte")[0]) == route_of(net.events()[0]["slice"])
    net.release("s")
    assert set(net.reserved_mbps().values()) == {0}


def test_a_domain_with_one_open_block_is_shared_and_paid_for_once(server):
    cells = {"a": {"labels": {"site": "a"}, "capacity_mbps": 10}, "b": {"labels": {"site": "b"}}}
    net = taught(server, ran=cells, wan=UPLINKS)
    placed = place(net, load_mbps=10, reliability=0.9, where={"site": "a"}, **ALWAYS).json()
    assert (route_of(placed), placed["shared_blocks"]) == ({"a fibre", "a lte"}, ["ran/a"])
    assert (placed["cost"], net.reserved_mbps()["ran/a"]) == (4, 10)


def test_the_cheapest_pair_need_not_hold_the_cheapest_chain(server):
    risks = {"fibre": ["duct", "mast"], "lte": ["mast"], "sat": ["duct"]}
    net = taught(server, wan={name: UPLINKS[name] | {"risks": risks[name]} for name in risks})
    placed = place(net, reliability=0.9, explain=True, **ALWAYS).json()
    assert route_of(placed) == {"lte", "sat"}
    rival = placed["explanation"]["alternatives"][0]
    assert (route_of(rival), rival["reason"]) == ({"fibre", "lte"}, "shared_risk")
    assert "mast" in rival["detail"]


def test_a_refusal_says_whether_risks_room_or_latency_stand_in_the_way(server):
    ducted = {name: {"risks": ["duct"]} for name in "ab"}
    assert (
        "no risk" in problem(place(taught(server, wan=ducted), **ALWAYS), 409, "no_route")["detail"]
    )
    problem(place(taught(server, wan={"only": {}}), **ALWAYS), 409, "no_route")
    net = taught(server, wan={"a": {}, "b": {"capacity_mbps": 5}})
    assert "6 Mbps" in problem(place(net, load_mbps=6, **ALWAYS), 409, "no_capacity")["detail"]
    for terms in (ALWAYS, ON_DEMAND):
        refusal = problem(net.place(1, 0.01, reliability=0.99, **terms), 409, "cannot_promise")
        offer_ms = refusal["lowest_latency_ms"]
        assert net.place(1, offer_ms, True, reliability=0.99, **terms).status_code == 200
        assert net.place(1, 0.99 * offer_ms, True, reliability=0.99, **terms).status_code == 409


def test_a_risk_that_is_listed_later_gives_a_caveat(server):
    net = taught(server, wan={"a": {}, "b": {}})
    assert place(net, **ALWAYS).json()["caveats"] == []
    net.put("", network_of("measured", wan={name: {"risks": ["duct"]} for name in "ab"}))
    assert "share a risk" in net.slice("s")["caveats"][0]


def test_a_booking_holds_both_chains_for_its_period(server):
    net = taught(server, wan={name: {"capacity_mbps": 10} for name in "ab"})
    hour = {"load_mbps": 10, "ttl_s": 3000}
    assert route_of(place(net, starts_at=ahead(hours=1), **hour, **ALWAYS)) == {"a", "b"}
    problem(place(net, "clash", starts_at=ahead(hours=1.5), **hour), 409, "no_capacity")
    assert place(net, "later", starts_at=ahead(hours=2), **hour, **ALWAYS).status_code == 201


def test_protection_is_added_to_a_slices_own_chain_and_taken_away_again(server):
    net = taught(server)
    place(net, reliability=0.9)
    net.move("s")
    changed = net.change("s", **ALWAYS).json()
    assert (chain_of(changed), route_of(changed), changed["moves"]) == (
        ["lte"],
        {"lte", "fibre"},
        2,
    )
    assert route_of(net.change("s", load_mbps=2)) == {"lte", "fibre"}
    assert route_of(net.change("s", protection=None)) == {"lte"}
    last = net.events()[-1]
    assert (last["type"], last["previous_backup_chain"][0]["block"]) == ("moved", "fibre")
    assert list(net.reserved_mbps().values()) == [0, 2, 0]


@pytest.mark.parametrize("kind", ["measured", "rpts"])
def test_on_demand_adds_a_second_chain_while_one_cannot_keep_the_sla(server, kind):
    net = taught(server, kind, wan={"fibre": {"cost": 1}, "lte": {"cost": 2}})
    terms = {"reliability": 0.99, **ON_DEMAND}
    placed = place(net, **terms).json()
    assert (route_of(placed), placed["movable"]) == ({"fibre"}, True)
    assert place(net, **terms).status_code == 200  # a repeat, though it does not say `movable`
    for key in ("wan/lte", "wan/fibre"):
        teach(net, key, 600, late_every=20)
    found = net.slice("s")
    assert (route_of(found), found["at_risk"], found["moves"]) == ({"fibre", "lte"}, False, 1)
    for seed in range(12):
        teach(net, "wan/fibre", 500, seed=seed)
    assert route_of(net.slice("s")) == {"fibre"}
    assert net.story("s").count("moved") == net.slice("s")["moves"] == 2


def test_one_chain_is_enough_when_only_a_lack_of_reports_limits_its_chance(server):
    net = server.network(network_of("measured", **dict.fromkeys(("ran", "wan", "core"), UPLINKS)))
    for key in net.blocks(load_mbps=0):
        teach(net, key, 200)
    placed = place(net, reliability=0.99, **ON_DEMAND).json()
    assert (route_of(placed), placed["p_meet"] < 0.9925) == ({"fibre fibre fibre"}, True)


@pytest.mark.parametrize(("good_samples", "chains"), [(20, 2), (1000, 1)])
def test_a_slice_with_credit_rides_out_a_miss_that_a_new_one_cannot_afford(
    server, good_samples, chains
):
    net = taught(server, wan={"fibre": {"cost": 1}, "lte": {"cost": 2}})
    teach(net, "wan/lte", 600, late_every=20)
    place(net, reliability=0.99, **ON_DEMAND)
    net.deliver("s", [1] * good_samples + [99])
    assert len(route_of(net.slice("s"))) == chains


def test_on_demand_with_no_reliability_says_that_it_has_no_effect(server):
    placed = place(taught(server), **ON_DEMAND).json()
    assert (placed["backup_chain"], "no reliability" in placed["caveats"][0]) == ([], True)


@pytest.mark.parametrize("kind", ["measured", "rpts"])
def test_a_cut_chain_is_replaced_and_comes_back(server, kind):
    net = taught(server, kind)
    for name, movable in (("fixed", False), ("movable", True)):
        place(net, name, reliability=0.95, movable=movable, **ALWAYS)
    net.declare("wan/fibre", "down")
    fixed, movable = net.slices()
    assert (route_of(fixed), fixed["down"], fixed["at_risk"]) == ({"fibre", "lte"}, False, False)
    assert (chain_of(movable), route_of(movable)) == (["lte"], {"lte", "sat"})
    net.declare("wan/fibre", "up")
    assert [(route_of(s), s["sla"]["outage_s"]) for s in net.slices()] == [
        ({"fibre", "lte"}, 0)
    ] * 2


def test_with_no_other_pair_a_slice_keeps_its_working_chain_or_takes_any(server):
    net = taught(
        server,
        wan=UPLINKS | {"sat": {"cost": 4, "risks": ["a"]}, "lte": {"cost": 2, "risks": ["a"]}},
    )
    place(net, movable=True, **ALWAYS)
    net.declare("wan/fibre", "down")
    assert net.slice("s")["moves"] == 0
    net.declare("wan/lte", "down")
    alone = net.slice("s")
    assert (route_of(alone), alone["down"], "only one chain" in alone["caveats"][0]) == (
        {"sat"},
        False,
        True,
    )
    net.declare("wan/fibre", "up")
    found = net.slice("s")
    assert (route_of(found), found["recent_moves"][-1]["reason"]) == ({"sat", "fibre"}, "protected")


def test_a_backups_load_breaks_no_promise(server):
    net = server.network(network_of("measured", wan=UPLINKS))
    rng = np.random.default_rng(0)
    for name in UPLINKS:  # 5 ms, and 1 ms more for each 100 Mbps
        loads_mbps = rng.uniform(0, 1000, 1500)
        rows = zip(loads_mbps, 5 + loads_mbps / 100 + rng.uniform(-0.1, 0.1, 1500), strict=True)
        net.report(
            *({"domain": "wan", "block": name, "load_mbps": a, "latency_ms": b} for a, b in rows)
        )
    assert chain_of(net.place(100, 8, reliability=0.95)) == ["fibre"]
    assert route_of(place(net, load_mbps=300, **ALWAYS)) == {"lte", "sat"}
    assert chain_of(net.place(10, 10, reliability=0.95, where=None)) == ["fibre"]


def test_a_network_with_too_many_chains_still_gets_a_pair_and_says_it_is_not_exact(server):
    blocks = {f"b{n}": {"cost": 1 + n, "risks": [f"r{n // 2}"]} for n in range(7)}
    net = server.network(network_of("rpts", **{f"d{n}": blocks for n in range(5)}))
    placed = net.place(1, 5000, reliability=0.9, **ALWAYS).json()
    assert (route_of(placed), placed["exact_search"]) == (
        {"b0 " * 4 + "b0", "b2 " * 4 + "b2"},
        False,
    )


def test_a_block_that_was_shared_in_an_outage_is_not_shared_afterwards(server):
    net = taught(server, wan=UPLINKS, core={"x": {}, "y": {}})
    net.declare("core/y", "down")
    assert place(net, movable=True, **ALWAYS).json()["shared_blocks"] == ["core/x"]
    net.declare("core/y", "up")
    found = net.slice("s")
    assert (found["shared_blocks"], found["recent_moves"][0]["reason"]) == ([], "protected")


def test_a_chain_from_before_a_new_domain_gets_no_backup_unless_the_slice_may_move(server):
    net = taught(server)
    place(net)
    net.put("", network_of("measured", wan=UPLINKS, core={"x": {}, "y": {}}))
    assert "before a domain" in problem(net.change("s", **ALWAYS), 409, "no_route")["detail"]
    assert len(net.change("s", movable=True, **ALWAYS).json()["backup_chain"]) == 2


def test_a_slice_that_gives_up_protection_keeps_the_chain_that_has_room(server):
    net = taught(server, wan={"a": {"capacity_mbps": 10}, "b": {"capacity_mbps": 100, "cost": 2}})
    assert chain_of(place(net, reliability=0.9)) == chain_of(net.change("s", **ALWAYS)) == ["a"]
    assert route_of(net.change("s", protection=None, load_mbps=80)) == {"b"}


def test_a_move_that_names_one_block_for_two_chains_is_told_to_name_two(server):
    net = taught(server)
    place(net, reliability=0.9, **ALWAYS)
    refused, moved = (
        net.http.post(f"{net.path}/slices/s/move", params={"to": to})
        for to in ("wan/sat", "wan/sat,wan/lte")
    )
    assert "name two blocks" in problem(refused, 409, "no_route")["detail"]
    assert route_of(moved.json()) == {"lte", "sat"}
