"""The public `DomainManager`, on a real orchestrator."""

import threading
import time

import pytest

from slicewise.client import Client, SlicewiseError
from slicewise.manager import DomainManager, SetupFailed
from tests.calls import chain_of, network_of, route_of
from tests.harness import Server, wait_for

THREE_LINKS = network_of("rpts", wan={name: {} for name in "abc"})


class Switch(DomainManager):
    """Keeps its slices in a dict. `faults` has the exception for a slice, or for `commit`."""

    def __init__(self, server, net, domain="wan", held=()):
        super().__init__(Client(server.url), net.name, domain)
        self.held, self.faults, self.calls = dict.fromkeys(held), {}, []

    def set_up(self, found, blocks):
        self._call(found.id)
        self.held[found.id] = blocks

    def take_down(self, slice_id):
        self._call(slice_id)
        self.held.pop(slice_id, None)

    def installed(self):
        return list(self.held)

    def commit(self):
        if "commit" in self.faults:
            raise self.faults.pop("commit")

    def _call(self, slice_id):
        self.calls.append(slice_id)
        if slice_id in self.faults:
            raise self.faults.pop(slice_id)

    def step_until(self, condition):
        wait_for(lambda: self.step(0) or condition())


@pytest.fixture
def net(server):
    return server.network(THREE_LINKS)


def answer_of(net, slice_id):
    answer = net.slice(slice_id)["setup"].get("wan", {})
    return answer.get("revision"), answer.get("state"), answer.get("detail")


def test_it_follows_a_slice_through_its_life_and_answers_for_each_revision(server, net):
    switch = Switch(server, net)
    switch.step(0)
    for revision, act in enumerate(
        (
            lambda: net.place(id="s"),
            lambda: net.move("s"),
            lambda: net.change("s", protection="always"),
        ),
        start=1,
    ):
        found = act()
        switch.step(0)
        assert set(switch.held["s"]) == route_of(found)
        assert answer_of(net, "s") == (revision, "applied", None)
    net.place(id="later", starts_at="2036-01-01T00:00:00Z")
    net.release("s")
    switch.step(0)
    assert switch.held == switch.slices == {}


def test_a_start_sets_up_what_is_active_and_removes_what_has_ended(server, net):
    chain = chain_of(net.place(id="live"))
    switch = Switch(server, net, held=["gone"])
    switch.step(0)
    assert switch.held == {"live": chain}


def test_it_recovers_when_its_cursor_is_gone(server, net):
    switch = Switch(server, net)
    net.place(id="restored")
    snapshot = net.get("/snapshot").json()
    net.release("restored")
    net.place(id="undone")
    switch.step(0)
    net.put("/snapshot", snapshot)
    switch.step_until(lambda: list(switch.held) == ["restored"])
    switch.step_until(lambda: answer_of(net, "restored")[1] == "applied")


def test_a_failed_set_up_is_reported_and_tried_again(server, net):
    switch = Switch(server, net)
    switch.faults["s"] = OSError("No queue\nis free. " + "x" * 600)
    for name in ("s", "other"):
        net.place(id=name)
    switch.step_until(lambda: answer_of(net, "s")[1] == "failed")
    assert answer_of(net, "s")[2].startswith("OSError: No queue is free.")
    assert net.slice("s")["at_risk"]
    switch.step_until(lambda: not net.slice("s")["at_risk"])
    assert sorted(switch.calls) == ["other", "s", "s"]


def test_a_failed_take_down_is_tried_again(server, net):
    net.place(id="s")
    switch = Switch(server, net)
    switch.step(0)
    switch.faults["s"] = OSError()
    net.release("s")
    switch.step_until(lambda: not switch.held)
    assert switch.calls == ["s"] * 3


def test_a_failed_commit_fails_its_whole_batch(server, net):
    switch = Switch(server, net)
    switch.faults["commit"] = SetupFailed("The switch is locked.")
    for name in "st":
        net.place(id=name)
    failed = (1, "failed", "The switch is locked.")
    switch.step_until(lambda: answer_of(net, "s") == answer_of(net, "t") == failed)


def test_a_failure_may_name_one_of_a_protected_slices_blocks(server, net):
    kept, failing = sorted(route_of(net.place(id="s", protection="always", movable=True)))
    switch = Switch(server, net)
    switch.faults["s"] = SetupFailed("No.", block=failing)
    switch.step_until(lambda: "s" in switch.held)
    assert set(switch.held["s"]) == set("abc") - {failing} > {kept}


def test_an_answer_about_a_slice_that_has_ended_meanwhile_is_dropped(server, net):
    switch = Switch(server, net)
    switch.commit = lambda: net.release("s")
    net.place(id="s")
    switch.step_until(lambda: switch.calls == ["s", "s"])
    assert switch.held == {}


def test_a_wrong_name_stops_it_at_the_start(server, net):
    with pytest.raises(SlicewiseError, match="wna"):
        Switch(server, net, "wna").run()


@pytest.mark.slow
def test_it_takes_nothing_down_while_the_orchestrator_is_away(tmp_path):
    with Server(tmp_path) as server:
        net, stop = server.network(THREE_LINKS), threading.Event()
        switch = Switch(server, net)
        (running := threading.Thread(target=switch.run, args=[stop])).start()
        try:
            net.place(id="before")
            wait_for(lambda: answer_of(net, "before")[1])
            server.kill()
            time.sleep(0.5)
            server.start()
            net.place(id="after")
            wait_for(lambda: "after" in switch.held)
        finally:
            stop.set()
            running.join()
    assert switch.calls == ["before", "after"]
