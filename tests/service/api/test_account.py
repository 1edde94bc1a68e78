"""A slice's account, and the watch on its promise."""

import uuid

import numpy as np
import pytest

from tests.calls import Net, ago, network_document, problem
from tests.learners import EXPONENTIAL_KINDS, KINDS


def taught(server, kind, **document):
    """Every block has exponential latency with a mean of 2 ms, which suits every learner."""
    net = server.network(network_document(kind, **{"blocks": ["a"], **document}))
    for number, key in enumerate(net.blocks()):
        net.probe(key, np.random.default_rng(number).exponential(2, 400), load_mbps=10)
    return net


def test_a_sample_is_an_end_to_end_report_or_one_from_every_domain(net):
    assert net.place(id="s", reliability=0.5).json()["sla"] == {
        "samples": 0,
        "misses": 0,
        "met": None,
        "outage_s": 0,
    }
    whole = {"slice_id": "s", "latency_ms": 20, "id": "once"}
    assert net.report(whole, whole, {"slice_id": "s", "lost": True}).json()["duplicates"] == 1
    assert net.slice("s")["sla"] == {"samples": 2, "misses": 1, "met": True, "outage_s": 0}
    assert sum(block["reports"] for block in net.blocks().values()) == 0

    net.deliver("s", [1, 15], domain="ran")
    assert net.slice("s")["sla"]["samples"] == 2
    net.deliver("s", [6], domain="core")
    assert net.slice("s")["sla"] == {"samples": 3, "misses": 2, "met": False, "outage_s": 0}
    net.change("s", reliability=None)
    assert net.slice("s")["sla"]["met"] is None
    assert "Domain is required" in net.report(whole | {"block": "a"}).json()["detail"]


def test_a_share_that_equals_the_reliability_meets_it(net):
    net.place(1, 90, id="s", reliability=0.95)
    net.deliver("s", [1] * 57 + [91] * 3)
    assert net.slice("s")["sla"] == {"samples": 60, "misses": 3, "met": True, "outage_s": 0}


def test_every_event_shows_the_slice_as_it_was_then(net):
    replies = [net.place(id="s")]
    net.deliver("s", [1, 99])
    replies.append(net.change("s", load_mbps=30))
    net.deliver("s", [1], domain="ran")
    replies.append(net.move("s"))
    net.deliver("s", [99])
    net.release("s")
    replies.append(net.get("/slices/s"))
    net.deliver("s", [99])
    net.deliver("s", [2], domain="core")
    assert [event["slice"] for event in net.events()] == [reply.json() for reply in replies]
    assert net.slice("s")["sla"]["samples"] == 4


@pytest.mark.parametrize("kind", KINDS)
def test_a_promise_is_watched_and_the_block_to_blame_is_named(server, kind):
    net = taught(server, kind)
    placed = net.place(10, 25, reliability=0.95, id="s").json()
    assert (placed["p_meet_now"], placed["caveats"]) == (placed["p_meet"], [])
    net.probe("core/a", np.random.default_rng(9).exponential(18, 600))
    found = net.slice("s")
    assert (found["at_risk"], found["at_risk_blocks"]) == (True, ["core/a"])
    assert found["p_meet_now"] < 0.95 < found["p_meet"] == placed["p_meet"]
    ran, core = found["chain"]
    assert ran["predicted_now_ms"] == ran["predicted_ms"]
    assert core["predicted_now_ms"] > 2 * core["predicted_ms"] or kind == "pts"
    assert net.story("s") == ["placed", "at_risk"]
    assert net.events()[-1]["slice"]["at_risk_blocks"] == ["core/a"]
    assert net.change("s", movable=True).json() == found | {"movable": True, "revision": 2}


def test_a_loss_is_not_forgotten_while_its_sample_waits_for_another_domain(net):
    net.place(id="s")
    net.report({"slice_id": "s", "domain": "ran", "lost": True})
    for _ in range(2):
        for domain in ("ran", "core"):
            net.deliver("s", [1], domain=domain)
    assert net.slice("s")["sla"] == {"samples": 3, "misses": 1, "met": None, "outage_s": 0}


@pytest.mark.parametrize(
    ("reports", "samples", "misses"),
    [
        ("rtc" * 100 + "T" * 100 + "rtc" * 10, 210, 100),
        ("rtc" * 100 + "C" * 100 + "rtc" * 10, 210, 100),
        ("rT" * 50 + "rtc", 51, 50),
        ("RTC" * 50 + "rtc", 51, 50),
        ("R" * 50 + "T" * 50 + "C" * 49 + "rtc", 51, 50),
        ("rRr" + "tTt" + "cCc", 2, 1),
        ("Rtc" + "rTc" + "rtC" + "rTC" + "rtc", 5, 4),
    ],
    ids=["quiet", "last", "one quiet", "together", "in batches", "within batches", "in turn"],
)
def test_a_loss_is_one_miss_however_many_domains_report_it(server, reports, samples, misses):
    """Each letter is a report from that domain, and a capital is a loss."""
    net = server.network(network_document(domains="rtc"))
    net.place(id="s", reliability=0.01)
    readings = {True: {"lost": True}, False: {"latency_ms": 1}}
    net.report(*({"slice_id": "s", "domain": r.lower()} | readings[r.isupper()] for r in reports))
    sla = net.slice("s")["sla"]
    assert (sla["samples"], sla["misses"]) == (samples, misses)


