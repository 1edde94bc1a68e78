from urllib.parse import quote

import pytest

from tests.calls import Net, chain_of, network_document, problem


def test_a_network_reads_back_as_a_document_that_can_be_put_again(net):
    document = net.get().json()
    assert document["domains"][0]["blocks"][0] == {
        "name": "a",
        "capacity_mbps": None,
        "cost": 1,
        "enabled": True,
    }
    assert net.put("", document).status_code == 200


def test_networks_are_listed_by_page_until_removed(server):
    nets = [server.network(name=f"~listed-{number}") for number in range(3)]
    page = server.http.get("/v1/networks", params={"after": "~listed", "limit": 2}).json()
    assert page == {"networks": [{"name": "~listed-0"}, {"name": "~listed-1"}], "next": "~listed-1"}

    nets[2].place(id="gone")
    assert server.http.delete(nets[2].path).status_code == 204
    problem(server.http.delete(nets[2].path), 404, "unknown_network")
    problem(nets[2].place(), 404, "unknown_network")
    assert server.http.get("/v1/networks?after=~listed-1").json()["networks"] == []
    assert server.network(name="~listed-2").slices() == []


def test_new_parameters_apply_only_to_later_reports(net):
    net.probe("ran/a", [1, 2, 3] * 80)
    before = net.particles("ran/a")
    net.put(
        "", network_document() | {"learner": {"delete_fraction": 0.3, "inactive_weight": 0.009}}
    )
    assert net.particles("ran/a") == before


def test_a_change_keeps_what_remaining_blocks_learned(net):
    net.probe("ran/b", [1, 2, 3] * 20)
    net.probe("ran/a", [5])
    before = net.particles("ran/b")
    changed = network_document(blocks=("c", "b"), domains=("edge", "ran", "core"))
    assert net.put("", changed).status_code == 200
    assert net.particles("ran/b") == before
    assert len(chain_of(net.place(dry_run=True))) == 3
    assert net.report({"domain": "ran", "block": "a", "latency_ms": 1}).status_code == 422

    net.put("", network_document())
    assert net.blocks()["ran/a"]["reports"] == 0  # a block that comes back starts afresh
    assert net.blocks()["ran/b"]["reports"] == 60


@pytest.mark.parametrize(
    "change",
    [
        {"latency_scale_ms": 20},
        {"max_load_mbps": 5},
        {"learner": {"kind": "pts"}},
        {"learner": {"particles": 50}},
    ],
)
def test_a_change_that_loses_learning_needs_reset_and_keeps_slices(net, change):
    net.probe("ran/a", [1, 2])
    net.place(id="kept")
    body = problem(net.put("", network_document() | change), 409, "reset_required")
    assert "reset=true" in body["detail"]
    assert net.blocks()["ran/a"]["reports"] == 2

    assert net.put("", network_document() | change, reset=True).status_code == 200
    assert net.blocks()["ran/a"]["reports"] == 0
    assert net.get("/slices/kept").json()["state"] == "active"


@pytest.mark.parametrize(
    "changed",
    [
        network_document(blocks=["other"]),
        network_document(blocks=["a"], domains=["ran"]),
        network_document(blocks=["a"], capacity_mbps=9.9),
    ],
)
def test_a_change_may_not_strand_a_slice(server, changed):
    net = server.network(network_document(blocks=["a"]))
    net.place(10, id="s")
    problem(net.put("", changed), 409, "would_strand_slices")
    net.release("s")
    assert net.put("", changed).status_code == 200


def test_a_disabled_block_keeps_its_slices_and_gets_no_more(server):
    net = server.network(network_document(blocks=["a"]))
    net.place(10)
    document = network_document()
    document["domains"][0]["blocks"][0]["enabled"] = False
    net.put("", document)
    assert {chain_of(net.place())[0] for _ in range(10)} == {"b"}
    assert net.reserved_mbps()["ran/a"] == 10


@pytest.mark.parametrize(
    ("document", "words"),
    [
        (
            network_document(capacity=5),
            "blocks[0].capacity: unknown field. Did you mean 'capacity_",
        ),
        (network_document(site="a"), "site: unknown field. Valid names: "),
        (network_document(blocks=["a", "a"]), "'a' is used 2 times"),
        (network_document(blocks=["a/b"]), "no slash"),
        (network_document(blocks=[]), "domains[0].blocks"),
        (network_document(cost=-1), "cost"),
        (network_document(kind="best"), "'rpts'"),
        (network_document() | {"latency_scale_ms": None}, "needs latency_scale_ms"),
        (network_document() | {"learner": {"new_weight": 0.0001}}, "must exceed inactive_weight"),
    ],
)
def test_a_bad_document_is_refused_with_its_cause(net, document, words):
    assert words in problem(net.put("", document), 422, "invalid_request")["detail"]


@pytest.mark.parametrize("name", ["a}b{c", "x:meta", "ü 名 *?#%2F", "<b>'\"", "0"])
def test_any_text_is_a_name_and_stays_text(server, name):
    server.network(network_document(blocks=[name], domains=[name]), quote(name, safe=""))
    net = Net(server.http, quote(name, safe=""))
    placed = net.place(id=name)
    assert server.http.get(placed.headers["location"]).json()["id"] == name
    assert net.report({"slice_id": name, "domain": name, "latency_ms": 1}).json()["accepted"] == 1
    assert net.blocks()[f"{name}/{name}"]["reports"] == 1
    assert {"name": name} in server.http.get("/v1/networks?limit=1000").json()["networks"]
