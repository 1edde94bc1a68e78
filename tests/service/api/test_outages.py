"""When a block is down, and what that does to the promises through it."""

import time
import uuid
from datetime import UTC, datetime

import numpy as np
import pytest

from slicewise.client import Client
from tests.calls import Net, ago, ahead, chain_of, network_document, problem
from tests.factory import FIBRE, LTE, document, factory, is_down, on_the_fibre, teach
from tests.learners import KINDS


def block_events(net, **params):
    events = net.events(include_blocks=True, **params)
    return [(e["type"], e["block"], e["reason"]) for e in events if e["slice"] is None]


def histogram(answered, lost):
    counts = {"bounds_ms": [1], "counts": [answered, 0], "lost": lost}
    return {"domain": "wan", "block": "fibre", "histogram": counts, "load_mbps": 10}


def chance(net, latency_ms=500):
    """The fibre's chance of a loose target, or 0 if the LTE link is offered."""
    reply = net.place(1, latency_ms, reliability=0.01, dry_run=True).json()
    return reply["p_meet"] if chain_of(reply) == ["fibre"] else 0


@pytest.mark.parametrize("kind", KINDS)
def test_a_run_of_losses_takes_a_block_down_and_a_run_of_answers_brings_it_up(server, kind):
    net, before = factory(server, kind), datetime.now(UTC).timestamp()
    net.lose(FIBRE, 7)
    assert not is_down(net)
    net.lose(FIBRE, 1)
    assert (net.get("/blocks").json()["blocks_down"], list(net.blocks(down=True))) == (1, [FIBRE])
    net.lose(FIBRE, 92)
    fibre = net.blocks()[FIBRE]
    assert (fibre["recent_loss"], fibre["lost"], fibre["reports"]) == (1, 100, 400)
    assert datetime.fromisoformat(fibre["down_since"]).timestamp() == pytest.approx(before, abs=30)
    teach(net, FIBRE, 19)
    assert is_down(net)
    teach(net, FIBRE, 1)
    fibre = net.blocks()[FIBRE]
    assert (fibre["down"], fibre["down_since"], fibre["recent_loss"]) == (False, None, 0.8)
    assert (fibre["misfit"], chance(net) > 0.99) == (False, True)
    assert block_events(net) == [
        ("block_down", "fibre", "reports"),
        ("block_up", "fibre", "reports"),
    ]
    assert net.events() == []


@pytest.mark.parametrize("share", [0.05, 0.3, 0.6])
def test_a_lossy_block_is_not_down_until_it_is_cut(server, share):
    net, rng = factory(server), np.random.default_rng(0)
    probe = {"domain": "wan", "block": "fibre"}
    readings = [{"lost": True} if lost else {"latency_ms": 1} for lost in rng.random(4000) < share]
    net.report(*(probe | reading for reading in readings))
    assert block_events(net) == []
    assert net.blocks()[FIBRE]["recent_loss"] == pytest.approx(share, abs=0.15)
    net.lose(FIBRE, 10 if share < 0.1 else 50)
    assert is_down(net)


def test_the_hold_down_doubles_for_a_block_that_keeps_failing(server):
    net = factory(server)
    for hold_down in (20, 40, 80, 160, 320, 640, 640):
        net.lose(FIBRE, 10)
        teach(net, FIBRE, hold_down - 1)
        assert is_down(net)
        teach(net, FIBRE, 1)
        assert not is_down(net)


def test_a_stray_loss_only_delays_a_recovery_and_a_run_of_them_starts_it_over(server):
    net = factory(server)
    net.lose(FIBRE, 10)
    for losses, answers_needed in ((0, 15), (1, 8)):
        net.lose(FIBRE, losses) if losses else None
        teach(net, FIBRE, answers_needed)
        assert is_down(net)
    teach(net, FIBRE, 1)
    assert not is_down(net)
    for _ in range(2):
        net.lose(FIBRE, 8)
        teach(net, FIBRE, 39)
    assert is_down(net)


