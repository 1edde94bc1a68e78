import json
import math
import random
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, as_completed
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from slicewise import limits
from tests.calls import ahead, box, network_document, point, problem
from tests.guarded import guarding
from tests.harness import command, in_parallel, wait_for

SECRET = "zz"  # in the name of every domain, block and label value, and of another's slice


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    flags = ["--workers", 2, "--event-history", 40, "--no-access-log"]
    with guarding(tmp_path_factory.mktemp("tenants"), *flags) as guarded:
        yield guarded


@pytest.fixture
def net(guarded):
    net = guarded.network()
    yield net
    assert net.http.post(f"{net.path}/check").json()["problems"] == []


@pytest.mark.parametrize("own_id", ["video", "é" * 128, "3fa85f64-5717-4562-b3fc-2c963f66afa6"])
def test_two_tenants_and_the_operator_may_use_one_id(guarded, net, own_id):
    callers = [guarded.tenant(net, "t" * 127 + last) for last in "ab"] + [net]
    for load_mbps, caller in enumerate(callers, start=1):
        assert [caller.place(load_mbps, id=own_id).status_code for _ in "12"] == [201, 200]
    first, second, _ = callers
    assert first.change(own_id, load_mbps=7, revision=1).json()["id"] == own_id
    assert second.release(own_id).status_code == 204
    assert [(c.slice(own_id)["load_mbps"], c.slice(own_id)["state"]) for c in callers] == [
        (7, "active"),
        (2, "released"),
        (3, "active"),
    ]
    assert (first.story(own_id), second.story(own_id)) == (
        ["placed", "changed"],
        ["placed", "released"],
    )
    [seen] = net.slices(tenant=first.tenant)
    assert (seen["tenant"], seen["own_id"]) == (first.tenant, own_id)
    net.deliver(seen["id"], [1, 99])
    assert first.slice(own_id)["sla"]["samples"] == 2
    assert second.slice(own_id)["sla"]["samples"] == 0


def test_no_id_leads_a_tenant_to_a_slice_of_another(guarded, net):
    mine, theirs = guarded.tenant(net), guarded.tenant(net)
    made_up = theirs.place().json()["id"]
    assert net.slice(made_up)["own_id"] == made_up
    theirs.place(id="named")
    net.place(id="the operator's")
    other = guarded.network()  # to find the id that one of mine would have
    guarded.tenant(other, mine.tenant).place(id="planted")
    mine = guarded.tenant(net, mine.tenant)
    net.place(id=other.slices()[0]["id"])

    for slice_id in [found["id"] for found in net.slices()] + ["named", "planted"]:
        problem(mine.get(f"/slices/{slice_id}"), 404, "unknown_slice")
        problem(mine.change(slice_id, load_mbps=1), 404, "unknown_slice")
        problem(mine.release(slice_id), 404, "unknown_slice")
    problem(mine.place(id="planted"), 409, "id_conflict")
    assert mine.slices() == mine.events() == []
    assert {found["state"] for found in net.slices()} == {"active"}
    for query in ({"tenant": theirs.tenant}, {"block": "a"}, {"domain": "ran"}):
        problem(mine.get("/slices", **query), 403, "forbidden")
    problem(mine.get("/events", domain="nowhere"), 403, "forbidden")