@pytest.mark.parametrize("kind", ["rpts", "measured"])
def test_a_promise_that_has_fallen_can_still_be_moved_to_a_chain_no_worse(server, kind):
    net = taught(server, kind, blocks=["a", "b"])
    net.place(10, 25, reliability=0.9, id="s")
    for key in ("core/a", "core/b"):
        net.probe(key, np.linspace(200, 201, 150))
    assert (net.move("s").json()["moves"], net.slice("s")["at_risk"]) == (1, True)


@pytest.mark.parametrize("kind", KINDS)
def test_end_to_end_reports_correct_the_blocks_until_they_agree_again(server, kind):
    net, rng = taught(server, kind), np.random.default_rng(3)
    net.place(10, 25, reliability=0.95, id="s")
    net.deliver("s", rng.gamma(2, 2, 300))
    assert not net.slice("s")["at_risk"]
    net.deliver("s", 60 + rng.gamma(2, 2, 30))
    assert (net.slice("s")["p_meet_now"] < 0.5, net.slice("s")["at_risk_blocks"]) == (True, [])

    copy = Net(server.http, uuid.uuid4().hex)
    copy.put("/snapshot", net.get("/snapshot").json())
    assert copy.slice("s") == net.slice("s")
    lowest_ms = problem(net.place(10, 25, reliability=0.95), 409, "cannot_promise")[
        "lowest_latency_ms"
    ]
    assert 60 < lowest_ms < 75
    assert net.place(10, lowest_ms, reliability=0.95, dry_run=True).status_code == 200

    net.deliver("s", rng.gamma(2, 2, 60))
    assert net.story("s") == ["placed", "at_risk", "recovered"]


def test_slices_that_report_in_step_are_one_witness(server):
    chances = []
    for count in (1, 10):
        net = taught(server, "measured")
        names = [net.place(0, 25).json()["id"] for _ in range(count)]
        for part in ([4], [4, 5, 30, 3], [2, 6, 4, 31]):
            for name in names:
                net.deliver(name, part)
        chances.append(net.slice(names[0])["p_meet_now"])
    assert chances[1] == pytest.approx(chances[0], abs=0.03)
    assert chances[0] < 0.99


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("other", ["released", "silent", "in step"])
def test_another_slices_good_samples_do_not_hide_a_slices_misses(server, kind, other):
    net = taught(server, kind)
    for name in "ab":
        net.place(0, 25, reliability=0.9, id=name)
    net.deliver("a", [4])
    net.deliver("b", [4] * 1000)
    if other == "released":
        net.release("b")
    for _ in range(3):
        if other == "in step":
            net.deliver("b", [4] * 20)
        net.deliver("a", [60] * 20)
    if other == "in step":
        net.report(*[{"slice_id": n, "latency_ms": ms} for n, ms in (("b", 4), ("a", 60))] * 200)
    assert (net.slice("a")["at_risk"], net.slice("a")["p_meet_now"] < 0.9) == (True, True)
    problem(net.place(0, 25, reliability=0.9), 409, "cannot_promise")


