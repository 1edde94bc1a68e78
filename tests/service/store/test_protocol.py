"""The commit protocol, row by row: turns sent straight to a store."""

import asyncio
import time
import uuid

import pytest

from slicewise.engine import Change, Conflict, Done, Engine, Inventory, Superseded
from slicewise.orchestration import checks, events, networks
from slicewise.schemas import Network, SliceRequest
from slicewise.settings import Settings
from slicewise.store.failures import Effect
from slicewise.store.store import Store
from tests.calls import network_document
from tests.harness import wait_for

MBPS = 10**6
DAY_MS, NOW_MS = 86_400_000, round(1000 * time.time())


class Worker:
    """Sends turns as a lane would, with proposals of the test's own."""

    def __init__(self, url, run, name, **flags):
        self.settings, self.run, self.name = Settings(redis_url=url, **flags), run, name
        self.store, self.engine, self.known = Store(self.settings), Engine(self.settings), None

    def turn(self, *proposals, **more):
        """A proposal is a list of steps, or one step alone."""
        proposals = [steps if isinstance(steps, list) else [steps] for steps in proposals]
        turn = {"proposals": proposals, "worker": str(id(self)), **more}
        turn |= {"known": self.known} if self.known else {}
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
        return self.run(
            events.follow(self.engine, self.name, None, "", 0, 100, False, False, None)
        )["events"]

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
    assert worker.reply["verdicts"][1]["slices"][0]["revision"] == 2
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
        return worker.turn(allocate(slice_id, 1, promised=0.9), guards=True)

    assert promise(quick, "first") == ["done"]
    assert promise(slow, "slow") == ["retry"]
    assert promise(quick, "second") == ["retry"]  # its view is current, but it is not its turn
    assert promise(slow, "slow") == ["done"]
    assert promise(quick, "second") + promise(quick, "second") == ["retry", "done"]


def test_a_repeat_takes_no_lease(workers):
    slow, quick = workers(2)
    assert quick.turn(allocate("s", promised=0.9), guards=True) == ["done"]
    assert slow.turn(allocate("s", promised=0.9), guards=True) == ["conflict"]
    assert quick.turn(allocate("t"), guards=True) == ["done"]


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
    assert worker.replace("s", too_much, replaces=first).extra == {
        "domain": "ran",
        "room_mbps": 100,
    }
    assert isinstance(worker.replace("s", grown, replaces=first), Done)
    assert isinstance(worker.replace("s", grown, replaces=first), Conflict)
    worker.replace("s", None)
    assert [(event["type"], event["slice"]["load_mbps"]) for event in worker.feed()] == [
        ("placed", 80),
        ("changed", 90),
        ("released", 90),
    ]
    assert worker.problems() == []


def by_calendar(*arguments, **fields):
    return allocate(*arguments, **fields) | {"by_calendar": True}


def test_room_that_takes_a_calendar_to_see_needs_a_view_with_every_allocation(workers):
    first, second = workers(2)
    monday, tuesday = ({"starts_ms": NOW_MS + days * DAY_MS, "ttl_s": 60} for days in (1, 2))
    assert first.turn(allocate("a", 70, **monday), allocate("b", 70, **tuesday)) == [
        "done",
        "retry",
    ]
    assert second.turn(by_calendar("c", 70, **monday)) == ["retry"]
    assert first.turn(allocate("d", 1, block="b")) == ["retry"]  # the other goes next
    assert second.turn(by_calendar("c", 70, **tuesday)) == ["done"]
    assert second.problems() == []


def test_a_calendar_is_not_trusted_once_an_earlier_proposal_has_failed(workers):
    [worker] = workers()
    monday = {"starts_ms": NOW_MS + DAY_MS, "ttl_s": 60}
    worker.turn(allocate("a", 70, **monday))
    moving_away = by_calendar("a", 70, block="b", revision=9, **monday)
    assert worker.turn(moving_away, by_calendar("b", 70, **monday)) == ["conflict", "retry"]


def test_a_quota_is_judged_by_totals_or_by_a_calendar_with_every_allocation(workers):
    def of_a_tenant(name, days=0, calendar=False):
        period = {"starts_ms": NOW_MS + days * DAY_MS, "ttl_s": 60} if days else {}
        quota = {"tenant": "t", "most_bps": 15 * MBPS, "load_bps": 10 * MBPS}
        proposal = allocate(name, tenant="t", own_id=name, **period)
        return proposal | {"by_calendar": calendar, "quota": quota}

    first, second = workers(2)
    assert first.turn(of_a_tenant("a"), of_a_tenant("b")) == ["done", "over_quota"]
    assert first.turn(release("a"), of_a_tenant("c", 1), of_a_tenant("d")) == [
        "done",
        "done",
        "retry",
    ]
    assert second.turn(of_a_tenant("e", 1, calendar=True)) == ["retry"]
    assert second.turn(of_a_tenant("e", 2, calendar=True)) == ["done"]
    assert second.problems() == []