@pytest.mark.parametrize("kind", ["rpts", "measured"])
def test_nothing_that_a_tenant_is_told_names_a_block_or_another_slice(guarded, kind):
    block = {"capacity_mbps": 100, "cost": 77.125, "labels": {"site": "zz-north"}}
    document = network_document(kind, ["zz1", "zz2"], ["zzran"], area=box(0, 0, 1, 1), **block)
    tenant = guarded.tenant(net := guarded.network(document))
    net.place(1, id="zz-theirs")
    refused = [tenant.place(reliability=0.99999, latency_ms=0.001, explain=True)]
    for key in net.blocks():
        net.probe(key, np.random.default_rng(0).exponential(2, 400), load_mbps=20)
    placed = tenant.place(10, 40, reliability=0.9, movable=True, id="s", explain=True)
    [seen] = net.slices(tenant=tenant.tenant)
    assert net.move(seen["id"]).status_code == 200
    for key in net.blocks():
        net.probe(key, np.random.default_rng(1).exponential(90, 200), load_mbps=20)
    assert tenant.slice("s")["at_risk"]
    refused += [
        tenant.place(500, explain=True),
        tenant.place(area=point(5, 5), explain=True),
        tenant.place(where={"site": "north"}),
        tenant.place(latency_ms=0.001, reliability=0.9),
        tenant.change("s", load_mbps=500, movable=False, explain=True),
    ]
    codes = "cannot_promise no_capacity no_route invalid_request cannot_promise no_capacity"
    assert [reply.json()["code"] for reply in refused] == codes.split()
    told = [placed, tenant.change("s", ttl_s=900, explain=True), *refused]
    told += [tenant.get(path) for path in ("/slices", "/slices/s", "/events")]
    assert {"placed", "moved", "at_risk", "changed"} <= set(tenant.story("s"))
    assert tenant.slices(search="@") == []
    for reply in told:
        assert SECRET not in reply.text and "77.125" not in reply.text, reply.text
        assert not reply.json().keys() & {"explanation", "room_mbps", "protects_promises"}


def test_a_tenants_cursors_tell_nothing_of_others_and_outlast_their_events(guarded, net):
    tenant = guarded.tenant(net)
    start = tenant.get("/events").json()["cursor"]
    for number in range(3):
        net.place()
        tenant.place(id=f"s{number}")
    page, feed = tenant.get("/slices", limit=2).json(), tenant.get("/events", after=start).json()
    assert (page["next"], page["cursor"], feed["cursor"][-2:]) == (2, feed["cursor"], "-3")
    assert [found["id"] for found in tenant.slices(limit=2)] == ["s0", "s1", "s2"]

    in_parallel(lambda _: net.place(), range(60))  # more than the feed keeps
    assert tenant.get("/events", after=feed["cursor"]).json() == feed | {"events": []}
    expired = problem(tenant.get("/events", after=start), 410, "cursor_expired")
    assert (expired["cursor"], tenant.events()) == (feed["cursor"], [])
    with ThreadPoolExecutor() as pool:
        poll = pool.submit(tenant.events, after=feed["cursor"], wait_s=30)
        net.place()
        tenant.release("s0")
        assert [event["type"] for event in poll.result()] == ["released"]
    problem(tenant.get("/events", after=f"{'0' * 12}-4"), 410, "cursor_expired")


@pytest.mark.parametrize("has_a_booking", [False, True])
def test_the_quota_holds_across_workers_and_a_replaced_token(guarded, net, has_a_booking):
    tenant = guarded.tenant(net, quota_mbps=100 + 50 * has_a_booking)
    for hours in (1, 2) * has_a_booking:
        assert tenant.place(50, starts_at=ahead(hours=hours), ttl_s=60).status_code == 201
    statuses = in_parallel(lambda _: tenant.place(7).status_code, range(48))
    assert Counter(statuses) == {201: 14, 429: 34}
    for reply in (tenant.place(3, dry_run=True), tenant.place(3, 0.001, reliability=0.999)):
        assert problem(reply, 429, "quota_exceeded")["room_mbps"] == 2
    first = tenant.slices()[0]
    assert tenant.place(7, id=first["id"]).status_code == 200
    problem(tenant.change(first["id"], load_mbps=9.001), 429, "quota_exceeded")
    assert tenant.change(first["id"], load_mbps=9).status_code == 200

    lowered = guarded.tenant(net, tenant.tenant, quota_mbps=10)
    assert len(lowered.slices()) == 14
    assert lowered.change(first["id"], load_mbps=8, ttl_s=500).status_code == 200
    problem(lowered.change(first["id"], ttl_s=600), 429, "quota_exceeded")


