"""The commit protocol, row by row, and reservations over time: turns sent straight to a store."""

import asyncio
import time
import uuid

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slicewise.engine import Change, Conflict, Done, Engine, NoRoom
from slicewise.orchestration import checks, events, networks
from slicewise.schemas import Network, SliceRequest
from slicewise.settings import Settings
from slicewise.store.failures import Effect
from slicewise.store.store import Store
from tests.harness import network_document, wait_for

MBPS = 10**6
HOUR_MS = 3_600_000


class Worker:
    """Sends turns as a lane would, with proposals of the test's own."""

    def __init__(self, url, run, name, **flags):
        self.settings, self.run, self.name = Settings(redis_url=url, **flags), run, name
        self.store, self.engine, self.known = Store(self.settings), Engine(self.settings), None

    def turn(self, *proposals, **more):
        turn = {"proposals": proposals, **more} | ({"known": self.known} if self.known else {})
        self.reply = self.run(self.store.turn(self.name, turn, Effect.GROWS, confirm=True))
        self.known = self.reply["meta"]
        return [verdict["outcome"] for verdict in self.reply["verdicts"]]

    def put(self, **document):
        document = Network.model_validate(network_document(domains=["ran"], **document))
        self.run(networks.put(self.engine, self.name, document, reset=False))

    def replace(self, *change, **more):
        async def replace():
            return await self.engine.replace(self.name, Change(*change, **more))

        return self.run(replace())

    def feed(self):
        return self.run(events.follow(self.engine, self.name, None, "", 0, 100))["events"]

    def problems(self):
        return self.run(checks.check(self.engine, self.name)).problems


@pytest.fixture(scope="module")
def workers(redis_server):
    """Gives some workers on a new network, of two blocks of 100 Mbps."""
    with asyncio.Runner() as runner:
        made = []

        def close():
            while made:
                runner.run(made[-1].engine.close())
                runner.run(made.pop().store.connection.close())

        def make(count=1, **flags):
            close()
            name = uuid.uuid4().hex
            made.extend(Worker(redis_server.url, runner.run, name, **flags) for _ in range(count))
            made[0].put(capacity_mbps=100)
            for worker in made:
                worker.turn()
            return list(made)

        yield make
        close()


def allocate(slice_id, load_mbps=10, block="a", revision=0, **more):
    record = {"id": slice_id, "blocks": [f"ran/{block}"], "load_bps": load_mbps * MBPS}
    record |= {"load_mbps": load_mbps, "latency_ms": 20, "predicted_ms": [1]}
    record |= {"expected_reward": 0.1, "p_meet": 0.9, "cost": 1, **more}
    return {"kind": "allocate", "id": slice_id, "revision": revision, "slice": record}


def release(slice_id, **more):
    return {"kind": "release", "id": slice_id, **more}


def refusal(view_is_newer):
    return {"kind": "refusal", "id": "refused", "revision": 0, "view_is_newer": view_is_newer}


def test_a_slice_is_replaced_only_at_its_revision(workers):
    [worker] = workers()
    assert worker.turn(allocate("s"), allocate("s")) == ["done", "conflict"]
    assert worker.turn(*[allocate("s", 20, revision=1)] * 2) == ["done", "conflict"]
    assert worker.reply["verdicts"][1]["slice"]["revision"] == 2
    assert worker.turn(release("s", revision=1), release("s"), release("s")) == [
        "conflict",
        "done",
        "conflict",
    ]
    assert worker.turn(allocate("s", revision=2), allocate("never", revision=1)) == ["conflict"] * 2
    assert worker.problems() == []


@pytest.mark.parametrize("difference", [{"stamp": "0" * 12}, {"generation": 0}, {"commit": 10**9}])
def test_a_view_of_another_history_or_document_may_only_release(workers, difference):
    [worker] = workers()
    worker.turn(allocate("old"))
    worker.known |= difference
    assert worker.turn(allocate("new"), refusal(True), release("old")) == ["retry", "retry", "done"]
    assert "document" in worker.reply


def test_a_refusal_stands_only_on_a_view_that_knew_all_that_came_before_it(workers):
    slow, quick = workers(2)
    assert slow.turn(refusal(False)) == ["done"]
    quick.turn(allocate("a"))
    assert slow.turn(refusal(False)) == ["retry"]
    quick.turn(allocate("b"))
    assert slow.turn(refusal(True)) == ["done"]
    assert slow.known["refused"] == 2


def test_a_refusal_falls_with_an_allocation_that_it_counted_on(workers):
    [worker] = workers()
    worker.turn(allocate("s"))
    assert worker.turn(allocate("s", 90), refusal(True)) == ["conflict", "retry"]


def test_room_is_checked_again_and_a_slices_own_counts(workers):
    [worker] = workers(max_active_slices=2)
    assert worker.turn(allocate("s", 80), allocate("t", 21)) == ["done", "retry"]
    assert worker.turn(allocate("s", 101, revision=1), allocate("s", 90, revision=1)) == [
        "retry",
        "done",
    ]
    assert worker.turn(allocate("t"), allocate("u", 0)) == ["done", "limit_reached"]
    assert worker.turn(allocate("s", 100, "b", revision=2)) == ["done"]
    reserved = {key: block["reserved_bps"] for key, block in worker.reply["blocks"].items()}
    assert reserved == {"ran/a": 10 * MBPS, "ran/b": 100 * MBPS}


