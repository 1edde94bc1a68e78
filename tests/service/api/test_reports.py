import json
import random

import numpy as np
import pytest

from tests.calls import chain_of, network_document, problem
from tests.harness import RedisServer, Server, serving, wait_for
from tests.learners import KINDS

PROBE = {"domain": "ran", "block": "a", "latency_ms": 5.2}


def total_reports(net):
    return sum(block["reports"] for block in net.blocks().values())


def test_a_slices_report_teaches_only_its_block_in_that_domain(net):
    block = chain_of(net.place(id="s"))[0]
    before = {key: net.particles(key) for key in net.blocks()}
    reply = net.report({"slice_id": "s", "domain": "ran", "latency_ms": 5.2})
    assert reply.json() == {"accepted": 1, "duplicates": 0, "rejected": []}
    assert [key for key in before if net.particles(key) != before[key]] == [f"ran/{block}"]


def test_a_report_without_a_load_takes_the_slices_or_the_blocks(server):
    implicit, explicit = (server.network(network_document(blocks=["a"])) for _ in range(2))
    implicit.place(100, id="s")
    implicit.place(300)
    implicit.report({"slice_id": "s", "domain": "ran", "latency_ms": 3}, PROBE)
    explicit.report(PROBE | {"latency_ms": 3, "load_mbps": 100}, PROBE | {"load_mbps": 400})
    assert implicit.particles("ran/a") == explicit.particles("ran/a")


@pytest.mark.parametrize(
    ("bad", "code", "words"),
    [
        (PROBE | {"latency_ms": -33.9}, "invalid_report", "-33.9"),
        (PROBE | {"latency_ms": float("nan")}, "invalid_report", "finite"),
        (PROBE | {"latency_ms": float("inf")}, "invalid_report", "finite"),
        (PROBE | {"latency_ms": "fast"}, "invalid_report", "latency_ms"),
        (PROBE | {"lost": True}, "invalid_report", "either"),
        (PROBE | {"measured_at": "2026-01-05T09:00:00"}, "invalid_report", "timezone"),
        (PROBE | {"laod_mbps": 1}, "invalid_report", "Did you mean 'load_mbps'?"),
        ({"domain": "ran", "latency_ms": 1}, "invalid_report", "slice_id"),
        (None, "invalid_report", "object"),
        (PROBE | {"block": "aa"}, "unknown_block", "Did you mean 'a'?"),
        (PROBE | {"domain": "RAN"}, "unknown_domain", "Did you mean 'ran'?"),
        ({"slice_id": "x", "domain": "ran", "latency_ms": 1}, "unknown_slice", "'x'"),
    ],
)
def test_a_bad_report_is_rejected_with_its_cause_and_the_others_count(net, bad, code, words):
    def send(*reports):
        return net.http.post(f"{net.path}/reports", content=json.dumps({"reports": reports}))

    receipt = send(PROBE, bad, PROBE).json()
    [rejection] = receipt["rejected"]
    assert (receipt["accepted"], rejection["index"], rejection["code"]) == (2, 1, code)
    assert words in rejection["detail"]
    assert problem(send(bad), 422, "reports_rejected")["rejected"][0]["code"] == code
    assert total_reports(net) == 2


@pytest.mark.parametrize("kind", KINDS)
def test_late_shuffled_and_repeated_reports_count_once_and_silence_never(server, kind):
    net = server.network(network_document(kind))
    silent_before = net.particles("core/a")
    reports = []
    for number in range(20):
        net.place(id=f"s{number}")
        net.release(f"s{number}")
        reports += [{"slice_id": f"s{number}", "domain": "ran", "latency_ms": 3, "id": f"{number}"}]
    reports *= 2
    random.Random(0).shuffle(reports)
    receipts = [net.report(*half).json() for half in (reports[:20], reports[20:])]
    assert [sum(r[field] for r in receipts) for field in ("accepted", "duplicates")] == [20, 20]
    assert total_reports(net) == 20
    assert net.particles("core/a") == silent_before


