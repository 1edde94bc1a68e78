import numpy as np
import pytest
from scipy import stats

from tests.calls import chain_of, network_document, problem
from tests.learners import KINDS

EXAMPLE = {"bounds_ms": [1, 2, 4], "counts": [0, 90, 9, 1], "lost": 2}


def one_block(server, kind="measured"):
    return server.network(network_document(kind, "a", ["ran"]))


def probe(histogram, **fields):
    return {"domain": "ran", "block": "a", "histogram": histogram, **fields}


def exponential(mean_ms, samples, bounds_ms):
    chances = -np.diff(stats.expon(scale=mean_ms).sf(bounds_ms), prepend=1, append=0)
    return {
        "bounds_ms": list(bounds_ms),
        "counts": (samples * chances).round().astype(int).tolist(),
    }


def test_a_sample_counts_at_its_upper_edge_and_the_last_bucket_as_a_miss(server):
    net = one_block(server)
    net.report(probe({"bounds_ms": [1, 2, 4], "counts": [0, 90_000, 8000, 1000], "lost": 1000}))
    chances = [net.place(0, ms, dry_run=True).json()["p_meet"] for ms in (1.9, 2.1, 3.9, 4.1, 1e6)]
    assert chances == pytest.approx([0, 0.9, 0.9, 0.98, 0.98], abs=0.006)
    assert [net.blocks()["ran/a"][name] for name in ("reports", "lost")] == [100_000, 1000]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("growth", [1.1, 2])
def test_every_learner_takes_ten_billion_samples_at_once(server, kind, growth):
    net, bounds_ms = (
        one_block(server, kind),
        growth ** np.arange(np.log(0.05) // np.log(growth), np.log(99) / np.log(growth)),
    )
    assert net.report(probe(exponential(2, 9e9, bounds_ms), id="h")).json()["accepted"] == 1
    assert net.report(probe(EXAMPLE, id="h")).json()["duplicates"] == 1
    assert not net.blocks()["ran/a"]["misfit"]
    lowest_ms = problem(net.place(0, 1, reliability=0.95), 409, "cannot_promise")[
        "lowest_latency_ms"
    ]
    assert 0.97 < lowest_ms / stats.expon(scale=2).ppf(0.95) < 1.15 * growth


def test_five_nines_over_http_survive_a_snapshot(server):
    net, copy = (
        server.network(network_document("measured", "a", ["ran", "transport", "core"])),
        server.network(),
    )
    histogram = exponential(1, 2e6, np.geomspace(0.05, 30, 130))
    for domain in ("ran", "transport", "core"):
        net.report(*[probe(histogram, domain=domain)] * 10)
    copy.put("/snapshot", net.get("/snapshot").json())
    offers_ms = [
        n.place(0, 1, reliability=0.99999).json()["lowest_latency_ms"] for n in (net, copy)
    ]
    assert offers_ms[0] == offers_ms[1] and 1 < offers_ms[0] / stats.gamma(3).isf(1e-5) < 1.25
    assert net.place(0, offers_ms[0], reliability=0.99999).json()["p_meet"] >= 0.99999


def test_an_end_to_end_histogram_counts_in_the_account(net):
    net.place(1, 2, id="s", reliability=0.001)
    net.report({"slice_id": "s", "histogram": EXAMPLE})
    assert net.slice("s")["sla"] == {"samples": 102, "misses": 12, "met": True, "outage_s": 0}
    net.report(*({"slice_id": "s", "domain": d, "histogram": EXAMPLE} for d in ("ran", "core")))
    assert net.slice("s")["sla"]["samples"] == 102
    assert sum(block["reports"] for block in net.blocks().values()) == 204


def test_an_end_to_end_histogram_corrects_the_chain_and_moves_the_slice(server):
    net, rng = (
        server.network(network_document("measured", domains=["ran"])),
        np.random.default_rng(0),
    )
    for key in net.blocks():
        net.probe(key, rng.normal(1, 0.1, 300))
    before = chain_of(net.place(0, 3, id="s", reliability=0.95, movable=True))
    net.report({"slice_id": "s", "histogram": {"bounds_ms": [2, 8], "counts": [7000, 3000, 0]}})
    assert chain_of(net.slice("s")) != before


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (probe(EXAMPLE | {"counts": [1, 2, 3]}), "3 bounds need 4 counts, not 3"),
        (probe(EXAMPLE | {"bounds_ms": [1, 1, 4]}), "above the one before"),
        (probe(EXAMPLE | {"counts": [0, -1, 0, 0]}), "histogram.counts[1]"),
        (probe(EXAMPLE | {"counts": [0, 1.5, 0, 0]}), "histogram.counts[1]"),
        (probe({"bounds_ms": [1], "counts": [0, 0]}), "from 1 to 10,000,000,000 samples"),
        (probe({"bounds_ms": list(range(1001)), "counts": [1] * 1002}), "at most 1000"),
        (probe(EXAMPLE, latency_ms=1), "or else a histogram"),
        (probe(EXAMPLE, lost=True), "or else a histogram"),
    ],
)
def test_a_bad_histogram_is_rejected_alone(net, fields, words):
    receipt = net.report(fields, probe({"bounds_ms": [], "counts": [0], "lost": 5})).json()
    assert receipt["accepted"] == 1 and words in receipt["rejected"][0]["detail"]