def test_histograms_show_an_outage_too_and_leave_no_trace_of_it(server):
    net = factory(server)
    healthy = chance(net)
    net.report(histogram(30, 15))
    assert not is_down(net)
    net.report(histogram(0, 45))
    assert (is_down(net), net.blocks()[FIBRE]["recent_loss"]) == (True, 0.6)
    net.report(histogram(40, 5))
    fibre = net.blocks()[FIBRE]
    assert (fibre["down"], fibre["lost"], fibre["reports"]) == (False, 65, 435)
    assert chance(net) == pytest.approx(healthy, abs=0.002)


def test_a_second_reporters_batch_for_the_same_time_is_no_second_outage(server):
    net = factory(server)
    batch = [
        {"domain": "wan", "block": "fibre", "measured_at": ago(seconds=90 - second)}
        | ({"lost": True} if second >= 40 else {"latency_ms": 1})
        for second in range(60)
    ]
    net.report(*batch, *batch)
    assert block_events(net) == [("block_down", "fibre", "reports")]


def test_history_takes_no_block_down_but_its_outages_count(server):
    net, old = factory(server), {"measured_at": ago(days=2)}
    net.lose(FIBRE, 100, **old)
    assert (block_events(net), chance(net) > 0.99) == ([], True)
    teach(net, FIBRE, 900, **old)
    net.lose(FIBRE, 100, **old)
    assert (is_down(net), net.blocks()[FIBRE]["outage_risk"]) == (False, 0.1)
    net.lose(FIBRE, 10)
    teach(net, FIBRE, 500, **old)
    assert is_down(net)


def test_a_reporter_that_is_always_late_shows_one_outage_all_the_same(server):
    net = server.network(document())
    teach(net, FIBRE, 300, measured_at=ago(seconds=200))
    for seconds in (170, 71):
        net.lose(FIBRE, 50, measured_at=ago(seconds=seconds))
        assert is_down(net)
    teach(net, FIBRE, 20)
    assert chance(net) > 0.99


def test_an_outage_that_begins_within_a_large_histogram_is_forgiven(server):
    net = factory(server)
    for answered, lost in [*[(1000, 0)] * 20, (500, 500), (0, 1000), (500, 500), (1000, 0)]:
        net.report(histogram(answered, lost))
    assert chance(net) > 0.999


def test_an_outage_does_not_erase_what_slices_have_shown_about_their_chain(server):
    net = factory(server)
    net.place(1, 30, reliability=0.9, id="s")
    net.deliver("s", [100] * 100)
    net.lose(FIBRE, 10)
    net.declare(FIBRE, "up", forget=True)
    assert net.story("s") == ["placed", "at_risk"]


def test_a_declared_outage_does_not_reach_back_to_a_stray_loss(server):
    net = factory(server)
    net.lose(FIBRE, 1)
    time.sleep(0.02)
    down_since = net.declare(FIBRE, "down").json()["down_since"]
    assert down_since == net.events(include_blocks=True)[0]["at"]


@pytest.mark.parametrize(("is_probed", "wanted"), [(True, []), (False, [200, 401])])
@pytest.mark.slow
def test_trials_spare_a_probed_block_and_get_rarer_while_unheard(server, is_probed, wanted):
    net = factory(server, "rpts")
    on_the_fibre(net, "first")
    source = {"block": "fibre"} if is_probed else {"slice_id": "first"}
    net.report(*[{"domain": "wan", "lost": True} | source] * 10)
    count = 210 if is_probed else 610
    assert [n for n in range(count) if chain_of(net.place(0, 20)) == ["fibre"]] == wanted


