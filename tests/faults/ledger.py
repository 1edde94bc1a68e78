"""Mixed traffic from several clients, with a ledger of every call that was acknowledged."""

import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from tests.calls import Net, ahead, network_document
from tests.faults import audit
from tests.faults.follower import PATIENCE_S, Follower, as_placed, insist
from tests.faults.orders import OrderClient
from tests.harness import wait_for

CAPACITY_MBPS = 35
DOCUMENT = network_document(capacity_mbps=CAPACITY_MBPS)
"""Small enough that the clients keep it full."""

_MOST_CALLS_PER_CLIENT = 50_000
_OPERATORS, _CLIENTS_PER_TENANT = 6, 2
_PAUSE_S = 0.02
_REFUSALS = ("no_capacity", "cannot_promise", "quota_exceeded")


class Tenant(NamedTuple):
    name: str
    quota_mbps: float
    nets: list[Net]
    """The network at each address, called with this tenant's token."""


class Attempt(NamedTuple):
    """One try at a call. The status is None if no reply came."""

    address: int
    sent_s: float
    ended_s: float
    status: int | None

    @property
    def has_failed(self):
        return self.status in (None, 503)


class Ledger:
    """Runs the clients while it is open. `nets` is one network, at each address that serves it.

    With `direct`, which is an engine on the same store, one more client sends it orders.
    """

    def __init__(self, nets, tenants=(), seed=0, direct=None):
        self.nets, self.tenants, self.capacity_mbps = nets, tenants, CAPACITY_MBPS
        self.placed, self.brief, self.far_ahead, self.released = set(), set(), set(), set()
        self.refused, self.allocations, self.tenants_loads_mbps = {}, {}, {}
        self.order_count = 0
        self.reports, self.attempts, self.events = [], [], Counter()
        self.follower, self.stopping = Follower(nets[-1]), threading.Event()
        # One client stays with each address, so every address is tried throughout a fault.
        self._clients = [
            _Client(self, f"{seed}-{n}", nets, home=n if n < len(nets) else None)
            for n in range(_OPERATORS)
        ] + [
            _TenantClient(self, f"{seed}-{tenant.name}-{n}", tenant.nets)
            for tenant in tenants
            for n in range(_CLIENTS_PER_TENANT)
        ]
        self._clients += [OrderClient(self, f"{seed}-orders", direct)] if direct else []

    def __enter__(self):
        works = [self._follow, *(client.run for client in self._clients)]
        self._pool = ThreadPoolExecutor(len(works))
        self._runs = [self._pool.submit(work) for work in works]
        self.wait_for_progress()
        return self

    def __exit__(self, *_):
        self.stopping.set()
        self._pool.shutdown()
        for run in self._runs:
            run.result()

    def wait_for_progress(self):
        goal = len(self.reports) + 20
        wait_for(lambda: len(self.reports) > goal or self.has_failed, PATIENCE_S)

    def wait_for_a_503(self):
        before = len(self.attempts)
        wait_for(lambda: any(a.status == 503 for a in self.attempts[before:]) or self.has_failed)

    def check(self):
        """Assert that all that was acknowledged is there once, within every capacity and quota."""
        self.events = audit.check(self)

    @property
    def has_failed(self):
        """Whether a client has stopped with an error, which closing the ledger raises."""
        return any(run.done() and not run.result() for run in self._runs)

    def _follow(self):
        while not self.stopping.wait(_PAUSE_S):
            self.follower.step()