def test_domains_number_their_reports_independently(net):
    assert (
        net.report(PROBE | {"id": "1"}, PROBE | {"id": "1", "domain": "core"}).json()["accepted"]
        == 2
    )


def test_lost_probes_are_counted(net):
    net.report({"domain": "ran", "block": "a", "lost": True}, PROBE)
    block = net.blocks()["ran/a"]
    assert (block["reports"], block["lost"]) == (2, 1)


@pytest.mark.parametrize("kind", KINDS)
def test_blocks_show_the_learned_mean_inside_its_interval(server, kind):
    net = server.network(network_document(kind))
    net.probe("ran/a", np.random.default_rng(0).exponential(4, 1500), load_mbps=500)
    block = net.blocks(load_mbps=500)["ran/a"]
    [estimate] = block["estimates"]
    assert estimate["low_ms"] <= estimate["mean_ms"] <= estimate["high_ms"] < estimate["p95_ms"]
    assert estimate["mean_ms"] == pytest.approx(4, rel=0.15)
    assert not block["misfit"]
    problem(net.get("/blocks/ran/z/particles"), 404, "unknown_block")


@pytest.mark.slow
def test_the_windows_are_settings(tmp_path):
    flags = ["--report-window-s", 0, "--slice-history-s", 2, "--report-id-history", 2]
    with serving(tmp_path, *flags, "--silence-s", 0.2) as server:
        net = server.network(network_document(blocks=["a"]))
        assert net.report(*(PROBE | {"id": name} for name in "xyz")).json()["accepted"] == 3
        receipt = net.report(PROBE | {"id": "z"}, PROBE | {"id": "x"}).json()
        assert (receipt["accepted"], receipt["duplicates"]) == (1, 1)

        net.place(id="s")
        wait_for(lambda: net.blocks()["core/a"]["silent"])
        net.release("s")
        assert not net.blocks()["core/a"]["silent"]
        late = {"slice_id": "s", "domain": "ran", "latency_ms": 1}
        assert wait_for(lambda: net.report(late).json()["rejected"])[0]["code"] == "slice_ended"
        wait_for(lambda: net.get("/slices/s").status_code == 404)
        assert (net.slices(), net.place(7, id="s").status_code) == ([], 201)
        assert [(event["type"], event["slice"]["load_mbps"]) for event in net.events()] == [
            ("placed", 10),
            ("released", 10),
            ("placed", 7),
        ]


@pytest.mark.slow
def test_nothing_is_left_of_a_slice_once_its_history_and_events_are_gone(tmp_path):
    flags = ["--report-window-s", 0, "--slice-history-s", 0, "--event-history", 6]
    with RedisServer(tmp_path) as store, Server(tmp_path, *flags, redis_url=store.url) as server:
        net = server.network(name="n")
        for load_mbps in range(20):
            assert net.place(load_mbps, id="again").status_code == 201
            net.release("again")
        assert [event["slice"]["load_mbps"] for event in net.events()] == [17, 17, 18, 18, 19, 19]
        assert store.client.zcard("slicewise:{n}:superseded") == 3


@pytest.mark.slow
def test_the_journal_stays_short_and_a_turn_saves_few_blocks(tmp_path):
    names = [f"b{number}" for number in range(40)]
    with RedisServer(tmp_path) as store, Server(tmp_path, redis_url=store.url) as server:
        net, rng = (
            server.network(network_document(blocks=names, domains=["ran"]), "n"),
            random.Random(0),
        )
        states = store.client.hgetall("slicewise:{n}:states")
        for _ in range(150):
            net.report(*(PROBE | {"block": rng.choice(names)} for _ in range(32)))
            before, states = states, store.client.hgetall("slicewise:{n}:states")
            assert len(states.items() - before.items()) <= 20
            assert store.client.llen("slicewise:{n}:journal") <= 45
        with Server(tmp_path, redis_url=store.url) as newcomer:
            assert net.on(newcomer).get("/snapshot").content == net.get("/snapshot").content
