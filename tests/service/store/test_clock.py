"""The store's clock was fast and has been set back, so its data seems to lie in the future."""

import base64
import time
import uuid

import msgpack
import numpy as np
import pytest

from slicewise.orchestration import snapshot_file
from tests.calls import Net, ago
from tests.factory import FIBRE, factory


def written_ahead(server, net, by_s):
    """Return a copy of a network as it would be if its store's clock had been fast."""
    snapshot = net.get("/snapshot").json()
    for key, text in snapshot["blocks"].items():
        block = msgpack.unpackb(base64.b64decode(text))
        for rows in (block["state"]["settled"], block["state"]["fresh"]):
            rows["f64"] = (np.frombuffer(rows["f64"]).reshape(-1, 3) + np.r_[by_s, 0, 0]).tobytes()
        block["last_report_ms"] += 1000 * by_s
        del block["newest_s"]  # as in format 2
        snapshot["blocks"][key] = base64.b64encode(msgpack.packb(block)).decode()
    for saved in snapshot["slices"]:
        for holder in (saved, *saved.get("earlier", ())):
            for name in holder.keys() & {"created_ms", "from_ms", "until_ms"}:
                holder[name] += 1000 * by_s
    del snapshot["sha256"]
    copy, content = Net(server.http, uuid.uuid4().hex), b"".join(snapshot_file.write(snapshot))
    assert copy.http.put(f"{copy.path}/snapshot", content=content).status_code == 201
    return copy


@pytest.mark.parametrize("by_s", [60, 3600])
@pytest.mark.parametrize("is_dated", [False, True])
def test_new_reports_are_the_newest(server, by_s, is_dated):
    net = factory(server, count=3000)
    net.place(1, 10, reliability=0.95, id="s")
    copy = written_ahead(server, net, by_s)
    for _ in range(2):
        copy.probe(FIBRE, [50] * 20, load_mbps=10, **{"measured_at": ago()} if is_dated else {})
    assert copy.slice("s")["p_meet_now"] < 0.2
    copy.lose(FIBRE, 150)
    assert (copy.slice("s")["p_meet_now"], copy.slice("s")["down"]) == (0, True)


@pytest.mark.parametrize("is_dated", [False, True])
def test_a_moved_slices_reports_count_on_its_present_chain(server, is_dated):
    net = factory(server)
    net.place(1, 30, reliability=0.9, id="s")
    time.sleep(0.01)
    net.move("s")
    copy = written_ahead(server, net, 3600)
    copy.deliver("s", [7], domain="wan", **{"measured_at": ago()} if is_dated else {})
    assert copy.slice("s")["chain"][0]["reported_ms"] == 7
