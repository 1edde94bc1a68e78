import base64
import json
import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from slicewise.orchestration import snapshot_file
from tests.calls import Net, network_document, problem
from tests.harness import in_parallel
from tests.learners import KINDS

SEEN = {"domain": "ran", "block": "a", "latency_ms": 2, "id": "once"}
IN_SERIES = SEEN | {"id": "file", "sequence": 5}


def lived_in(server, kind="rpts"):
    net = server.network(network_document(kind, capacity_mbps=500))
    for key in net.blocks():
        net.probe(key, np.random.default_rng(0).exponential(3, 150), load_mbps=50)
    net.report(SEEN, IN_SERIES)
    net.place(10.5, 90, id="promised", reliability=0.9, ttl_s=1e6)
    net.place(id="released")
    net.release("released")
    return net


def resealed(snapshot):
    fields = {name: value for name, value in snapshot.items() if name != "sha256"}
    return json.loads(b"".join(snapshot_file.write(fields)))


@pytest.mark.parametrize("kind", KINDS)
def test_a_restored_network_is_the_same_bit_for_bit(server, kind):
    original, copy = lived_in(server, kind), Net(server.http, uuid.uuid4().hex)
    snapshot = original.get("/snapshot")
    assert copy.put("/snapshot", snapshot.json()).status_code == 201  # spelt anew on the way
    assert copy.get("/snapshot").content == snapshot.content
    assert copy.particles("ran/a") == original.particles("ran/a")
    assert (copy.slices(), copy.blocks()) == (original.slices(), original.blocks())
    assert copy.report(SEEN, IN_SERIES).json()["duplicates"] == 2
    assert [event["slice"]["id"] for event in copy.events()] == ["promised"]


def test_a_copy_of_a_slice_that_was_sampled_and_moved_exports_the_same_bytes(server):
    original, copy = lived_in(server), Net(server.http, uuid.uuid4().hex)
    original.report({"slice_id": "promised", "latency_ms": 5})
    assert original.http.post(f"{original.path}/slices/promised/move").status_code == 200
    original.report({"slice_id": "promised", "latency_ms": 5})
    snapshot = original.get("/snapshot")
    copy.put("/snapshot", snapshot.json())
    assert copy.get("/snapshot").content == snapshot.content


def test_a_restore_replaces_all_that_came_since(server):
    net = lived_in(server)
    snapshot, cursor = net.get("/snapshot"), net.get("/events").json()["cursor"]
    net.place()
    net.probe("ran/a", [9])
    assert net.put("/snapshot", snapshot.json()).status_code == 200
    assert net.get("/snapshot").content == snapshot.content
    problem(net.get("/events", after=cursor), 410, "cursor_expired")


def halve_block(snapshot):
    packed = base64.b64decode(snapshot["blocks"]["ran/a"])
    snapshot["blocks"]["ran/a"] = base64.b64encode(packed[: len(packed) // 2]).decode()


@pytest.mark.parametrize(
    ("damage", "reseal", "words"),
    [
        (lambda s: s.update(format=99), False, "newer release"),
        (lambda s: s.clear(), False, "no `format`"),
        (lambda s: s["slices"].pop(), False, "sha256"),
        (halve_block, True, "ran/a cannot be read"),
        (lambda s: s["blocks"].pop("core/b"), True, "core/b"),
        (lambda s: s["network"]["learner"].update(particles=7), True, "7 particles"),
        (lambda s: s["slices"].append(s["slices"][0]), True, "twice"),
        (lambda s: s["slices"][0].update(load_mbps=501), True, "no room"),
        (lambda s: s["slices"][0].update(state="expired"), True, "contradicts"),
        (lambda s: s["slices"][0].update(cost="high"), True, "cost"),
    ],
)
def test_a_damaged_or_newer_snapshot_changes_nothing(server, damage, reseal, words):
    net = lived_in(server)
    before = net.get("/snapshot")
    snapshot = before.json()
    damage(snapshot)
    reply = net.put("/snapshot", resealed(snapshot) if reseal else snapshot)
    assert words in problem(reply, 422, "invalid_snapshot")["detail"]
    problem(
        net.http.put(f"{net.path}/snapshot", content=before.content[:-99]), 422, "invalid_snapshot"
    )
    assert net.get("/snapshot").content == before.content


@pytest.mark.slow
def test_an_export_under_traffic_is_one_instant(server):
    """The network is always full, give or take the one slice that is being replaced."""
    net = server.network(network_document(blocks=["a"], capacity_mbps=600))
    in_parallel(lambda number: net.place(1, id=f"old{number}"), range(600))

    def churn():
        for number in reversed(range(450, 600)):
            net.release(f"old{number}")
            net.place(1)

    with ThreadPoolExecutor() as pool:
        churning = pool.submit(churn)
        while not churning.done():
            slices = net.get("/snapshot").json()["slices"]
            assert sum(saved["state"] == "active" for saved in slices) in (599, 600)