def test_the_present_is_checked_whatever_a_calendar_says(workers):
    [worker] = workers()
    assert worker.turn(allocate("a", 70), by_calendar("b", 70)) == ["done", "retry"]


def test_a_change_to_a_booking_that_has_started_meanwhile_is_a_conflict(workers):
    [worker] = workers()
    worker.turn(allocate("s", starts_ms=round(1000 * time.time()) + 200))
    wait_for(worker.feed)
    later = allocate("s", revision=1, starts_ms=NOW_MS + DAY_MS) | {"booked": True}
    assert worker.turn(later) == ["conflict"]


def test_a_network_is_not_narrowed_under_a_slice_that_its_check_did_not_see(workers):
    slow, quick = workers(2)

    async def view():
        return await slow.engine.view(slow.name)

    seen = slow.run(view())
    quick.turn(allocate("s", block="b"))
    smaller = Inventory(Network.model_validate(network_document(domains=["ran"], blocks=["a"])))
    with pytest.raises(Superseded):
        slow.run(slow.engine.configure(slow.name, seen, smaller, {}, narrows=True))
    assert quick.turn(allocate("t")) == ["retry"]  # so that the next attempt is not overtaken too


def test_overdue_bookings_start_in_order_with_the_ends_before_them(workers):
    [worker] = workers()
    start_ms = round(1000 * time.time()) + 2000
    booked = [by_calendar(f"s{n}", 100, starts_ms=start_ms + 50 * n, ttl_s=0.05) for n in (2, 0, 1)]
    assert worker.turn(*booked) == ["done"] * 3
    time.sleep(max(start_ms / 1000 + 0.2 - time.time(), 0))
    assert [(event["type"], event["slice"]["id"]) for event in worker.feed()] == [
        (kind, f"s{n}") for n in range(3) for kind in ("placed", "expired")
    ]
    assert worker.problems() == []


def test_a_calendar_that_read_from_a_lost_history_is_built_anew(workers):
    [worker] = workers()
    cursor = {"event": 0, "known": worker.known}
    worker.turn(allocate("s"), calendar=cursor)
    assert [record["id"] for record in worker.reply["for_the_calendar"]] == ["s"]
    worker.turn(calendar=cursor | {"known": worker.known | {"stamp": "0" * 12}})
    assert "for_the_calendar" not in worker.reply


def test_the_steps_of_a_proposal_are_judged_in_order_and_made_all_or_none(workers):
    [worker] = workers(max_active_slices=3)
    worker.turn(allocate("a", 60))
    assert worker.turn([allocate("b", 30), allocate("c", 30)]) == ["retry"]
    assert worker.turn([allocate(name, 1) for name in "bcd"]) == ["limit_reached"]
    assert worker.turn([allocate("b", 50), release("a")]) == ["retry"]
    assert worker.known["active"] == 1
    assert worker.turn([release("a"), allocate("b", 50), allocate("c", 50)]) == ["done"]
    assert (worker.known["active"], worker.problems()) == (2, [])


def test_the_bookings_of_a_proposal_count_against_each_other(workers):
    [worker] = workers()
    monday = {"starts_ms": NOW_MS + DAY_MS, "ttl_s": 60}
    assert worker.turn([allocate(name, 60, **monday) for name in "ab"]) == ["retry"]


def test_a_refusal_falls_with_a_proposal_whose_release_it_counted_on(workers):
    [worker] = workers()
    worker.turn(allocate("s"))
    assert worker.turn([release("s"), release("never")], refusal(True)) == ["conflict", "retry"]


def test_a_backup_needs_room_and_a_block_on_both_chains_is_reserved_once(workers):
    [worker] = workers()
    assert worker.turn(allocate("a", 60, "b"), allocate("b", 50, backup=["ran/b"])) == [
        "done",
        "retry",
    ]
    assert worker.turn(allocate("c", 60, backup=["ran/a"])) == ["done"]
    assert worker.reply["blocks"]["ran/a"]["reserved_bps"] == 60 * MBPS
