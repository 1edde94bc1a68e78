"""Maintenance windows: slices leave before one and return after it, and nothing is learned."""

import pytest
import redis

from slicewise.limits import MAINTENANCE_LEAD_S
from slicewise.store.keys import network_key
from tests.calls import ago, ahead, chain_of, problem
from tests.factory import FIBRE, document, factory, is_down, on_the_fibre
from tests.harness import wait_for
from tests.past import restored


def plan(net, starts_at, ends_at, blocks=(0,), **options):
    planned = document(**options)
    for block in blocks:
        window = {"starts_at": starts_at, "ends_at": ends_at}
        planned["domains"][0]["blocks"][block]["maintenance"] = [window]
    return net.put("", planned)


def block_of(net, slice_id):
    return net.slice(slice_id)["chain"][0]["block"]


def test_movable_slices_leave_for_a_window_and_return_after_it(server):
    net = factory(server)
    on_the_fibre(net, "promised", movable=True, reliability=0.9)
    on_the_fibre(net, "plain", movable=True)
    on_the_fibre(net, "fixed")
    assert plan(net, ahead(1), ahead(3)).status_code == 200
    wait_for(lambda: all(len(net.slice(s)["recent_moves"]) >= 2 for s in ("promised", "plain")))
    wait_for(
        lambda: not net.blocks()[FIBRE]["in_maintenance"] and block_of(net, "plain") == "fibre"
    )
    for name in ("promised", "plain"):
        left, returned = net.slice(name)["recent_moves"][-2:]
        assert (left["reason"], returned["reason"]) == ("maintenance", "returned")
        assert left["cause"] == [{"domain": "wan", "block": "fibre"}]
        assert net.slice(name)["sla"]["outage_s"] == 0
    assert block_of(net, "fixed") == "fibre"
    assert net.http.post(f"{net.path}/check").json()["problems"] == []


def test_no_slice_is_listed_as_stranded_after_the_window(server):
    """An entry that is left would be offered room in the next outage, before slices in need."""
    net = factory(server, lte={"capacity_mbps": 1})
    on_the_fibre(net, "s", load_mbps=5, reliability=0.9, movable=True)
    plan(net, ahead(1), ahead(2), lte={"capacity_mbps": 1})
    with redis.Redis.from_url(server.redis_url, protocol=2) as store:
        wait_for(lambda: not net.blocks()[FIBRE]["in_maintenance"])
        wait_for(lambda: not store.exists(network_key(net.name, "stranded")), timeout_s=20)
    assert net.slice("s")["moves"] == 0


def test_the_clock_alone_closes_a_block_shortly_before_its_window(server):
    net = factory(server)
    on_the_fibre(net, "s", movable=True)
    plan(net, ahead(MAINTENANCE_LEAD_S + 1), ahead(hours=1))
    wait_for(lambda: block_of(net, "s") == "lte")
    assert net.blocks()[FIBRE]["in_maintenance"]
    net.put("", document())  # the work is called off
    wait_for(lambda: block_of(net, "s") == "fibre")


@pytest.mark.parametrize(
    ("start_h", "ttl_h", "block"),
    [(1, 0.5, "fibre"), (1, 1.5, "lte"), (2.5, 0.1, "lte"), (1, None, "lte"), (3.1, 1, "fibre")],
)
def test_a_booking_that_overlaps_a_window_avoids_the_block(server, start_h, ttl_h, block):
    net = factory(server)
    plan(net, ahead(hours=2), ahead(hours=3))
    terms = {"starts_at": ahead(hours=start_h), "ttl_s": ttl_h and 3600 * ttl_h}
    assert net.place(1, 30, reliability=0.9, **terms).json()["chain"][0]["block"] == block


@pytest.mark.parametrize(
    ("terms", "block"),
    [({}, "fibre"), ({"ttl_s": 9000}, "lte"), ({"ttl_s": 9000, "movable": True}, "fibre")],
)
def test_a_distant_window_keeps_off_only_a_fixed_slice_with_an_end(server, terms, block):
    net = factory(server)
    plan(net, ahead(hours=2), ahead(hours=3))
    assert net.place(1, 30, reliability=0.9, **terms).json()["chain"][0]["block"] == block


def test_with_no_other_block_a_booking_is_refused_unless_it_has_no_end(server):
    net = factory(server)
    plan(net, ahead(hours=2), ahead(hours=3), blocks=(0, 1))
    refusal = problem(net.place(starts_at=ahead(hours=1), ttl_s=9000), 409, "no_capacity")
    assert "closed for maintenance in that period" in refusal["detail"]
    assert chain_of(net.place(starts_at=ahead(hours=1)))
    net.place(id="early", starts_at=ahead(hours=1), ttl_s=60)
    problem(net.change("early", ttl_s=9000), 409, "no_capacity")


def test_losses_in_a_window_teach_nothing_and_others_do(server):
    net = factory(server)
    on_the_fibre(net, "fixed", reliability=0.9)
    plan(net, ago(seconds=30), ahead(hours=1))
    before = net.blocks()[FIBRE]["estimates"]
    net.lose(FIBRE, 200)
    net.report(*[{"slice_id": "fixed", "lost": True}] * 50)
    assert not is_down(net)
    assert net.blocks()[FIBRE]["estimates"] == before
    assert not net.slice("fixed")["at_risk"]
    assert net.slice("fixed")["sla"]["misses"] == 50  # its customer did lose them
    plan(net, ago(hours=2), ago(hours=1))
    net.lose(FIBRE, 200)
    assert is_down(net)


def test_a_window_survives_a_snapshot(server):
    net = factory(server)
    on_the_fibre(net, "s", movable=True)
    plan(net, ago(seconds=1), ahead(hours=1))
    wait_for(lambda: block_of(net, "s") == "lte")
    copy = restored(net, net.get("/snapshot").json())
    assert copy.blocks()[FIBRE]["in_maintenance"]
    assert copy.slice("s")["recent_moves"] == net.slice("s")["recent_moves"]


def test_a_window_must_end_after_it_starts(net):
    reply = plan(net, ahead(hours=2), ahead(hours=1))
    assert "must end after it starts" in problem(reply, 422, "invalid_request")["detail"]


def test_a_distant_window_refuses_nothing_that_only_its_block_can_give(server):
    net = factory(server, lte_ms=80)
    plan(net, ahead(hours=2), ahead(hours=3))
    assert net.blocks()[FIBRE]["next_maintenance"]["starts_at"]
    assert chain_of(net.place(1, 30, reliability=0.9, ttl_s=9000)) == ["fibre"]
    assert net.place(1, 30, protection="always", ttl_s=9000).status_code == 201
    assert chain_of(net.place(1, 30, id="s", ttl_s=9000)) == ["lte"]
    assert chain_of(net.move("s")) == ["fibre"]


def test_what_if_minds_the_windows_of_its_own_period(server):
    net = factory(server)
    on_the_fibre(net, "s", movable=True)
    plan(net, ahead(hours=2), ahead(hours=3), blocks=(1,))
    for start_h, fate in ((2, "stranded"), (4, "moved")):
        period = {"starts_at": ahead(hours=start_h), "ends_at": ahead(hours=start_h + 1)}
        told = net.http.post(f"{net.path}/what-if", json={"down": [FIBRE], **period}).json()
        assert [each["id"] for each in told[fate]] == ["s"]