def test_a_slice_that_is_far_behind_another_still_teaches_its_chain(server):
    """It misses too seldom to count as being in trouble."""
    net = taught(server, "measured")
    for name in "ab":
        net.place(0, 25, reliability=0.95, id=name)
    net.deliver("a", [4])
    net.deliver("b", [4] * 1000)
    net.deliver("a", [4, 4, 4, 60] * 225)
    assert net.slice("a")["at_risk"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("reliability", [0.9875, 0.95, 0.8149])
def test_the_lowest_target_on_offer_holds_until_a_report_says_otherwise(server, kind, reliability):
    net = taught(server, kind)
    offer_ms = net.place(10, 0.01, reliability=reliability).json()["lowest_latency_ms"]
    assert net.place(10, offer_ms, reliability=reliability, id="s").status_code == 201
    assert net.story("s") == ["placed"]
    problem(net.place(10, 0.99 * offer_ms, reliability=reliability), 409, "cannot_promise")


def test_a_promise_that_hovers_at_its_edge_does_not_fall(server):
    net, rng = taught(server, "measured", domains=["ran"]), np.random.default_rng(5)
    net.probe("ran/a", rng.exponential(2, 3000), load_mbps=10)
    edge_ms = net.place(0, 0.01, reliability=0.9).json()["lowest_latency_ms"]
    net.place(0, edge_ms, reliability=0.9, id="s")
    holds = [True]
    for _ in range(60):
        net.probe("ran/a", rng.exponential(2, 100), load_mbps=10)
        holds.append(net.slice("s")["p_meet_now"] >= 0.9)
    assert np.count_nonzero(np.diff(holds)) >= 3
    assert net.story("s") == ["placed"]


@pytest.mark.parametrize("kind", EXPONENTIAL_KINDS)
def test_a_promise_on_no_reports_says_so_and_none_passes_through_a_misfit(server, kind):
    net = server.network(network_document(kind, blocks=["a"]))
    assert (
        "latency_scale_ms alone" in net.place(1, 50, reliability=0.95, id="s").json()["caveats"][0]
    )
    net.probe("ran/a", np.random.default_rng(0).normal(100, 5, 40))
    assert net.slice("s")["at_risk"]
    refusal = problem(net.place(1, 5000, reliability=0.5), 409, "cannot_promise")
    assert refusal["misfit_blocks"] == [{"domain": "ran", "block": "a"}]
    problem(net.change("s", latency_ms=5000, reliability=0.96), 409, "cannot_promise")
    assert net.place(1, 5000).status_code == 201


def test_only_the_promises_whose_own_load_is_too_much_are_at_risk(server):
    net, rng = server.network(network_document("adaptive", blocks=["a"])), np.random.default_rng(0)
    for name, load_mbps in {"light": 1, "heavy": 1000}.items():
        net.place(load_mbps, 55, reliability=0.95, id=name)
    for key in net.blocks():
        net.probe(key, rng.exponential(3, 200), load_mbps=1)
    for key in net.blocks():
        net.probe(key, rng.exponential(15, 300), load_mbps=1000)
    assert [found["id"] for found in net.slices(at_risk=True)] == ["heavy"]


@pytest.mark.parametrize("slow_by_minutes", [10, 50 * 365 * 24 * 60])
def test_a_slow_clock_does_not_make_a_slices_reports_history(server, slow_by_minutes):
    measured_at = ago(minutes=slow_by_minutes)
    net = taught(server, "measured", domains=["ran"])
    net.place(10, 10, reliability=0.95, id="s")
    net.deliver("s", np.linspace(50, 51, 30), domain="ran", measured_at=measured_at)
    assert net.slice("s")["at_risk"]
    assert net.blocks()["ran/a"]["stale"]
    assert net.blocks(load_mbps=10)["ran/a"]["estimates"][0]["mean_ms"] > 40
    net.probe("ran/a", [50])
    assert not net.blocks()["ran/a"]["stale"]


def test_an_import_of_history_is_not_a_slow_clock(net):
    old = {"domain": "ran", "block": "a", "latency_ms": 1, "measured_at": ago(days=3), "id": "file"}
    net.report(*(old | {"sequence": number} for number in range(1, 40)))
    assert not net.blocks()["ran/a"]["stale"]


@pytest.mark.parametrize("kind", ["measured", "rpts"])
def test_failed_probes_reported_as_zero_are_flagged_and_back_no_promise(server, kind):
    net, rng = taught(server, kind, domains=["ran"]), np.random.default_rng(0)
    net.place(10, 30, reliability=0.95, id="s")
    net.probe("ran/a", rng.exponential(2, 300) * (np.arange(300) % 5 > 0))
    assert '"lost": true' in net.blocks()["ran/a"]["misfit_message"]
    assert net.slice("s")["at_risk"]
    problem(net.place(10, 30, reliability=0.95), 409, "cannot_promise")


def test_the_zeros_of_a_coarse_clock_are_believed(server):
    net = server.network(network_document("measured", blocks=["a"], domains=["ran"]))
    net.probe("ran/a", np.random.default_rng(0).choice([0, 1, 1, 1, 2], 300))
    assert net.place(0, 5, reliability=0.95).status_code == 201


@pytest.mark.parametrize("reliability", [0.9, 0.99, 0.9999])
@pytest.mark.slow
def test_a_refusal_for_lack_of_evidence_gives_advice_that_can_be_followed(server, reliability):
    net, rng = server.network(network_document("measured", blocks=["a"])), np.random.default_rng(0)
    refusal = problem(net.place(200, 30, reliability=reliability), 409, "cannot_promise")
    assert len(refusal["probes"]) == 2
    for probes in refusal["probes"]:
        assert f"about {probes['count']:,} times at 200 Mbps" in refusal["detail"]
        key, latencies_ms = (
            f"{probes['domain']}/{probes['block']}",
            rng.normal(5, 0.2, probes["count"]),
        )
        for start in range(0, len(latencies_ms), 5000):
            net.probe(key, latencies_ms[start : start + 5000], load_mbps=probes["load_mbps"])
    assert net.place(200, 30, reliability=reliability).status_code == 201
