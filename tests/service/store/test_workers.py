"""Several workers on one network. Each thread has a connection, so both workers get traffic."""

import time
from collections import Counter

import numpy as np
import pytest

from tests.calls import chain_of, network_document
from tests.harness import RedisServer, Server, in_parallel
from tests.learners import KINDS


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Two orchestrators on one store, for when a test must know which worker it asks."""
    folder = tmp_path_factory.mktemp("pair")
    with (
        RedisServer(folder) as store,
        Server(folder, redis_url=store.url) as first,
        Server(folder, redis_url=store.url) as second,
    ):
        yield first, second


def test_every_report_on_a_hot_block_counts_once(two_workers):
    net = two_workers.network(network_document("pts"))
    latencies_ms = np.random.default_rng(0).exponential(4, (120, 10))

    def send(number):
        batch = [
            {"domain": "ran", "block": "a", "latency_ms": ms, "id": f"{number}.{index}"}
            for index, ms in enumerate(latencies_ms[number])
        ]
        return net.report(*batch).json()["accepted"]

    assert sum(in_parallel(send, np.repeat(np.arange(120), 2))) == 1200
    assert net.blocks()["ran/a"]["reports"] == 1200
    # Without regeneration the order does not matter, so a lost update would show in the weights.
    in_order = two_workers.network(network_document("pts"))
    in_order.probe("ran/a", latencies_ms.ravel())
    found, expected = (
        np.log([p["weight"] + 1e-99 for p in n.particles("ran/a")]) for n in (net, in_order)
    )
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_no_block_is_overbooked_and_no_room_is_wasted(two_workers, kind):
    net = two_workers.network(network_document(kind, capacity_mbps=250))
    statuses = Counter(in_parallel(lambda _: net.place(10).status_code, range(150), threads=32))
    assert statuses == {201: 50, 409: 100}
    assert set(net.reserved_mbps().values()) == {250}


def test_one_id_from_many_callers_makes_one_slice(two_workers):
    net = two_workers.network()
    replies = in_parallel(lambda _: net.place(id="same"), range(32), threads=32)
    assert Counter(reply.status_code for reply in replies) == {201: 1, 200: 31}
    assert len({reply.text for reply in replies}) == 1


def test_a_slice_released_while_being_placed_is_whole_either_way(two_workers):
    net = two_workers.network(network_document(blocks=["a"]))

    def act(step):
        slice_id = f"s{step // 2}"
        return (net.release(slice_id) if step % 2 else net.place(1, id=slice_id)).status_code

    statuses = in_parallel(act, range(300))
    states = {found["id"]: found["state"] for found in net.slices()}
    for number, status in enumerate(statuses[1::2]):
        assert states[f"s{number}"] == {204: "released", 404: "active"}[status]
    assert set(net.reserved_mbps().values()) == {statuses.count(404)}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_workers_agree_bit_for_bit_across_checkpoints(pair, kind):
    nets = [net := pair[0].network(network_document(kind)), net.on(pair[1])]
    rng = np.random.default_rng(1)
    for _ in range(30):
        key = rng.choice(["ran/a", "core/b"])
        nets[rng.integers(2)].probe(key, rng.exponential(3, rng.integers(1, 200)))
        for count in rng.integers(1, 8, rng.integers(4)).tolist():  # some add up to an outage
            nets[rng.integers(2)].lose(key, count)
    assert nets[0].get("/snapshot").content == nets[1].get("/snapshot").content


@pytest.mark.slow
def test_another_worker_uses_a_report_within_100_ms(pair):
    net = pair[0].network(network_document(blocks=["a"]))
    other = net.on(pair[1])
    before = other.place().json()["predicted_ms"]
    net.probe("ran/a", [0.5] * 50)
    time.sleep(0.1)
    assert other.place().json()["predicted_ms"] == net.place().json()["predicted_ms"] != before


@pytest.mark.slow
def test_another_worker_sees_changes_and_freed_room_at_once(pair):
    net = pair[0].network(network_document(blocks=["a"], capacity_mbps=10))
    other = net.on(pair[1])
    for number in range(10):
        assert other.place(10, id=f"s{number}").status_code == 201
        net.release(f"s{number}")
    other.blocks()
    net.put("", network_document(blocks=["new"]))
    assert chain_of(other.place()) == ["new", "new"]


@pytest.mark.slow
def test_workers_do_not_replay_one_random_sequence(pair):
    net = pair[0].network()
    first, second = ([chain_of(n.place()) for _ in range(20)] for n in (net, net.on(pair[1])))
    assert first != second