def test_expiry_frees_the_quota(guarded, net):
    tenant = guarded.tenant(net, quota_mbps=10)
    assert tenant.place(10, ttl_s=0.3).status_code == 201
    assert wait_for(lambda: tenant.place(10).status_code == 201)


@pytest.mark.parametrize("seed", range(3))
def test_the_quota_holds_at_every_instant_and_refuses_nothing_that_fits(guarded, net, seed):
    tenant, rng, held = guarded.tenant(net, quota_mbps=10), random.Random(seed), {}
    # Bookings take whole hours from here. Active slices began half an hour before.
    zero = datetime.now(UTC).replace(microsecond=0) + timedelta(minutes=30)
    statuses = Counter()
    for _ in range(120):
        name, load_mbps = f"s{rng.randrange(8)}-{statuses[204]}", rng.randint(1, 6)
        name = rng.choice([*held, name, name])
        start, hours = rng.choice([-0.5, *range(8)]), rng.choice([1, 1, 2, 3, None])
        if name in held and rng.random() < 0.2:
            del held[name]
            statuses[tenant.release(name).status_code] += 1
            continue
        if name in held and (held[name][0] < 0 or start < 0):
            start = held[name][0]
        terms = {"load_mbps": load_mbps, "ttl_s": hours and 3600 * hours}
        if start >= 0:
            terms["starts_at"] = (zero + timedelta(hours=start)).isoformat()
        reply = tenant.change(name, **terms) if name in held else tenant.place(id=name, **terms)
        after = held | {name: (start, start + (hours or math.inf), load_mbps)}
        peak_mbps = max(
            sum(mbps for first, end, mbps in after.values() if first <= at < end)
            for at, _, _ in after.values()
        )
        assert reply.is_success == (peak_mbps <= 10), (reply.text, after)
        held = after if reply.is_success else held
        statuses[reply.status_code] += 1
    assert statuses.keys() == {200, 201, 204, 429}


def test_bookings_may_meet_at_any_millisecond(guarded, net):
    tenant, start = guarded.tenant(net, quota_mbps=1), datetime.fromisoformat(ahead(hours=1))
    for offset_s in (2.007, 0, 4.014):
        starts_at = (start + timedelta(seconds=offset_s)).isoformat()
        assert tenant.place(1, starts_at=starts_at, ttl_s=2.007).status_code == 201


@pytest.mark.slow
def test_a_tenant_cannot_fill_the_network_with_empty_slices(guarded, net):
    tenant = guarded.tenant(net, quota_mbps=1)
    placing = range(limits.TENANT_SLICES)
    assert set(in_parallel(lambda _: tenant.place(0, ttl_s=3600).status_code, placing)) == {201}
    assert "10,000" in problem(tenant.place(0), 429, "quota_exceeded")["detail"]


def test_the_rate_is_shared_by_the_workers_and_binds_nobody_else(guarded, net):
    tenant, other = guarded.tenant(net, rate_per_s=0.01), guarded.tenant(net, rate_per_s=3)
    closing = {"Connection": "close"}  # so that the calls reach both workers
    assert tenant.place().status_code == 201
    replies = in_parallel(lambda _: tenant.http.get("/v1/networks", headers=closing), range(40))
    for reply in replies:
        problem(reply, 429, "rate_limited")
        assert 0 < int(reply.headers["retry-after"]) <= 100
    assert [other.place().status_code for _ in range(3)] == [201] * 3
    assert wait_for(lambda: other.get("/slices").status_code == 429)
    assert wait_for(lambda: other.get("/slices").status_code == 200)


def test_refusals_take_turns_so_that_a_flood_slows_itself(guarded, net):
    tenant, started_s = guarded.tenant(net, rate_per_s=0.01), time.monotonic()
    in_parallel(lambda _: tenant.get("/slices"), range(402))
    assert time.monotonic() - started_s >= 1.98  # each of two workers refuses 100 a second


