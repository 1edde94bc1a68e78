"""Promises under the `measured` learner, over HTTP."""

import uuid

import numpy as np
import pytest

from tests.calls import Net, chain_of, network_document, problem
from tests.harness import in_parallel


def loaded_network(server, **document):
    """Every block's latency is 5 ms, and 1 ms more for each 100 Mbps that it carries."""
    net = server.network(network_document("measured", **document))
    rng = np.random.default_rng(0)
    for key in net.blocks():
        domain, block = key.split("/")
        net.report(
            *(
                {"domain": domain, "block": block, "load_mbps": load, "latency_ms": ms}
                for load in rng.uniform(0, 1000, 1500)
                for ms in [5 + load / 100 + rng.uniform(-0.1, 0.1)]
            )
        )
    return net


def test_a_new_network_gets_going_through_requests_without_a_promise(server):
    document = network_document("measured")
    del document["latency_scale_ms"]
    net = server.network(document)
    body = problem(net.place(1, 30, reliability=0.9), 409, "cannot_promise")
    assert (len(body["blocks_lacking_evidence"]), body["lowest_latency_ms"]) == (4, None)

    rng = np.random.default_rng(1)
    for number in range(80):
        assert net.place(1, 30, id=f"s{number}").json()["predicted_ms"] > 0
        hops = [{"domain": domain, "latency_ms": rng.uniform(4, 6)} for domain in ("ran", "core")]
        net.report(*(hop | {"slice_id": f"s{number}"} for hop in hops))
        net.release(f"s{number}")
    assert min(block["reports"] for block in net.blocks().values()) >= 10
    assert net.place(1, 30, reliability=0.9).status_code == 201


def test_latency_depends_on_reserved_plus_requested_load(server):
    net = loaded_network(server, blocks=["a"], domains=["ran"])
    assert net.place(200, 50).json()["predicted_ms"] == pytest.approx(7, abs=0.1)
    assert net.place(300, 50, id="s").json()["predicted_ms"] == pytest.approx(10, abs=0.1)
    body = problem(net.place(100, 10, reliability=0.95), 409, "cannot_promise")
    assert body["lowest_latency_ms"] == pytest.approx(11.1, abs=0.15)
    assert net.place(100, body["lowest_latency_ms"], reliability=0.95).status_code == 201


def test_no_slice_is_placed_that_would_break_a_promise(server):
    net = loaded_network(server, blocks=["a"])
    net.place(100, 16, reliability=0.95, id="promised")  # holds up to about 290 Mbps
    assert net.place(100, 99).status_code == 201
    assert problem(net.place(200, 99), 409, "no_capacity")["protects_promises"]
    assert (
        "break a promise"
        in problem(net.place(200, 99, reliability=0.9), 409, "cannot_promise")["detail"]
    )
    net.release("promised")
    assert net.place(200, 99).status_code == 201


def test_load_goes_around_a_promise(server):
    net = loaded_network(server)
    promised = chain_of(net.place(100, 12.5, reliability=0.95))
    for _ in range(3):
        assert not set(enumerate(chain_of(net.place(200, 99)))) & set(enumerate(promised))


def test_workers_together_do_not_break_a_promise(two_workers):
    net = loaded_network(two_workers, blocks=["a"])
    net.place(10, 16, reliability=0.95, id="promised")
    statuses = in_parallel(lambda _: net.place(10, 99).status_code, range(96), threads=32)
    assert set(statuses) == {201, 409}
    assert 250 <= net.reserved_mbps()["ran/a"] <= 300
    assert not net.get("/slices/promised").json()["at_risk"]


def test_each_fall_and_recovery_of_a_promise_shows_and_has_its_event(server):
    net = loaded_network(server, blocks=["a"], domains=["ran"])
    for name, target_ms in {"tight": 7, "tighter": 6.5, "loose": 40}.items():
        net.place(1, target_ms, reliability=0.9, id=name)
    rng = np.random.default_rng(2)

    def at_risk_after(level_ms, count):
        net.probe("ran/a", rng.normal(level_ms, 0.05, count))
        return [found["id"] for found in net.slices(at_risk=True)]

    assert at_risk_after(5, 20) == []
    assert at_risk_after(15, 20) == at_risk_after(15, 20) == ["tight", "tighter"]
    copy = Net(server.http, uuid.uuid4().hex)
    copy.put("/snapshot", net.get("/snapshot").json())
    assert copy.get("/blocks").json()["slices_at_risk"] == 2

    assert at_risk_after(5, 200) == []
    assert at_risk_after(15, 30) == ["tight", "tighter"]
    assert (
        net.story("tight") == net.story("tighter") == ["placed", "at_risk", "recovered", "at_risk"]
    )
    net.release("tight")
    assert net.get("/blocks").json()["slices_at_risk"] == 1


def test_a_hopeless_promise_neither_locks_the_network_nor_loses_all_protection(server):
    net = loaded_network(server, blocks=["a"])
    net.place(1, 12, reliability=0.9)
    net.probe("ran/a", np.linspace(50, 51, 30))
    assert net.place(50, 500).status_code == 201
    assert problem(net.place(600, 500), 409, "no_capacity")["protects_promises"]
