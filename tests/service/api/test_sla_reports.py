"""Reports by period, and the history that they are made from."""

import time

import numpy as np
import pytest

from tests.calls import ago, ahead, problem
from tests.factory import FIBRE, factory, on_the_fibre
from tests.guarded import guarding
from tests.harness import serving, wait_for
from tests.past import begun_earlier, day, restored, sla_rows

LOST = {"slice_id": "s", "lost": True}


def picked(rows, *names):
    return [tuple(row[name] for name in names) for row in rows]


@pytest.mark.parametrize("scale_ms", [0.003, 8, 40_000])
def test_counts_are_exact_and_percentiles_agree_with_numpy(net, scale_ms):
    latencies_ms = scale_ms * np.random.default_rng(1).lognormal(0, 1, 3000)
    net.place(1, 3 * scale_ms, id="s")
    for part in np.split(latencies_ms, 6):
        net.deliver("s", part)
    net.report(*[LOST] * 5)
    [row] = sla_rows(net)
    late = (latencies_ms > 3 * scale_ms).sum()
    assert picked([row], "samples", "misses", "lost", "met") == [(3005, late + 5, 5, None)]
    for percent in (50, 95, 99):
        exact_ms = np.percentile(latencies_ms, percent, method="inverted_cdf")
        assert row[f"p{percent}_ms"] == pytest.approx(exact_ms, rel=0.021)


def test_domains_reports_and_histograms_count_too(net):
    net.place(1, 20, id="s")
    net.deliver("s", [4], domain="ran")
    net.deliver("s", [5], domain="core")
    histogram = {"bounds_ms": [10, 30], "counts": [89, 7, 3], "lost": 1}
    assert net.report({"slice_id": "s", "histogram": histogram}).json()["accepted"] == 1
    [row] = sla_rows(net)
    assert picked([row], "samples", "misses", "lost", "p99_ms") == [(101, 11, 1, None)]
    assert (row["p50_ms"], row["p95_ms"]) == pytest.approx((10, 30), rel=0.021)


def test_a_later_change_never_erases_a_breach(server):
    net = factory(server)
    net.place(1, 20, reliability=0.9, id="s")
    net.deliver("s", [1] * 5 + [25] * 5)
    net.change("s", latency_ms=40)
    net.deliver("s", [25] * 200)
    net.change("s", load_mbps=0.5)
    net.move("s")
    net.deliver("s", [25])
    expected = [(20, 0.9, 10, 5, False), (40, 0.9, 201, 0, True)]
    assert (
        picked(sla_rows(net), "latency_ms", "reliability", "samples", "misses", "met") == expected
    )


def test_terms_that_return_share_one_row(net):
    net.place(1, 20, id="s")
    for latency_ms in (30, 20):
        net.deliver("s", [1])
        net.change("s", latency_ms=latency_ms)
    net.deliver("s", [1])
    assert picked(sla_rows(net), "latency_ms", "samples") == [(20, 2), (30, 1)]


def test_a_sample_counts_on_the_day_that_it_was_measured(net):
    net.place(1, 20, id="s")
    net.deliver("s", [1] * 3)
    net = begun_earlier(net, 40)
    net.deliver("s", [30] * 2, measured_at=ago(days=10))
    net.deliver("s", [1])
    periods = [(-41, -38), (-12, -8), (-30, -20), (-1, 2), (-50, 2)]
    counts = [picked(sla_rows(net, *period), "samples", "misses") for period in periods]
    assert counts == [[(3, 0)], [(2, 2)], [(0, 0)], [(1, 0)], [(6, 2)]]
    assert sla_rows(net, -50, -42) == sla_rows(net, 2, 5) == []


def test_an_outage_is_split_between_its_days_whether_or_not_it_has_ended(server):
    net = factory(server)
    on_the_fibre(net, "s", reliability=0.9)
    net.declare(FIBRE, "down")
    net = begun_earlier(net, 5)
    for state in ("down", "up"):
        net.declare(FIBRE, state)
        assert picked(sla_rows(net, -3, -1), "outage_s", "met") == [(2 * 86_400, False)]
    whole = sla_rows(net, -9)[0]["outage_s"]
    assert whole == pytest.approx(net.slice("s")["sla"]["outage_s"], abs=1)


@pytest.mark.parametrize("ending", ["release", "move", "change", "dry_run", "export"])
def test_an_outage_counts_once_whatever_happens_to_the_slice(server, ending):
    net = factory(server)
    on_the_fibre(net, "s")
    net.declare(FIBRE, "down")
    time.sleep(0.2)
    if ending == "export":
        net = restored(net, net.get("/snapshot").json())
    elif ending in ("change", "dry_run"):
        net.change("s", latency_ms=99, dry_run=ending == "dry_run")
    else:
        getattr(net, ending)("s")
    net.declare(FIBRE, "up")
    outage_s = net.slice("s")["sla"]["outage_s"]
    reported_s = sum(row["outage_s"] for row in sla_rows(net))
    assert outage_s >= 0.2
    assert reported_s == pytest.approx(outage_s, abs=0.1 if ending == "export" else 0.001)


def test_a_booking_has_no_row_until_it_starts(net):
    net.place(id="later", starts_at=ahead(hours=1))
    net.place(id="never", starts_at=ahead(hours=1))
    net.release("never")
    net.place(id="soon", starts_at=ahead(0.2))
    wait_for(lambda: net.slice("soon")["state"] == "active")
    assert picked(sla_rows(net), "slice_id") == [("soon",)]


