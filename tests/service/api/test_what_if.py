"""What-if foretells what a real outage or drain then does, and changes nothing itself."""

import random

import pytest

from tests.calls import ahead, network_of, problem, route_of
from tests.factory import FIBRE, LTE, document, factory, on_the_fibre, teach
from tests.harness import wait_for
from tests.past import restored


def what_if(net, **scenario):
    reply = net.http.post(f"{net.path}/what-if", json=scenario)
    assert reply.status_code == 200, reply.text
    return {name: {each["id"]: each for each in found} for name, found in reply.json().items()}


def crowded(server, seed):
    """Fill three links with slices of every kind, so that a cut leaves too little room."""
    rng = random.Random(seed)
    blocks = {
        name: {"cost": cost, "capacity_mbps": capacity_mbps}
        for name, cost, capacity_mbps in (("fibre", 1, 150), ("lte", 3, 70), ("sat", 9, 40))
    }
    net = server.network(network_of("measured", wan=blocks))
    for mean_ms, name in enumerate(blocks, 1):
        teach(net, f"wan/{name}", 400, mean_ms, load_mbps=blocks[name]["capacity_mbps"])
    for number in range(70):
        net.place(
            rng.randint(1, 5),
            60,
            id=f"s{number}",
            reliability=0.9,
            movable=rng.random() < 0.8,
            priority=rng.choice([2, 8, 12]),
            preemptible=rng.random() < 0.3,
            protection="always" if rng.random() < 0.1 else None,
        )
    return net


def blocks_of(shown):
    return {hop["block"] for hop in shown["chain"] + shown["backup_chain"]}


@pytest.mark.parametrize("seed", range(4))
def test_it_foretells_a_real_outage(server, seed):
    net = crowded(server, seed)
    before, snapshot = (
        {s["id"]: s for s in net.slices(state="active")},
        net.get("/snapshot").content,
    )
    told = what_if(net, down=[FIBRE])
    assert net.get("/snapshot").content == snapshot
    assert told["moved"] and told["stranded"]

    def what_happened():
        after = {s["id"]: s for s in net.slices(state="active")}
        return (
            {i: route_of(s) for i, s in after.items() if route_of(s) != route_of(before[i])},
            {i for i, s in after.items() if blocks_of(s) == {"fibre"}},
            before.keys() - after.keys(),
        )

    net.declare(FIBRE, "down")
    moved = {slice_id: route_of(each) for slice_id, each in told["moved"].items()}
    foretold = moved, set(told["stranded"]), set(told["released"])
    wait_for(lambda: what_happened() == foretold)


@pytest.mark.parametrize("seed", range(2))
def test_a_dry_run_foretells_a_drain(server, seed):
    net = crowded(server, seed)
    told, done = (net.declare(FIBRE, "drain", dry_run=dry).json() for dry in (True, False))
    for name in ("moved", "stranded", "released"):
        assert {s["id"] for s in told[name]} == {s["id"] for s in done[name]}, name
    assert (
        {s["id"] for s in done["stranded"]}
        == {s["id"] for s in net.slices(block=FIBRE, state="active")}
        != set()
    )


def test_a_risk_takes_all_of_its_blocks(server):
    blocks = {"a": {"risks": ["duct"]}, "b": {"risks": ["duct"]}, "c": {}}
    net = server.network(network_of("rpts", wan=blocks))
    for name in blocks:
        net.place(id=name, movable=True)
        net.http.post(f"{net.path}/slices/{name}/move", params={"to": f"wan/{name}"})
    told = what_if(net, risks=["duct"])
    assert {i: blocks_of(s) for i, s in told["moved"].items()} == {"a": {"c"}, "b": {"c"}}


def test_a_protected_slice_that_keeps_a_chain_is_not_stranded(server):
    net = factory(server)
    net.place(1, 30, id="s", protection="always")
    assert list(what_if(net, down=[FIBRE])["degraded"]) == ["s"]
    assert list(what_if(net, down=[FIBRE, LTE])["stranded"]) == ["s"]


def test_a_period_counts_the_bookings_in_it_and_not_the_slices_that_end_before(server):
    net = factory(server)
    on_the_fibre(net, "short", ttl_s=600)
    on_the_fibre(net, "booked", starts_at=ahead(hours=2), ttl_s=600)
    assert list(what_if(net, down=[FIBRE])["stranded"]) == ["short"]
    told = what_if(net, down=[FIBRE], starts_at=ahead(hours=1), ends_at=ahead(hours=3))
    assert list(told["stranded"]) == ["booked"]


@pytest.mark.parametrize(
    ("scenario", "status", "code", "words"),
    [
        ({}, 422, "invalid_request", "at least one block"),
        ({"down": ["wan/fiber"]}, 404, "unknown_block", "wan/fibre"),
        ({"risks": ["duct"]}, 422, "invalid_request", "No block has the risk"),
        ({"down": [FIBRE], "starts_at": ahead(hours=1)}, 422, "invalid_request", "both"),
    ],
)
def test_a_bad_question_gets_a_clear_error(server, scenario, status, code, words):
    net = server.network(document())
    reply = net.http.post(f"{net.path}/what-if", json=scenario)
    assert words in problem(reply, status, code)["detail"]


def test_undoing_a_drain_brings_movable_slices_back(server):
    net = factory(server)
    on_the_fibre(net, "s", movable=True)
    assert [each["id"] for each in net.declare(FIBRE, "drain").json()["moved"]] == ["s"]
    assert net.slice("s")["recent_moves"][-1]["cause"] == [{"domain": "wan", "block": "fibre"}]
    assert not net.blocks()[FIBRE]["enabled"]
    assert net.declare(FIBRE, "undrain").status_code == 204
    wait_for(lambda: blocks_of(net.slice("s")) == {"fibre"})


def test_refusals_are_laid_at_the_full_block_that_could_have_kept_the_promise(server):
    blocks = {"fibre": {"capacity_mbps": 10}, "lte": {}, "sat": {"capacity_mbps": 1}}
    net = server.network(planned := network_of("measured", wan=blocks))
    for name, mean_ms in (("fibre", 1), ("lte", 100), ("sat", 500)):
        teach(net, f"wan/{name}", 300, mean_ms)
    replies = [net.place(6, 30, reliability=0.9, dry_run=n == 3) for n in range(4)]
    assert [reply.is_success for reply in replies] == [True, False, False, False]

    def counts(of):
        return [block["refused_for_room"] for block in of.blocks().values()]

    assert counts(net) == counts(restored(net, net.get("/snapshot").json())) == [2, 0, 0]
    planned["domains"][0]["blocks"][0]["capacity_mbps"] = 100
    net.put("", planned)
    assert counts(net) == [0, 0, 0]
