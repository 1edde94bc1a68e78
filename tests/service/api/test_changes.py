"""Changing and moving a slice on request."""

import time
import uuid
from collections import Counter
from datetime import UTC, datetime

import pytest

from tests.calls import Net, chain_of, network_document, problem
from tests.harness import in_parallel
from tests.learners import KINDS
from tests.service.api.test_promises import loaded_network


@pytest.mark.parametrize("kind", KINDS)
def test_a_change_is_whole_or_nothing_and_its_own_reservation_is_room(server, kind):
    net = server.network(network_document(kind, capacity_mbps=100))
    first = net.place(80, id="s")
    grown = net.change("s", load_mbps=90)
    assert (grown.json()["revision"], grown.headers["etag"], first.headers["etag"]) == (
        2,
        '"2"',
        '"1"',
    )
    assert (chain_of(grown), grown.json()["created_at"]) == (
        chain_of(first),
        first.json()["created_at"],
    )
    assert problem(net.change("s", load_mbps=101, ttl_s=5), 409, "no_capacity")["room_mbps"] == 100
    assert net.change("s", load_mbps=1, dry_run=True).json()["state"] == "dry_run"
    assert net.slice("s") == grown.json() == net.change("s", load_mbps=90).json()
    assert sorted(net.reserved_mbps().values()) == [0, 0, 90, 90]
    assert net.story("s") == ["placed", "changed"]


def test_the_first_request_is_still_a_repeat_after_changes_and_a_restore(server, net):
    net.place(10, id="s")
    for load_mbps in (20, 30):
        net.change("s", load_mbps=load_mbps)
    net.move("s")
    (copy := Net(server.http, uuid.uuid4().hex)).put("/snapshot", net.get("/snapshot").json())
    for each in (net, copy):
        assert each.place(10, id="s").json() == net.slice("s")
        problem(each.place(20, id="s"), 409, "id_conflict")


def test_a_change_takes_another_chain_only_if_the_slice_is_movable(server):
    net = server.network(network_document(blocks=["a"], domains=["ran"], capacity_mbps=100))
    net.place(80, id="s")
    document = net.get().json()
    document["domains"][0]["blocks"].append({"name": "b"})
    net.put("", document)
    assert "not movable" in problem(net.change("s", load_mbps=200), 409, "no_capacity")["detail"]
    assert chain_of(net.change("s", load_mbps=90, movable=True)) == ["a"]
    assert chain_of(net.change("s", load_mbps=200)) == ["b"]
    moved = net.events()[-1]
    assert (moved["reason"], moved["previous_chain"]) == (
        "changed",
        [{"domain": "ran", "block": "a"}],
    )
    assert net.reserved_mbps() == {"ran/a": 0, "ran/b": 200}


def test_a_ttl_counts_from_the_start_and_can_be_taken_away(net):
    placed = net.place(id="s", ttl_s=1000).json()
    assert net.change("s", ttl_s=None).json()["expires_at"] is None
    assert net.change("s", ttl_s=1000).json()["expires_at"] == placed["expires_at"]
    net.change("s", ttl_s=0.001)
    assert (net.story("s")[-1], set(net.reserved_mbps().values())) == ("expired", {0})
    for reply in (net.change("s", ttl_s=99), net.move("s")):
        problem(reply, 409, "slice_ended")


@pytest.mark.parametrize(
    "fields", [{"id": "t"}, {"load_mbps": None}, {"load_mbps": 1001}, {"movable": 1}]
)
def test_a_bad_change_is_refused_with_its_field(net, fields):
    net.place(id="s")
    assert (
        next(iter(fields)) in problem(net.change("s", **fields), 422, "invalid_request")["detail"]
    )
    problem(net.change("never", load_mbps=1), 404, "unknown_slice")


