"""Traffic selectors, and domain managers' answers."""

import uuid

import numpy as np
import pytest

from tests.calls import Net, ahead, chain_of, network_of, problem, route_of
from tests.learners import KINDS

MATCH = [
    {"src": "10.0.0.0/8", "dst": "192.0.2.7", "protocol": "udp", "dst_port": "5000-5010"},
    {"dst": "2001:db8::/32", "protocol": 6, "src_port": [1, 1023], "dscp": 0},
]


def uplinks(server, kind="measured", names="abc"):
    """Return a network of one domain whose blocks cost more from `a` on, and are all fast."""
    blocks = {name: {"cost": cost} for cost, name in enumerate(names, start=1)}
    net = server.network(network_of(kind, wan=blocks))
    for name in names:
        net.probe(f"wan/{name}", np.random.default_rng(1).exponential(2, 400), load_mbps=50)
    return net


def promise(net, name, **terms):
    return net.place(10, 100, id=name, reliability=0.9, **terms).json()


def at_risk_count(net):
    return net.get("/blocks").json()["slices_at_risk"]


def test_selectors_come_back_as_they_were_given_and_can_be_changed(net):
    assert net.place(id="s", match=MATCH).json()["match"] == MATCH
    assert net.place(id="s", match=MATCH).status_code == 200
    problem(net.place(id="s", match=MATCH[:1]), 409, "id_conflict")
    assert net.change("s", match=MATCH[:1]).json()["revision"] == 2
    assert net.change("s", match=None).json()["match"] is None
    assert [event["slice"]["match"] for event in net.events()] == [MATCH, MATCH[:1], None]


@pytest.mark.parametrize(
    ("selector", "cause"),
    [
        ({}, "at least one field"),
        ({"src": "10.0.0.1/8"}, "10.0.0.0/8"),
        ({"src": "10.0.0.0/8; flush ruleset"}, "an address or a prefix"),
        ({"dst": "fe80::1%x; flush ruleset"}, "an address or a prefix"),
        ({"src": "10.0.0.1", "dst": "::1"}, "both be IPv4"),
        ({"protocol": "upd"}, "'udp'"),
        ({"protocol": 256}, "0 to 255"),
        ({"protocol": "icmp", "dst_port": 1}, "have ports"),
        ({"dst_port": "20-10"}, "rising range"),
        ({"dst_port": "1-2\n"}, "rising range"),
        ({"src_port": 65536}, "65535"),
        ({"dscp": 64}, "63"),
        ({"dport": 1}, "dst_port"),
    ],
)
def test_a_selector_that_cannot_match_is_refused_with_its_cause(net, selector, cause):
    assert cause in problem(net.place(match=[selector]), 422, "invalid_request")["detail"]


def test_the_slice_shows_each_domains_latest_answer(net):
    net.place(id="s")
    assert net.slice("s")["setup"] == {}
    assert net.answer("s", "ran", 1).status_code == net.answer("s", "ran", 1).status_code == 204
    net.change("s", load_mbps=5)
    net.answer("s", "core", 2)
    net.answer("s", "core", 1, "failed", detail="This was overtaken.")
    shown = net.slice("s")
    answers = {name: (a["revision"], a["state"]) for name, a in shown["setup"].items()}
    assert answers == {"ran": (1, "applied"), "core": (2, "applied")}
    assert (shown["revision"], net.story("s")) == (2, ["placed", "changed"])
    assert net.events()[0]["slice"]["setup"] == {}


def test_an_answer_that_fits_no_slice_is_refused(net):
    net.place(id="s")
    problem(net.answer("t", "ran", 1), 404, "unknown_slice")
    problem(net.answer("s", "rna", 1), 404, "unknown_domain")
    problem(net.answer("s", "ran", 2), 412, "revision_mismatch")
    problem(net.answer("s", "ran", 1, "failed", block="z"), 422, "invalid_request")
    net.release("s")
    problem(net.answer("s", "ran", 1), 409, "slice_ended")
    assert net.slice("s")["setup"] == {}


@pytest.mark.parametrize("kind", KINDS)
def test_a_movable_slice_leaves_each_block_that_fails_it_and_alarms_nobody(server, kind):
    net = uplinks(server, kind)
    promise(net, "other")
    before, tried = net.blocks(), chain_of(promise(net, "s", movable=True))
    for revision in (1, 2, 3):
        net.answer("s", "wan", revision, "failed", detail="No queue is free.")
        tried += chain_of(net.slice("s"))
    stuck = net.slice("s")
    assert tried == ["a", "b", "c", "c"]
    assert [move["reason"] for move in stuck["recent_moves"]] == ["setup_failed"] * 2
    assert (stuck["at_risk"], stuck["at_risk_blocks"], at_risk_count(net)) == (True, ["wan/c"], 1)
    assert net.story("other") == ["placed"]
    assert chain_of(promise(net, "new")) == ["a"]
    for name in ("reports", "lost", "down"):
        assert net.blocks()["wan/a"][name] == before["wan/a"][name]

    net.answer("s", "wan", 3)
    for _ in range(8):
        net.probe("wan/a", np.random.default_rng(2).exponential(2, 100), load_mbps=50)
        net.deliver("s", [2] * 20)
    assert (chain_of(net.slice("s")), at_risk_count(net)) == (["c"], 0)
    assert "wan/a failed to set this slice up earlier" in net.slice("s")["caveats"][0]
    net.declare("wan/c", "down")
    assert chain_of(net.slice("s")) == ["a"]


@pytest.mark.parametrize("terms", [{}, {"reliability": 0.9}, {"starts_at": ahead(hours=9)}])
def test_any_other_slice_is_at_risk_until_it_is_set_up_or_changed(server, terms):
    net = uplinks(server)
    net.place(10, 100, id="s", **terms)
    net.change("s", priority=3)
    for _ in range(2):
        net.answer("s", "wan", 2, "failed", detail="No.")
    net.probe("wan/a", [2] * 200, load_mbps=50)
    assert [found["id"] for found in net.slices(at_risk=True, include_booked=True)] == ["s"]
    net.answer("s", "wan", 2)
    net.answer("s", "wan", 2, "failed")
    assert not net.change("s", priority=4).json()["at_risk"]
    told = ["changed", "at_risk", "recovered", "at_risk", "changed", "recovered"]
    assert net.story("s", include_booked=True)[1:] == told
    assert at_risk_count(net) == 0


def test_a_failure_of_an_older_revision_does_not_count(server):
    net = uplinks(server)
    promise(net, "s", movable=True)
    net.change("s", load_mbps=5)
    net.answer("s", "wan", 1, "failed", block="b")
    assert (net.slice("s")["at_risk"], net.story("s")) == (False, ["placed", "changed"])


def test_a_protected_slice_keeps_the_block_that_did_not_fail(server):
    net = uplinks(server)
    assert route_of(promise(net, "s", protection="always", movable=True)) == {"a", "b"}
    net.answer("s", "wan", 1, "failed", block="b")
    assert route_of(net.slice("s")) == {"a", "c"}


def test_answers_and_selectors_outlive_a_snapshot(server):
    net, copy = uplinks(server, names="ab"), Net(server.http, uuid.uuid4().hex)
    promise(net, "s", movable=True, match=MATCH)
    for revision in (1, 2):
        net.answer("s", "wan", revision, "failed", detail="Nö.")
        before = net.slice("s")
    assert copy.put("/snapshot", net.get("/snapshot").json()).status_code == 201
    assert (copy.slice("s"), at_risk_count(copy)) == (before, 1)
    copy.release("s")
    assert at_risk_count(copy) == 0