@pytest.mark.slow
def test_tenants_long_polls_are_limited_and_leave_room_for_others(tmp_path):
    with guarding(tmp_path, "--max-in-flight", 4) as guarded, ThreadPoolExecutor(12) as pool:
        net = guarded.network()
        tenants = [guarded.tenant(net) for _ in range(5)]
        for tenant in tenants:  # each may have one open
            polls = [pool.submit(tenant.get, "/events", after="0", wait_s=50) for _ in "12"]
            problem(next(as_completed(polls)).result(), 429, "rate_limited")
        assert net.events() == []
        started_s = time.monotonic()
        assert {tenants[0].get("/slices").status_code for _ in range(101)} == {429}
        assert time.monotonic() - started_s > 0.99
        guarded.server.send(signal.SIGTERM)  # which ends the polls


def test_a_snapshot_keeps_tenants_and_what_they_hold(guarded, net):
    tenant = guarded.tenant(net, quota_mbps=10)
    tenant.place(4, id="now")
    tenant.place(6, id="later", starts_at=ahead(hours=1))
    tenant.release(tenant.place(0).json()["id"])
    before, cursor = tenant.slices(include_booked=True), tenant.get("/events").json()["cursor"]
    assert net.put("/snapshot", net.get("/snapshot").json()).status_code == 200
    assert tenant.slices(include_booked=True) == before
    problem(tenant.place(1), 429, "quota_exceeded")
    problem(tenant.get("/events", after=cursor), 410, "cursor_expired")
    assert tenant.story("now") == ["placed"]


@pytest.mark.slow
def test_the_commands_serve_a_tenant_and_its_operator(guarded, net):
    guarded.create("shop", "tenant", "--network", net.name, "--quota", "0.1Gbps", "--rate", 1)
    assert "100 Mbps" in guarded.run("list").stdout

    def run(holder, verb, *words):
        token, url = guarded.tokens[holder], guarded.server.url
        result = command("slicewise", verb, net.name, *words, "--url", url, "--token", token)
        return result.stdout + result.stderr

    net.place()
    asking = ["--latency", "20ms", "--id", "till", "--load"]
    assert "quota leaves 100 Mbps" in run("shop", "request", *asking, "101Mbps")
    assert "Slice till (active)" in run("shop", "request", *asking, "60Mbps")
    assert "placed     till  60 Mbps within 20 ms\n" in run("shop", "events")
    for holder, words in (("shop", []), ("viewer", ["till", "--tenant", "shop"])):
        [row] = json.loads(run(holder, "sla", *words, "--json"))["slices"]
        assert (row["tenant"], row["own_id"]) == ("shop", "till")


def test_a_token_limits_priority_and_a_tenant_is_not_told_who_displaced_whom(guarded):
    net = guarded.network(network_document(blocks=["a"], capacity_mbps=100))
    gold, bronze = (guarded.tenant(net, highest_priority=n) for n in (3, 10))
    assert "10 to 15" in problem(bronze.place(priority=9), 403, "forbidden")["detail"]
    problem(guarded.tenant(net).place(priority=7), 403, "forbidden")
    assert bronze.place(100, id=SECRET, preemptible=True).json()["priority"] == 10
    problem(bronze.change(SECRET, priority=9), 403, "forbidden")
    assert bronze.change(SECRET, latency_ms=30).json()["priority"] == 10
    replies = [gold.place(50, id="robot", priority=3, dry_run=flag) for flag in (True, False)]
    assert [(reply.is_success, SECRET in reply.text) for reply in replies] == [(True, False)] * 2
    last = bronze.events()[-1]
    assert (last["reason"], last["slice"]["preempted"]) == ("preempted", True)
    assert "robot" not in bronze.get("/events").text + bronze.get("/slices").text


def test_a_protected_slice_counts_once_against_a_quota_and_hides_both_chains(guarded):
    net = guarded.network(network_document(blocks=[f"{SECRET}1", f"{SECRET}2"]))
    tenant = guarded.tenant(net, quota_mbps=10)
    assert tenant.place(10, id="s", protection="always").status_code == 201
    assert tenant.change("s", protection=None).status_code == 200
    assert SECRET not in tenant.get("/events").text