@pytest.mark.parametrize(
    ("tag", "status"),
    [('"1"', 200), ("*", 200), ('"7", "1"', 200), ('"2"', 412), ('W/"1"', 412), ("", 412)],
)
def test_if_match(net, tag, status):
    headers = {"If-Match": tag}
    paths = [net.place().headers["location"] for _ in range(3)]
    assert net.http.patch(paths[0], json={"load_mbps": 1}, headers=headers).status_code == status
    assert net.http.post(f"{paths[1]}/move", headers=headers).status_code == status
    assert net.http.delete(paths[2], headers=headers).status_code == {200: 204, 412: 412}[status]


@pytest.mark.slow
def test_of_many_callers_at_one_revision_one_wins_and_without_one_all_count(two_workers):
    net = two_workers.network()
    net.place(id="s")
    assert Counter(in_parallel(lambda _: net.move("s", 1).status_code, range(16))) == {
        200: 1,
        412: 15,
    }
    in_parallel(lambda number: net.change("s", load_mbps=100 + number), range(16))
    found = net.slice("s")
    assert (found["revision"], sum(net.reserved_mbps().values())) == (18, 2 * found["load_mbps"])


@pytest.mark.parametrize("kind", KINDS)
def test_a_move_takes_another_chain_or_is_refused(server, kind):
    net = server.network(network_document(kind, capacity_mbps=100))
    before = chain_of(net.place(60, id="s"))
    assert chain_of(net.move("s")) != before
    net.place(60)
    stuck = net.slice("s")
    problem(net.move("s"), 409, "no_capacity")
    assert net.slice("s") == stuck


def test_a_change_respects_other_promises_and_is_not_stopped_by_its_own(server):
    net = loaded_network(server, blocks=["a"])
    net.place(100, 16, reliability=0.95, id="s")  # holds up to about 290 Mbps
    net.place(10, 22, reliability=0.95, id="other")  # and this up to about 590
    assert problem(net.change("s", load_mbps=400), 409, "cannot_promise")["lowest_latency_ms"] > 18
    assert net.change("s", load_mbps=400, latency_ms=21).status_code == 200
    assert problem(net.change("s", load_mbps=700, latency_ms=99), 409, "cannot_promise")[
        "protects_promises"
    ]
    assert net.slices(at_risk=True) == []


def test_a_slice_at_risk_can_still_be_extended_shrunk_and_relaxed(server):
    net = loaded_network(server, blocks=["a"])
    net.place(100, 16, reliability=0.95, id="s")
    net.probe("ran/a", [30, 31] * 15)
    assert net.change("s", ttl_s=999).json()["at_risk"]
    assert net.change("s", load_mbps=50).json()["at_risk"]
    assert not net.change("s", latency_ms=99).json()["at_risk"]
    assert net.story("s") == ["placed", "at_risk", "changed", "changed", "changed", "recovered"]


def test_a_report_from_before_a_move_teaches_the_block_that_it_was_measured_on(server):
    net = server.network(network_document(domains=["ran"]))
    [old] = chain_of(net.place(id="s"))
    time.sleep(0.01)
    before = datetime.now(UTC).isoformat()
    time.sleep(0.01)
    [new] = chain_of(net.move("s"))
    net.deliver("s", [1], domain="ran", block=old)
    net.deliver("s", [1, 1], domain="ran", measured_at=before)
    assert net.slice("s")["delivered_ms"] is None
    net.deliver("s", [2], domain="ran")
    assert [net.blocks()[f"ran/{block}"]["reports"] for block in (old, new)] == [3, 1]
    assert (net.slice("s")["sla"]["samples"], net.slice("s")["delivered_ms"]) == (4, 2)

    for _ in range(3):
        net.move("s")
    assert (net.slice("s")["moves"], len(net.slice("s")["recent_moves"])) == (4, 3)
    too_old = net.report({"slice_id": "s", "latency_ms": 1, "measured_at": before})
    assert too_old.json()["rejected"][0]["code"] == "not_in_chain"
