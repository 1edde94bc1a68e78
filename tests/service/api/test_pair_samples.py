"""The account of a slice on two chains, and what its samples teach."""

import time

import numpy as np
import pytest

from slicewise import limits
from tests.calls import Net, network_of, problem

LOST = None


@pytest.fixture
def net(server):
    net = server.network(network_of("rpts", wan={"a": {}, "b": {}}, core={"only": {}}))
    assert net.place(1, 20, id="s", protection="always").status_code == 201
    return net


def tell(net, *readings):
    """Send (block, latency) reports on the slice. Return its samples and misses."""
    reports = [
        {"slice_id": "s", "domain": "core" if block == "only" else "wan", "block": block}
        | ({"lost": True} if ms is LOST else {"latency_ms": ms})
        for block, ms in readings
    ]
    assert net.report(*reports).json()["accepted"] == len(reports)
    sla = net.slice("s")["sla"]
    return sla["samples"], sla["misses"]


@pytest.mark.parametrize(
    ("a_ms", "b_ms", "core_ms", "misses"),
    [
        (5, 6, 1, 0),
        (LOST, 6, 1, 0),
        (5, 99, 1, 0),
        (99, LOST, 1, 3),
        (5, 6, 16, 3),
        (5, 6, LOST, 3),
    ],
)
def test_a_sample_is_a_miss_only_if_both_copies_miss(net, a_ms, b_ms, core_ms, misses):
    assert tell(net, *[("a", a_ms), ("b", b_ms), ("only", core_ms)] * 3) == (3, misses)


def test_the_slice_shows_each_chains_reports_and_the_first_copy(net):
    tell(net, ("a", 7), ("b", 4), ("only", 1))
    found = net.slice("s")
    shown = {hop["block"]: hop["reported_ms"] for hop in found["chain"] + found["backup_chain"]}
    assert (shown, found["delivered_ms"]) == ({"a": 7, "b": 4, "only": 1}, 5)
    assert [hop["reported_ms"] for hop in net.events()[0]["slice"]["backup_chain"]] == [None] * 2


def test_a_report_must_name_its_block_unless_that_is_shared(net):
    report = {"slice_id": "s", "latency_ms": 1}
    [rejection] = net.report(report | {"domain": "wan"}, report | {"domain": "core"}).json()[
        "rejected"
    ]
    assert (rejection["index"], "name the `block`" in rejection["detail"]) == (0, True)


@pytest.fixture
def uplinks(server):
    net = server.network(network_of("rpts", wan={"a": {}, "b": {}}))
    net.place(1, 20, id="s", protection="always")
    return net


def test_one_chains_batch_is_paired_with_the_others_even_across_a_snapshot(uplinks):
    assert tell(uplinks, *[("a", 99), ("a", LOST), ("a", 1)] * 2) == (2, 0)
    copy = Net(uplinks.http, f"{uplinks.name}-copy")
    assert copy.put("/snapshot", uplinks.get("/snapshot").json()).status_code == 201
    for net in (uplinks, copy):
        assert tell(net, *[("b", 1), ("b", 99), ("b", 99)] * 2) == (6, 2)


def test_the_losses_of_a_chain_that_is_down_are_no_misses(uplinks):
    assert tell(uplinks, *[("a", LOST)] * (2 * limits.UNPAIRED_SAMPLES)) == (0, 0)
    assert tell(uplinks, ("b", 1), ("b", 99)) == (2, 1)


def test_misses_count_alone_once_the_other_chain_has_plainly_gone_quiet(uplinks):
    most = limits.UNPAIRED_SAMPLES
    assert tell(uplinks, *[("a", 99)] * (most + 1)) == (most, most)
    time.sleep(2.1)
    assert tell(uplinks, ("a", 1)) == (most + 2, most + 1)


def correlated_ms(correlation, count, rng):
    shared, own = rng.normal(size=(count, 1)), rng.normal(size=(count, 2))
    return 2 + 2 * np.exp((correlation**0.5 * shared + (1 - correlation) ** 0.5 * own) / 2)


@pytest.mark.parametrize("by_domain", [False, True])
@pytest.mark.parametrize(
    "seed", [100, *(pytest.param(n, marks=pytest.mark.slow) for n in (101, 102))]
)
def test_the_offer_for_links_that_fail_together_truly_holds(server, seed, by_domain):
    net, rng = (
        server.network(network_of("measured", wan={"a": {}, "b": {}})),
        np.random.default_rng(seed),
    )
    net.place(0, 1000, id="s", protection="always")
    for rows in np.split(correlated_ms(0.8, 4000, rng), 4):
        reports = []
        for row in rows.tolist():
            hops = [
                {"domain": "wan", "block": b, "latency_ms": ms}
                for b, ms in zip("ab", row, strict=True)
            ]
            whole = [*hops, {"slice_id": "s", "latency_ms": min(row)}]
            reports += [hop | {"slice_id": "s"} for hop in hops] if by_domain else whole
        net.report(*reports)
    refusal = net.place(0, 1, reliability=0.99, protection="always")
    offer_ms = problem(refusal, 409, "cannot_promise")["lowest_latency_ms"]
    holds = np.mean(correlated_ms(0.8, 500_000, rng).min(axis=1) <= offer_ms)
    assert 0.987 <= holds <= 0.996


def test_a_pairs_samples_put_its_promise_at_risk_and_no_single_chains(server):
    net = server.network(network_of("measured", wan={"a": {}, "b": {}}))
    for name in "ab":
        net.probe(f"wan/{name}", np.random.default_rng(0).uniform(1, 2, 300), load_mbps=10)
    net.place(1, 20, id="pair", reliability=0.95, protection="always")
    net.place(1, 20, id="one", reliability=0.95)
    net.deliver("pair", [99] * 30)
    assert [found["at_risk"] for found in net.slices()] == [True, False]
