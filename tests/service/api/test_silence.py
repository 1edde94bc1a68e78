"""Promises through blocks that have stopped reporting."""

import time

import pytest

from tests.calls import ago, chain_of, problem
from tests.factory import FIBRE, LTE, document, factory, teach
from tests.harness import serving, wait_for


@pytest.mark.slow
def test_a_promise_through_a_silent_block_carries_a_caveat_until_the_block_reports(tmp_path):
    with serving(tmp_path, "--silence-s", 3) as server:
        net = factory(server)
        net.place(1, 30, reliability=0.9, id="old")
        [caveat] = wait_for(lambda: net.slice("old")["caveats"])
        assert "wan/fibre has been silent since" in caveat
        assert net.place(1, 30, reliability=0.9).json()["caveats"] == [caveat]
        assert net.place(1, 30).json()["caveats"] == []
        teach(net, FIBRE, 1)
        assert net.slice("old")["caveats"] == []


@pytest.mark.slow
def test_a_down_block_that_has_been_silent_is_tried_by_one_slice(tmp_path):
    with serving(tmp_path, "--silence-s", 2) as server:
        net = factory(server)
        net.lose(FIBRE, 10)
        net.declare(LTE, "down")
        net.declare(LTE, "up")
        time.sleep(2.1)
        assert chain_of(net.place(1, 30, reliability=0.9)) == ["lte"]
        assert [chain_of(net.place(1, 30)) for _ in range(2)] == [["fibre"], ["lte"]]
        net.declare(FIBRE, "down")
        time.sleep(2.1)
        assert chain_of(net.place(1, 30)) == ["lte"]


@pytest.mark.parametrize("kind", ["rpts", "measured"])
def test_a_block_with_no_report_within_the_networks_limit_backs_no_new_promise(server, kind):
    net = server.network(document(kind))
    for key in (FIBRE, LTE):
        teach(net, key, 300, measured_at=ago(hours=2))
    net.place(1, 30, reliability=0.9, id="old")
    assert "max_report_age_s" not in net.get().json()
    net.put("", document(kind, max_report_age_s=3600))
    refusal = problem(net.place(1, 30, reliability=0.9), 409, "cannot_promise")
    assert (len(refusal["silent_blocks"]), "max_report_age_s" in refusal["detail"]) == (2, True)
    assert net.place(1, 30).status_code == 201
    assert not net.change("old", latency_ms=40).json()["at_risk"]
    teach(net, LTE, 1)
    assert chain_of(net.place(1, 30, reliability=0.9)) == ["lte"]
