"""A small factory's network, for the tests of outages: a cheap fibre, and a dearer LTE link."""

import numpy as np

from tests.calls import network_document

FIBRE, LTE = "wan/fibre", "wan/lte"


def document(kind="measured", lte=(), **fields):
    blocks = [{"name": "fibre", "cost": 1}, {"name": "lte", "cost": 5, **dict(lte)}]
    return network_document(kind) | {"domains": [{"name": "wan", "blocks": blocks}]} | fields


def teach(net, key, count, mean_ms=1, **fields):
    """Exponential latency suits every learner."""
    rng = np.random.default_rng([count, len(key), net.blocks(load_mbps=0)[key]["reports"]])
    for start in range(0, count, 5000):
        latencies_ms = rng.exponential(mean_ms, min(count - start, 5000))
        net.probe(key, latencies_ms, **{"load_mbps": 10} | fields)


def factory(server, kind="measured", count=300, lte_ms=2, **options):
    net = server.network(document(kind, **options))
    teach(net, FIBRE, count)
    if lte_ms:
        teach(net, LTE, count, lte_ms)
    return net


def is_down(net, key=FIBRE):
    return net.blocks(load_mbps=0)[key]["down"]


def on_the_fibre(net, slice_id, **terms):
    """Place a slice there, whichever chain the learner would like best."""
    placed = net.place(**{"load_mbps": 1, "latency_ms": 30, "id": slice_id} | terms).json()
    return placed if placed["chain"][0]["block"] == "fibre" else net.move(slice_id).json()