def test_a_worker_that_was_overtaken_goes_next(workers):
    slow, quick = workers(2)

    def promise(worker, slice_id):
        return worker.turn(allocate(slice_id, 1, promised=0.9), guarding_worker=str(id(worker)))

    assert promise(quick, "first") == ["done"]
    assert promise(slow, "slow") == ["retry"]
    assert promise(quick, "second") == ["retry"]  # its view is current, but it is not its turn
    assert promise(slow, "slow") == ["done"]
    assert promise(quick, "second") + promise(quick, "second") == ["retry", "done"]


def test_a_repeat_takes_no_lease(workers):
    slow, quick = workers(2)
    assert quick.turn(allocate("s", promised=0.9), guarding_worker="quick") == ["done"]
    assert slow.turn(allocate("s", promised=0.9), guarding_worker="slow") == ["conflict"]
    assert quick.turn(allocate("t"), guarding_worker="quick") == ["done"]


def test_a_turn_gives_back_only_what_has_changed(workers):
    first, second = workers(2)
    first.put(blocks=[f"b{number}" for number in range(300)])
    for worker in (first, second):
        worker.turn()
        assert len(worker.reply["blocks"]) == len(worker.reply["states"]) == 300
    first.turn(allocate("s", block="b7", promised=0.9))
    first.turn(allocate("t", block="b9", promised=0.9), release("s"))
    second.turn()
    assert (second.reply["blocks"].keys(), second.reply["states"]) == ({"ran/b7", "ran/b9"}, {})
    assert sorted(map(bool, second.reply["groups"].values())) == [False, True]
    second.turn()
    assert second.reply["blocks"] == second.reply["groups"] == {}


def test_the_engine_resizes_a_slice_and_its_events_keep_their_own_load(workers):
    [worker] = workers()
    worker.put(blocks=["a"], capacity_mbps=100)
    first = worker.replace("s", SliceRequest(load_mbps=80, latency_ms=20)).slice
    grown, too_much = (SliceRequest(load_mbps=mbps, latency_ms=20) for mbps in (90, 101))
    assert worker.replace("s", too_much, replaces=first) == NoRoom("ran", 100, "a")
    assert isinstance(worker.replace("s", grown, replaces=first), Done)
    assert isinstance(worker.replace("s", grown, replaces=first), Conflict)
    worker.replace("s", None)
    assert [(event["type"], event["slice"]["load_mbps"]) for event in worker.feed()] == [
        ("placed", 80),
        ("changed", 90),
        ("released", 90),
    ]
    assert worker.problems() == []


def test_a_booking_starts_once_the_slice_before_it_has_ended(workers):
    [worker] = workers()
    worker.turn(allocate("before", 100, ttl_s=1))
    end_ms = worker.reply["verdicts"][0]["slice"]["expires_ms"]
    early, in_time = (
        allocate("next", 100, starts_ms=ms, ttl_s=0.05) for ms in (end_ms - 1, end_ms)
    )
    never = allocate("never", 1, starts_ms=end_ms + HOUR_MS)
    assert worker.turn(early, in_time, never, release("never")) == ["retry", "done", "done", "done"]
    wait_for(lambda: len(worker.feed()) == 4)
    assert [(event["type"], event["slice"]["id"]) for event in worker.feed()] == [
        ("placed", "before"),
        ("expired", "before"),
        ("placed", "next"),
        ("expired", "next"),
    ]
    assert worker.problems() == []


STEPS = st.tuples(
    st.sampled_from("pqrs"),
    st.sampled_from([0, 30, 40, 70]),
    st.sampled_from([None, 1, 2, 3]),  # the hour at which it starts; None for now
    st.sampled_from([None, 1, 2]),  # how many hours it lasts
)


@settings(max_examples=60)
@given(st.lists(STEPS, max_size=14))
def test_reservations_fit_exactly_when_no_hour_is_overbooked(workers, steps):
    [worker] = workers()
    held, base_ms = {}, round(1000 * time.time()) + HOUR_MS // 2
    for slice_id, load_mbps, start, length in steps:
        before = held.get(slice_id)
        start = None if before and 0 in before["hours"] else start  # it has started already
        # One that starts now ends half an hour into its last hour, which no booking then shares.
        first, count = (start, length) if start else (0, length and length + 1)
        hours = set(range(first, first + count if count else 9))
        others = [other for name, other in held.items() if name != slice_id]
        fits = all(
            load_mbps + sum(o["load_mbps"] for o in others if hour in o["hours"]) <= 100
            for hour in hours
        )
        period = {"starts_ms": base_ms + (start - 1) * HOUR_MS} if start else {}
        period |= {"ttl_s": length * 3600} if length else {}
        revision = before["revision"] if before else 0
        outcomes = worker.turn(allocate(slice_id, load_mbps, revision=revision, **period))
        assert outcomes == ["done" if fits else "retry"]
        if fits:
            held[slice_id] = {"load_mbps": load_mbps, "hours": hours, "revision": revision + 1}
    assert worker.problems() == []