def test_a_declared_outage_lasts_until_it_is_declared_over(server):
    net, client = factory(server), Client(server.url)
    for _ in range(2):
        status = client.down(net.name, "wan", "fibre")
        assert (status.down, status.declared_down) == (True, True)
    teach(net, FIBRE, 1000)
    assert is_down(net)
    for _ in range(2):
        assert not client.up(net.name, "wan", "fibre").down
    events = client.events(net.name, include_blocks=True).events
    assert [(e.type, e.domain, e.block, e.reason) for e in events] == [
        (kind, "wan", "fibre", "declared") for kind in ("block_down", "block_up")
    ]
    assert "fibre" in problem(net.declare("wan/fiber", "down"), 404, "unknown_block")["detail"]


@pytest.mark.parametrize("kind", KINDS)
def test_no_promise_is_made_through_a_block_that_is_down(server, kind):
    net = factory(server, kind, lte_ms=9)
    net.place(1, 8, reliability=0.9, id="held")
    net.place(1, 8, reliability=0.9, id="booked", starts_at=ahead(hours=1))
    net.declare(FIBRE, "down")
    for reply in (net.place(1, 8, reliability=0.9), net.change("held", reliability=0.95)):
        refusal = problem(reply, 409, "cannot_promise")
        assert refusal["down_blocks"] == [{"domain": "wan", "block": "fibre"}]
        assert "wan/fibre is down" in refusal["detail"]
    explained = net.place(1, 99, reliability=0.9, explain=True).json()
    assert (chain_of(explained), explained["caveats"]) == (["lte"], [])
    assert explained["explanation"]["ruled_out"][0]["condition"] == "down"
    for slice_id in ("held", "booked"):
        found = net.slice(slice_id)
        assert (found["at_risk"], found["p_meet_now"], found["at_risk_blocks"]) == (
            True,
            0,
            [FIBRE],
        )
        assert (found["down"], "wan/fibre is down" in found["caveats"][0]) == (
            slice_id == "held",
            True,
        )
    net.declare(FIBRE, "up")
    assert net.story("held") == ["placed", "at_risk", "recovered"]
    assert not net.slice("booked")["at_risk"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_slice_with_no_promise_gets_a_down_block_only_if_nothing_else_fits(server, kind):
    net = server.network(network_document(kind, capacity_mbps=100))
    for key in ("ran/a", "core/a"):
        net.lose(key, 10)
    assert {tuple(chain_of(net.place(5))) for _ in range(20)} == {("b", "b")}
    placed = net.place(5).json()
    assert (chain_of(placed), placed["down"], len(placed["caveats"])) == (["a", "a"], True, 2)
    net.put("", net.get().json() | {"domains": with_more_room(net, "core")})
    assert {tuple(chain_of(net.place(5))) for _ in range(10)} == {("a", "b")}


def with_more_room(net, name):
    domains = net.get().json()["domains"]
    for domain in domains:
        for block in domain["blocks"] if domain["name"] == name else ():
            block["capacity_mbps"] = 1000
    return domains


@pytest.mark.parametrize("kind", ["rpts", "measured"])
@pytest.mark.slow
def test_a_block_that_nobody_probes_is_tried_again_and_comes_back(server, kind):
    net = factory(server, kind)
    on_the_fibre(net, "first")
    net.report(*[{"slice_id": "first", "domain": "wan", "lost": True}] * 10)
    trials = []
    for number in range(425):
        placed = net.place(0, 20).json()
        if chain_of(placed) == ["fibre"] and placed["caveats"]:
            trials.append(number)
            reading = {"lost": True} if len(trials) == 1 else {"latency_ms": 1}
            net.report({"slice_id": placed["id"], "domain": "wan"} | reading)
    assert (trials, is_down(net)) == ([200, *range(401, 421)], False)


@pytest.mark.parametrize("reliability", [0.9, 0.99, 0.999])
@pytest.mark.slow
def test_a_first_outage_is_forgiven_and_stays_forgiven(server, reliability):
    net = factory(server, count=15_000, lte_ms=None)
    net.place(1, 15, reliability=reliability, id="s")
    net.report(*[{"slice_id": "s", "lost": True}] * 30)
    net.lose(FIBRE, 100)
    net.report(*[{"slice_id": "s", "lost": True}] * 30)
    teach(net, FIBRE, 20)
    assert not net.slice("s")["at_risk"]
    for _ in range(16):
        teach(net, FIBRE, 500)
    assert net.story("s") == ["placed", "at_risk", "recovered"]


@pytest.mark.parametrize("kind", ["rpts", "measured"])
def test_outages_that_come_back_count_until_the_cause_is_repaired(server, kind):
    net = factory(server, kind, count=5000, lte={"enabled": False})
    for _ in range(2):
        net.lose(FIBRE, 100)
        teach(net, FIBRE, 950)
    assert net.blocks()[FIBRE]["outage_risk"] == 0.05  # 100 of the 2,000 since the first ended
    assert chance(net) == pytest.approx(0.95, abs=0.001)
    net.declare(FIBRE, "up")
    problem(net.place(1, 50, reliability=0.999), 409, "cannot_promise")
    assert net.declare(FIBRE, "up", forget=True).json()["outage_risk"] == 0
    assert net.place(1, 50, reliability=0.999).status_code == 201


def test_repeated_outages_are_forgotten_after_a_long_calm(server):
    net = factory(server)
    for calm in (50, 9999):
        net.lose(FIBRE, 10)
        teach(net, FIBRE, calm)
    assert net.blocks()[FIBRE]["outage_risk"] == pytest.approx(0.001, rel=0.05)
    teach(net, FIBRE, 1)
    assert net.blocks()[FIBRE]["outage_risk"] == 0


def test_a_repair_leaves_ordinary_losses_in_the_forecast(server):
    net = factory(server)
    net.report(*[histogram(19, 1)] * 100)
    net.lose(FIBRE, 20)
    net.declare(FIBRE, "up", forget=True)
    assert chance(net) == pytest.approx(0.95, abs=0.01)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("report", [{"domain": "wan", "block": "fibre"}, {"slice_id": "s0"}])
def test_one_loss_changes_nothing(server, kind, report):
    net = factory(server, kind, count=15_000 if kind == "measured" else 2000)
    terms = {"load_mbps": 0.1, "reliability": 0.999, "movable": True}
    lowest_ms = net.place(latency_ms=1, **terms).json()["lowest_latency_ms"]
    for number in range(20):
        net.place(latency_ms=lowest_ms * (1.01 + number / 20), id=f"s{number}", **terms)
    net.change("s0", movable=False)  # its own SLA is then missed, which is a cause to move
    net.report(report | {"lost": True})
    assert {event["type"] for event in net.events(include_blocks=True)} == {"placed", "changed"}


def test_a_snapshot_keeps_an_outage_and_the_ones_before(server):
    net = factory(server)
    net.place(1, 30, reliability=0.9, id="fixed")
    net.place(1, 30, reliability=0.9, id="movable", movable=True)
    net.declare(LTE, "down")
    net.declare(LTE, "up")
    for answers in (30, 39):
        net.lose(FIBRE, 10)
        teach(net, FIBRE, answers)
    snapshot, copy = net.get("/snapshot").json(), Net(server.http, uuid.uuid4().hex)
    assert copy.put("/snapshot", snapshot).status_code == 201
    assert copy.blocks() == net.blocks()
    for name, value in copy.get("/snapshot").json().items():
        assert value == snapshot[name], name
    assert block_events(copy) == [("block_down", "fibre", "reports")]
    assert copy.slice("fixed")["sla"]["outage_s"] >= snapshot["slices"][0]["outage_ms"] / 1000
    teach(copy, FIBRE, 1)
    assert not is_down(copy)
    copy.declare(FIBRE, "up", forget=True)
    assert chain_of(copy.slice("movable")) == ["fibre"]


def test_removing_a_block_ends_its_outage(server):
    net = factory(server)
    net.declare(LTE, "down")
    smaller = document()
    del smaller["domains"][0]["blocks"][1]
    net.put("", smaller)
    assert net.get("/blocks").json()["blocks_down"] == 0
    net.put("", document())
    assert not is_down(net, LTE)
