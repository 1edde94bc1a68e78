from datetime import datetime, timedelta

import pytest

from slicewise.schemas import Slice
from tests.calls import chain_of, network_document, problem
from tests.harness import wait_for


def test_a_placed_slice_reads_back_the_same_and_reserves_its_load(net):
    reply = net.place(200, 20, ttl_s=3600)
    placed = Slice.model_validate(reply.json(), extra="forbid")
    assert (reply.status_code, placed.state, placed.cost) == (201, "active", 2)
    assert set(reply.json()) == set(Slice.model_fields) - {"explanation"}
    assert [hop.domain for hop in placed.chain] == ["ran", "core"]
    assert placed.predicted_ms == pytest.approx(sum(hop.predicted_ms for hop in placed.chain))
    assert placed.expires_at - placed.created_at == timedelta(hours=1)
    assert net.http.get(reply.headers["location"]).json() == reply.json()
    reserved = {key for key, mbps in net.reserved_mbps().items() if mbps == 200}
    assert reserved == {f"{hop.domain}/{hop.block}" for hop in placed.chain}


def test_a_dry_run_changes_nothing_not_even_later_chains(server):
    plain, tried = server.network(), server.network()
    before = tried.get("/snapshot").content
    reply = tried.place(dry_run=True)
    assert (reply.status_code, reply.json()["state"]) == (200, "dry_run")
    assert tried.get("/snapshot").content == before
    for _ in range(15):
        tried.place(dry_run=True)
        assert chain_of(tried.place()) == chain_of(plain.place())


def test_a_caller_who_lost_the_reply_can_repeat_or_list(server):
    net = server.network(network_document(blocks=["a"], capacity_mbps=10))
    first, again = net.place(10, id="mine"), net.place(10.0, id="mine")  # with no room left
    assert (first.status_code, again.status_code, again.json()) == (201, 200, first.json())
    assert net.slices() == [first.json()]
    for other in ({"latency_ms": 21}, {"reliability": 0.5}, {"ttl_s": 5}):
        assert (
            next(iter(other))
            in problem(net.place(id="mine", **other), 409, "id_conflict")["detail"]
        )


def test_releasing_twice_returns_capacity_once(net):
    net.place(30, id="stays")
    net.place(10, id="goes")
    assert [net.release("goes").status_code for _ in range(2)] == [204, 204]
    assert sum(net.reserved_mbps().values()) == 60
    assert [event["type"] for event in net.events()] == ["placed", "placed", "released"]
    assert net.place(10, id="goes").json()["state"] == "released"
    assert "It has ended" in problem(net.place(5, id="goes"), 409, "id_conflict")["detail"]
    problem(net.release("never"), 404, "unknown_slice")


def test_capacity_fills_exactly_and_empties_exactly(server):
    net = server.network(network_document(capacity_mbps=0.3))
    ids = [net.place(0.1).json()["id"] for _ in range(6)]
    assert "'ran'" in problem(net.place(0.1), 409, "no_capacity")["detail"]
    assert net.place(0).status_code == 201
    for slice_id in ids:
        net.release(slice_id)
    assert set(net.reserved_mbps().values()) == {0}


@pytest.mark.parametrize("parts", [3, 6, 7, 11])
def test_equal_parts_of_a_block_fit_in_it(server, parts):
    net = server.network(network_document(blocks=["a"], capacity_mbps=1000))
    assert [net.place(1000 / parts).status_code for _ in range(parts + 1)] == [201] * parts + [409]


def test_a_slice_expires_frees_its_capacity_and_sends_the_event(server):
    net = server.network(network_document(blocks=["a"], capacity_mbps=10))
    placed = net.place(10, ttl_s=0.3).json()
    [event] = net.events(after=net.events()[0]["cursor"], wait_s=30)
    assert (event["type"], event["slice"]["state"]) == ("expired", "expired")
    assert datetime.fromisoformat(event["at"]) == datetime.fromisoformat(placed["expires_at"])
    assert net.place(10).status_code == 201


def test_slices_are_listed_in_order_by_page_and_filter(net):
    placed = [net.place(id=f"s{number}").json() for number in range(12)]
    net.place(id="brief", ttl_s=0.001)
    net.release("s3")
    wait_for(lambda: net.slices(state="expired"))

    def ids(**params):
        return [found["id"] for found in net.slices(limit=5, **params)]

    assert ids() == [*(found["id"] for found in placed), "brief"]
    assert (ids(state="released"), ids(state="expired")) == (["s3"], ["brief"])
    on_block = [s["id"] for s in placed if s["chain"][1]["block"] == "b" and s["id"] != "s3"]
    assert ids(state="active", block="core/b") == on_block
    assert ids(state="active", domain="core", block="b") == on_block


def test_a_refused_promise_names_a_latency_that_is_then_granted(net):
    body = problem(net.place(10, 1, reliability=0.95), 409, "cannot_promise")
    assert {"domain": "ran", "block": "a"} in body["blocks_lacking_evidence"]
    assert net.place(10, body["lowest_latency_ms"], reliability=0.95).json()["p_meet"] >= 0.95
    counts = net.get("/blocks").json()
    assert (counts["slices_placed"], counts["slices_refused"]) == (1, 1)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ('{"load_mbps": 1001, "latency_ms": 1}', "max_load_mbps"),
        ('{"load_mbps": -1, "latency_ms": 1}', "load_mbps"),
        ('{"load_mbps": true, "latency_ms": 1}', "load_mbps"),
        ('{"load_mbps": 1, "latency_ms": 0}', "latency_ms"),
        ('{"load_mbps": 1, "latency_ms": NaN}', "latency_ms"),
        ('{"load_mbps": 1, "latency_ms": 1e999}', "latency_ms"),
        ('{"load_mbps": 1, "latency_ms": 1, "reliability": 1}', "reliability"),
        ('{"load_mbps": 1, "latency_ms": 1, "id": ".."}', "id: a name"),
        ('{"load_mbps": 1, "latency": 1}', "Did you mean 'latency_ms'?"),
        ('{"load": 1, "latency_ms": 1}', "Did you mean 'load_mbps'?"),
        ("[]", "object"),
    ],
)
def test_a_bad_request_is_refused_with_its_field(net, body, words):
    reply = net.http.post(f"{net.path}/slices", content=body)
    assert words in problem(reply, 422, "invalid_request")["detail"]


def test_a_misspelt_dry_run_places_nothing(net):
    reply = net.http.post(f"{net.path}/slices?dryrun=true", json={"load_mbps": 1, "latency_ms": 1})
    assert "'dry_run'" in problem(reply, 422, "invalid_request")["detail"]
    assert net.slices() == []
