import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.calls import network_document, problem
from tests.harness import serving


def test_the_feed_is_read_in_order_by_cursor(net):
    for name in "abc":
        net.place(id=name)
    net.release("a")
    seen, cursor = [], "0"
    while (page := net.get("/events", after=cursor, limit=3, domain="ran").json())["events"]:
        seen += [(event["type"], event["slice"]["id"]) for event in page["events"]]
        cursor = page["cursor"]
    assert seen == [("placed", "a"), ("placed", "b"), ("placed", "c"), ("released", "a")]
    assert [event["slice"]["state"] for event in net.events()] == ["active"] * 3 + ["released"]
    assert page["cursor"] == cursor == net.get("/events", after="now").json()["cursor"]


def test_a_long_poll_ends_with_the_next_event_or_empty(net):
    cursor = net.get("/events", wait_s=0.1).json()["cursor"]
    with ThreadPoolExecutor() as pool:
        polls = [pool.submit(net.events, after=cursor, wait_s=50) for _ in range(3)]
        time.sleep(0.2)
        assert not any(poll.done() for poll in polls)
        net.place(id="s")
        assert [poll.result(30)[0]["slice"]["id"] for poll in polls] == ["s"] * 3


def test_a_domain_sees_only_the_slices_that_pass_through_it(net):
    net.place(id="before")
    net.put("", network_document(domains=("ran", "core", "edge")))
    net.place(id="after")
    assert [event["slice"]["id"] for event in net.events(domain="edge", limit=1)] == ["after"]
    problem(net.get("/events", domain="egde"), 404, "unknown_domain")


def test_a_cursor_from_a_removed_network_is_gone(server, net):
    net.place()
    cursor = net.get("/events").json()["cursor"]
    server.http.delete(net.path)
    server.network(name=net.name).place()
    problem(net.get("/events", after=cursor), 410, "cursor_expired")


@pytest.mark.slow
def test_a_cursor_older_than_the_history_is_gone(tmp_path):
    with serving(tmp_path, "--event-history", 3) as server:
        net, cursors = server.network(), []
        for _ in range(5):
            net.place()
            cursors.append(net.get("/events", after="now").json()["cursor"])
        assert (
            problem(net.get("/events", after=cursors[0]), 410, "cursor_expired")["cursor"]
            == cursors[4]
        )
        assert len(net.events(after=cursors[1])) == len(net.events()) == 3
