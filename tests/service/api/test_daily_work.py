"""An operator can choose a destination, ask for the cheapest, and learn what stands in the way."""

import time

import numpy as np
import pytest

from tests.calls import ahead, network_of, problem
from tests.factory import FIBRE, document, factory, teach
from tests.harness import wait_for


def move(net, slice_id, **params):
    return net.http.post(f"{net.path}/slices/{slice_id}/move", params=params)


def test_a_move_can_name_its_destination(server):
    net = server.network(network_of("rpts", wan={"a": {}, "b": {}, "tiny": {"capacity_mbps": 1}}))
    net.place(id="s")
    for name in "abba":
        assert move(net, "s", to=f"wan/{name}").json()["chain"][0]["block"] == name
    assert move(net, "s", to="wan/b", dry_run=True).json()["state"] == "dry_run"
    assert (
        "move to wan/tiny. No room"
        in problem(move(net, "s", to="wan/tiny"), 409, "no_capacity")["detail"]
    )
    problem(move(net, "s", to="wan/z"), 404, "unknown_block")
    assert net.slice("s")["chain"][0]["block"] == "a"


@pytest.mark.parametrize(
    ("of_network", "of_request", "block"),
    [
        ("reward", None, "lte"),
        ("reward", "cheapest", "fibre"),
        ("cheapest", None, "fibre"),
        ("cheapest", "reward", "lte"),
    ],
)
def test_a_request_or_a_network_can_prefer_the_cheapest(server, of_network, of_request, block):
    net = factory(server, count=2000, lte_ms=20, prefer=of_network)
    placed = net.place(1, 100, prefer=of_request).json()
    assert (placed["chain"][0]["block"], placed["reliability"]) == (block, None)


@pytest.mark.parametrize("kind", ["rpts", "adaptive", "measured"])
def test_preferring_the_cheapest_refuses_nothing(server, kind):
    net = server.network(document(kind, prefer="cheapest"))
    assert net.place(1, 0.001).status_code == 201
    teach(net, FIBRE, 300)
    assert net.place(1, 0.001).status_code == 201


def test_the_kind_alone_names_a_learner(server):
    net = server.network(document() | {"learner": "measured"})
    assert net.get().json()["learner"]["kind"] == "measured"
    reply = net.put("", document() | {"learner": "rpts", "latency_scale_ms": None})
    assert "learner: measured" in problem(reply, 422, "invalid_request")["detail"]


@pytest.mark.parametrize("has_bookings", [False, True])
def test_a_refusal_names_the_promise_in_its_way_and_the_block(server, has_bookings):
    net = server.network(
        network_of("measured", wan={"fibre": {"capacity_mbps": 100}}, core={"a": {}})
    )
    rng = np.random.default_rng(1)
    for load_mbps, latency_ms in ((10, 2), (20, 2), (80, 50), (90, 50)):
        net.probe(FIBRE, latency_ms + rng.random(300), load_mbps=load_mbps)
        net.probe("core/a", rng.random(300), load_mbps=load_mbps)
    assert net.place(10, 10, id="robot", reliability=0.9).status_code == 201
    if has_bookings:
        net.place(1, 500, starts_at=ahead(hours=1))
    refusal = problem(net.place(75, 500), 409, "no_capacity")
    assert "On wan/fibre, slice 'robot' is promised 10 ms" in refusal["detail"]
    assert refusal["protected_promises"] == [
        {"slice_id": "robot", "latency_ms": 10, "reliability": 0.9, "blocks": [FIBRE]}
    ]


def test_a_move_to_keep_a_promise_names_the_block_that_slowed(server):
    near, far = {"cost": 1, "links": ["near"]}, {"cost": 5, "links": ["far"]}
    planned = network_of("measured", ran={"near": near, "far": far}, core={"near": {}, "far": {}})
    net = server.network(planned)
    for key, mean_ms in (("ran/near", 3), ("ran/far", 3), ("core/near", 1), ("core/far", 1)):
        teach(net, key, 400, mean_ms)
    net.place(1, 30, id="s", reliability=0.9, movable=True)
    teach(net, "core/near", 400, 60)
    wait_for(lambda: net.slice("s")["recent_moves"])
    [moved] = [event for event in net.events() if event["type"] == "moved"]
    assert (moved["reason"], moved["cause"]) == ("at_risk", [{"domain": "core", "block": "near"}])


def test_a_change_that_ends_a_slice_in_the_past_says_so(net):
    net.place(id="s")
    time.sleep(0.05)
    changed = net.change("s", ttl_s=0.01).json()
    assert changed["state"] == "expired"
    assert changed["ended_at"] == net.slice("s")["ended_at"]