@pytest.mark.parametrize("limit", [1, 2, 7])
def test_pages_hold_every_row_once(net, limit):
    for name in ("a", "a b", "ab", "é"):
        net.place(id=name)
        net.change(name, latency_ms=30)
        net.change(name, latency_ms=40)
    assert len(net.get("/sla", limit=limit).json()["rows"]) == limit
    expected = [(name, ms) for name in ("a", "a b", "ab", "é") for ms in (20, 30, 40)]
    assert picked(sla_rows(net, limit=limit), "slice_id", "latency_ms") == expected


@pytest.mark.parametrize(
    "query",
    [
        {"from": "2026-11-02", "to": "2026-11-02"},
        {"from": "2026-11-01T00:00:00Z"},
        {"to": "0001-01-01"},
        {"to": "2026-02-30"},
        {"after": "?!x"},
    ],
)
def test_a_bad_period_names_its_field(net, query):
    assert problem(net.get("/sla", **query), 422, "invalid_request")["fields"] == [*query][-1:]


def test_a_tenant_gets_its_own_rows_by_its_own_ids(tmp_path):
    with guarding(tmp_path) as guarded:
        net = guarded.network()
        acme, other = guarded.tenant(net, "acme"), guarded.tenant(net, "acme corp")
        for holder in (net, acme, other):
            holder.place(id="s")
            holder.place(id="t")
        assert picked(sla_rows(acme, limit=1), "slice_id") == [("s",), ("t",)]
        assert (len(sla_rows(net)), len(sla_rows(net, tenant="acme"))) == (6, 2)
        foreign = net.get("/sla", limit=1).json()["next"]
        assert {row["tenant"] for row in acme.get("/sla", after=foreign).json()["rows"]} == {"acme"}
        problem(acme.get("/sla", tenant="acme corp"), 403, "forbidden")
        problem(acme.get(f"/slices/{net.slices()[2]['id']}x/history"), 404, "unknown_slice")


def test_rows_survive_a_snapshot(net):
    net.place(id="s")
    net.deliver("s", [1, 50])
    net.change("s", latency_ms=5)
    net.release("s")
    snapshot = net.get("/snapshot")
    copy = restored(net, snapshot.json())
    assert sla_rows(copy) == sla_rows(net)
    assert copy.get("/snapshot").content == snapshot.content
    copy.place(id="t")
    assert len(sla_rows(copy)) == 3


@pytest.mark.parametrize("damage", ["twice", "missing"])
def test_a_snapshot_whose_rows_disagree_is_refused(net, damage):
    net.place(id="s")
    net.deliver("s", [1])
    snapshot = net.get("/snapshot").json()
    snapshot["sla_rows"] *= 2 if damage == "twice" else 0
    assert "SLA row 1" in restored(net, snapshot, 422).reply.json()["detail"]


@pytest.fixture(scope="module")
def forgetful(tmp_path_factory):
    flags = ["--slice-history-s", 0, "--report-window-s", 0, "--sla-history-days", 30]
    with serving(tmp_path_factory.mktemp("sla"), *flags, "--sla-history-mb", 0.02) as server:
        yield server


def test_rows_outlive_their_slices(forgetful):
    net = forgetful.network()
    net.place(id="s")
    net.deliver("s", [1])
    net.release("s")
    wait_for(lambda: net.place(id="t") and net.get("/slices/s").status_code == 404)
    assert picked(sla_rows(net), "slice_id", "samples") == [("s", 1), ("t", 0)]


def test_old_days_are_dropped_and_the_report_says_so(forgetful):
    net = forgetful.network()
    for name in ("ended", "s"):
        net.place(id=name)
        net.deliver(name, [1])
    net.release("ended")
    net = begun_earlier(net, 40)
    for days in (20, 35):
        net.deliver("s", [1] * days, measured_at=ago(days=days))
    assert picked(sla_rows(net, -50), "slice_id", "samples") == [("s", 20)]
    assert day(-30) in net.get("/sla", **{"from": day(-50)}).json()["notes"][0]
    assert net.get("/sla", **{"from": day(-5)}).json()["notes"] == []
    snapshot = net.get("/snapshot").json()
    assert (len(snapshot["sla_rows"]), len(snapshot["sla_days"])) == (1, 1)


def test_at_the_bound_empty_rows_go_first_and_then_the_oldest_days(forgetful):
    net = forgetful.network()
    net.place(id="s")
    net.deliver("s", [1])
    net = begun_earlier(net, 20)
    net.deliver("s", [1] * 7)

    def churn(count, latencies_ms):
        for _ in range(count):
            name = net.place().json()["id"]
            if latencies_ms:
                net.deliver(name, latencies_ms)
            net.release(name)
        rows = sla_rows(net, -30)
        assert len(rows) < 75
        return next(row["samples"] for row in rows if row["slice_id"] == "s")

    assert churn(100, []) == 8
    assert churn(100, [1]) == 7
    assert "bound on memory" in net.get("/sla", **{"from": day(-1)}).json()["notes"][-1]


def test_a_slices_history_has_its_latency_and_its_counts(net):
    net.place(id="s")
    assert net.get("/slices/s/history").json() == {"points": []}
    net.deliver("s", [2, 4, 30])
    net.change("s", load_mbps=1)
    points = net.get("/slices/s/history").json()["points"]
    assert picked(points, "samples", "misses", "mean_ms", "highest_ms") == [(3, 1, 12, 30)]


@pytest.mark.slow
def test_a_slices_history_gains_a_point_every_few_seconds(net):
    net.place(id="s")
    net.deliver("s", [2])
    time.sleep(5.1)
    net.report(LOST)
    points = net.get("/slices/s/history").json()["points"]
    assert picked(points, "samples", "misses", "mean_ms") == [(1, 0, 2), (2, 1, None)]
