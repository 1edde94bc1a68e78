"""What a release stored must open, whole, in every later one. The fixtures are never remade."""

import base64
import json

import pytest

from slicewise.store.keys import FORMAT
from tests.calls import Net, chain_of, holds_all_of, problem, route_of
from tests.harness import FIXTURES, RedisServer, Server, wait_for

KINDS = ("rpts", "adaptive", "measured")


@pytest.fixture(scope="module", params=["format-1", "format-2", "format-3"])
def fixtures(request):
    return FIXTURES / request.param


@pytest.fixture(scope="module")
def old_store(tmp_path_factory, fixtures):
    folder = tmp_path_factory.mktemp("old-store")
    # Its released slice ended, and its blocks last reported, when it was made.
    forever = ["--slice-history-s", 10**9, "--silence-s", 10**9, "--sla-history-days", 3660]
    with RedisServer(folder) as store, Server(folder, *forever, redis_url=store.url) as server:
        load(store, fixtures / "store-commands.json")
        yield store, server


def load(store, path):
    for words in json.loads(path.read_text()):
        store.client.execute_command(*words[:2], *map(base64.b64decode, words[2:]))


def stored_and_restored(old_store, fixtures, name):
    """Open one more network of the fixtures: from its stored keys, and from its snapshot."""
    (store, server), snapshot = old_store, (fixtures / f"snapshot-{name}.json").read_bytes()
    load(store, fixtures / f"store-commands-{name}.json")
    stored, restored = Net(server.http, name), Net(server.http, f"restored-{name}")
    assert restored.http.put(f"{restored.path}/snapshot", content=snapshot).status_code == 201
    return stored, restored


def assert_earlier_samples_are_undated(net):
    page = wait_for(lambda: (p := net.get("/sla", **{"from": "2020-01-01"}).json())["rows"] and p)
    assert "have no dates" in page["notes"][0]
    rows = {row["slice_id"]: (row["samples"], row["undated_samples"]) for row in page["rows"]}
    assert rows["promised"] == (0, net.slice("promised")["sla"]["samples"])


def assert_is_whole(net, fixtures, kind):
    if fixtures.name != "format-3":
        assert_earlier_samples_are_undated(net)
    expected = json.loads((fixtures / "expected.json").read_text())[kind]
    assert net.http.post(f"{net.path}/check").json()["problems"] == []
    assert holds_all_of(net.slices(), expected["slices"])
    assert holds_all_of(net.slices(include_booked=True)[3:], expected.get("unstarted", []))
    of_a_tenant = [found for found in expected.get("unstarted", []) if found["tenant"]]
    assert holds_all_of(net.slices(include_booked=True, tenant="acme"), of_a_tenant)
    blocks = net.blocks(load_mbps=50)
    for key, (reports, reserved_mbps, mean_ms) in expected["blocks"].items():
        assert (blocks[key]["reports"], blocks[key]["reserved_mbps"]) == (reports, reserved_mbps)
        assert blocks[key]["estimates"][0]["mean_ms"] == pytest.approx(mean_ms, rel=0.02)
    seen = {"domain": "ran", "block": "a", "latency_ms": 2, "id": "once"}
    assert net.report(seen, seen | {"id": "file", "sequence": 5}).json()["duplicates"] == 2
    assert net.release("promised").status_code == 204
    assert net.place(10, 90, reliability=0.9).status_code == 201


@pytest.mark.parametrize("kind", KINDS)
def test_a_store_of_each_format_opens(old_store, fixtures, kind):
    net = Net(old_store[1].http, kind)
    assert [event["type"] for event in net.events()][:4] == ["placed"] * 3 + ["released"]
    assert_is_whole(net, fixtures, kind)


@pytest.mark.parametrize("kind", KINDS)
def test_a_snapshot_of_each_format_opens(old_store, fixtures, kind):
    net = Net(old_store[1].http, f"restored-{kind}")
    snapshot = (fixtures / f"snapshot-{kind}.json").read_bytes()
    assert net.http.put(f"{net.path}/snapshot", content=snapshot).status_code == 201
    assert_is_whole(net, fixtures, kind)


@pytest.mark.parametrize("fixtures", ["format-3"], indirect=True)
@pytest.mark.slow
def test_a_network_that_was_stored_during_its_second_outage_opens(old_store, fixtures):
    for net in stored_and_restored(old_store, fixtures, "outage"):
        fixed, movable = net.slices()
        assert (fixed["down"], fixed["sla"]["misses"], chain_of(movable)) == (True, 11, ["lte"])
        assert fixed["sla"]["outage_s"] > movable["sla"]["outage_s"] + 0.1
        net.probe("wan/fibre", [1])  # the last of its hold-down
        fibre = net.blocks()["wan/fibre"]
        assert (fibre["down"], fibre["lost"], fibre["outage_risk"]) == (False, 20, 0.14)
        assert chain_of(net.slice("movable")) == ["fibre"]


@pytest.mark.parametrize("fixtures", ["format-3"], indirect=True)
def test_a_network_with_a_protected_slice_and_its_victims_opens(old_store, fixtures):
    for net in stored_and_restored(old_store, fixtures, "protection"):
        ended, moved, _, robot = net.slices()
        assert (ended["preempted"], moved["displaced_by"], chain_of(moved)) == (
            True,
            "robot",
            ["c"],
        )
        assert (route_of(robot), len(robot["displaced"])) == ({"a", "b"}, 2)
        net.deliver("robot", [999], domain="wan", block="b")  # the copy of a miss that waits
        assert net.slice("robot")["sla"]["misses"] == 1
        assert net.change("robot", load_mbps=100).json()["displaced"][0]["id"] == "kept"


@pytest.mark.parametrize("fixtures", ["format-3"], indirect=True)
def test_a_network_with_sla_rows_set_ups_and_maintenance_opens(old_store, fixtures):
    for net in stored_and_restored(old_store, fixtures, "month"):
        robot, camera = net.slices()
        assert (robot["match"], camera["prefer"]) == ([{"protocol": "udp"}], "cheapest")
        assert camera["setup"]["wan"]["state"] == "applied"
        assert robot["recent_moves"][-1]["cause"] == [{"domain": "wan", "block": "fibre"}]
        flags = [(b["in_maintenance"], b["refused_for_room"]) for b in net.blocks().values()]
        assert flags == [(True, 0), (False, 1)]
        rows = net.get("/sla", **{"from": "2026-12-01", "to": "2027-01-01"}).json()["rows"]
        assert [(row["slice_id"], row["latency_ms"], row["misses"]) for row in rows] == [
            ("camera", 30, 9),
            ("camera", 40, 0),
            ("robot", 30, 2),
        ]


def test_a_newer_store_is_refused_and_left_alone(old_store):
    store, server = old_store
    net, meta = server.network(name="newer"), "slicewise:{newer}:meta"
    store.client.hset(meta, "format", FORMAT + 1)
    before = store.client.hgetall(meta)
    for reply in (net.place(), net.get(), server.http.delete(net.path)):
        assert "newer release" in problem(reply, 503, "store_too_new")["detail"]
    assert store.client.hgetall(meta) == before