class _Client:
    """Places, books, changes, moves, reports and releases, and repeats each call until answered.

    Without a `home`, each repeat may go to another address, as it does behind a proxy.
    """

    def __init__(self, ledger, name, nets, home=None):
        self._ledger, self._name, self._nets, self._home = ledger, name, nets, home
        self._rng, self._mine = random.Random(name), []
        self._routing = random.Random(f"{name}-routing")  # so that repeats do not shift the calls

    def run(self):
        for number in range(_MOST_CALLS_PER_CLIENT):
            if self._ledger.stopping.wait(_PAUSE_S):
                return
            name, action = f"{self._name}-{number}", self._rng.random()
            if action < 0.3 or not self._mine:
                self._place(name)
            elif action < 0.6:
                self._report(name, self._rng.choice(self._mine))
            elif action < 0.7:
                self._change(self._rng.choice(self._mine))
            elif action < 0.8:
                self._move(self._rng.choice(self._mine))
            else:
                self._release(self._mine.pop(self._rng.randrange(len(self._mine))))

    def _call(self, method, *arguments, **fields):
        def attempt():
            address = self._routing.randrange(len(self._nets)) if self._home is None else self._home
            sent_s, status = time.monotonic(), None
            try:
                reply = method(self._nets[address], *arguments, **fields)
                status = reply.status_code
                return reply
            finally:
                self._ledger.attempts.append(Attempt(address, sent_s, time.monotonic(), status))

        return insist(attempt)

    def _note(self, reply):
        assert reply.status_code in (200, 201), reply.text
        self._keep(reply.json())

    def _keep(self, found):
        self._ledger.allocations[found["id"], found["revision"]] = as_placed(found)

    def _place(self, name):
        ledger, rng = self._ledger, self._rng
        promise, brief = {"reliability": 0.8, "movable": True}, {"ttl_s": 0.3}
        soon = {"starts_at": ahead(rng.uniform(0.1, 2))} | brief
        far = {"starts_at": ahead(hours=rng.uniform(2, 6)), "ttl_s": 3600}
        extra = rng.choice([{}, promise, brief, soon, far, far | promise])
        extra = extra | rng.choice([{}, {}, {"protection": "always"}, {"protection": "on_demand"}])
        extra |= {"priority": rng.choice([8, 10, 12]), "preemptible": rng.random() < 0.5}
        reply = self._call(Net.place, rng.randint(1, 9), 200, id=name, **extra)
        is_too_late = reply.status_code == 422 and "period is past" in reply.text
        if is_too_late or reply.json().get("code") in _REFUSALS:
            ledger.refused[name] = reply.json()["code"]
            return
        self._note(reply)
        self._mine.append(name)
        ledger.placed.add(name)
        if "ttl_s" in extra:
            (ledger.brief if extra["ttl_s"] < 1 else ledger.far_ahead).add(name)

    def _report(self, name, slice_id):
        """One block goes down now and then, so that movable slices leave it by themselves."""
        reports, rng = self._ledger.reports, self._rng
        fading = {"domain": "ran", "block": "ab"[len(reports) // 150 % 2], "lost": True}
        working = {"domain": "ran", "block": "ba"[len(reports) // 150 % 2]}
        latency = {"latency_ms": rng.expovariate(0.3)}
        report = rng.choice([fading, working | latency, {"slice_id": slice_id} | latency])
        report = rng.choice([report, report, {"slice_id": slice_id, "domain": "core"} | latency])
        reply = self._call(Net.report, report | {"id": name})
        if "slice_not_started" not in reply.text and "two chains" not in reply.text:
            assert reply.status_code == 200, reply.text
            reports.append(report)

    def _change(self, slice_id):
        terms = {"load_mbps": self._rng.randint(1, 9)}
        terms |= self._rng.choice([{}, {}, {"protection": "always"}, {"protection": None}])
        if slice_id in self._ledger.far_ahead:
            terms["starts_at"] = ahead(hours=self._rng.uniform(2, 6))
        if (reply := self._call(Net.change, slice_id, **terms)).status_code not in (409, 429):
            self._note(reply)

    def _move(self, slice_id):
        found = self._call(Net.get, f"/slices/{slice_id}")
        assert found.status_code == 200, found.text
        reply = self._call(Net.move, slice_id, found.json()["revision"])
        if reply.status_code not in (409, 412):
            self._note(reply)

    def _release(self, slice_id):
        assert self._call(Net.release, slice_id).status_code == 204, slice_id
        self._ledger.released.add(slice_id)


class _TenantClient(_Client):
    """A tenant may not report or move, so it asks for more instead. It is not shown its chains."""

    def _keep(self, found):
        self._ledger.tenants_loads_mbps[found["id"], found["revision"]] = found["load_mbps"]

    def _report(self, name, slice_id):
        self._place(name)

    def _move(self, slice_id):
        self._change(slice_id)
