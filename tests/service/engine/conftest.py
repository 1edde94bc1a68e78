"""An engine in the test's own process, on a real store, so that a test can compose its turns."""

import asyncio
import uuid

import numpy as np
import pytest

from slicewise.engine import Change, Conflict, Done, Engine, Tenant, terms_of
from slicewise.orchestration import checks, networks, refusals, slices
from slicewise.schemas import Network, SliceRequest
from slicewise.settings import Settings
from tests.calls import network_document


def code_of(outcome, change):
    is_a_conflict = isinstance(outcome, Conflict)
    return "conflict" if is_a_conflict else refusals.explain(outcome, change.terms).code


class Lab:
    def __init__(self, runner, url, **settings):
        self.engine, self.name = Engine(Settings(redis_url=url, **settings)), uuid.uuid4().hex
        self._runner = runner

    def run(self, *calls):
        """Start each call before any is answered, so that all of them share one turn."""

        async def together():
            return await asyncio.gather(*(call() for call in calls))

        return self._runner.run(together())

    def put(
        self, kind="measured", blocks=("a",), costs=(), domains=("ran",), most_mbps=1000, **fields
    ):
        document = network_document(kind, blocks, domains, **fields) | {"max_load_mbps": most_mbps}
        for block, cost in zip(document["domains"][0]["blocks"], costs, strict=False):
            block["cost"] = cost
        self.put_document(Network(**document))

    def put_document(self, network):
        self.run(lambda: networks.put(self.engine, self.name, network, reset=False))

    def report(self, latencies_ms, block="a", loads_mbps=5):
        """Return the counters, as they were before these reports were checked."""
        rows = np.column_stack(np.broadcast_arrays(loads_mbps, latencies_ms)).tolist()
        reports = [
            {"domain": "ran", "block": block, "load_mbps": mbps, "latency_ms": ms}
            for mbps, ms in rows
        ]
        return self.run(lambda: self.engine.report(self.name, reports))[0][1].meta

    def teach_a_slope(self, block="a"):
        """The block's latency is 5 ms, and 1 ms more for each 100 Mbps that it carries."""
        rng = np.random.default_rng(0)
        loads_mbps = rng.uniform(0, 1000, 1500)
        self.report(5 + loads_mbps / 100 + rng.uniform(-0.1, 0.1, 1500), block, loads_mbps)

    def deliver(self, slice_id, latencies_ms):
        reports = [{"slice_id": slice_id, "latency_ms": float(ms)} for ms in latencies_ms]
        self.run(lambda: self.engine.report(self.name, reports))

    def record(self, slice_id):
        return self.run(lambda: slices.read(self.engine, self.name, slice_id, None))[0][1]

    def move(self, slice_id):
        held = self.record(slice_id)
        return self.replace(Change(slice_id, terms_of(held), held, aim="leave"))[0]

    def view(self, **options):
        return self.run(lambda: self.engine.view(self.name, **options))[0]

    def replace(self, *changes):
        """Return each change's record, or the code of its refusal."""
        self.view()  # so that the view is fresh, and the first turn takes every change
        outcomes = self.run(*(lambda c=c: self.engine.replace(self.name, c) for c in changes))
        return [
            outcome.slice if isinstance(outcome, Done) else code_of(outcome, change)
            for outcome, change in zip(outcomes, changes, strict=True)
        ]

    def replace_all(self, *orders):
        """Return each order's records, or the code of its refusal."""
        self.view()
        outcomes = self.run(*(lambda o=o: self.engine.replace_all(self.name, o) for o in orders))
        return [
            outcome.slices if isinstance(outcome, Done) else code_of(outcome, order[-1])
            for outcome, order in zip(outcomes, orders, strict=True)
        ]

    def overtaken_by(self, call):
        """Make a call after this worker's next decision, and before the store sees it."""
        store, take_turn = self.engine._store, self.engine._store.turn

        async def later(network, turn, *arguments):
            if turn["proposals"]:
                store.turn = take_turn
                await call()
            return await take_turn(network, turn, *arguments)

        store.turn = later

    def declare(self, block, state):
        """Return a call that declares a block's state."""
        report = {"domain": "ran", "block": block, "declares": state}
        return lambda: self.engine.report(self.name, [report])

    def problems(self):
        return self.run(lambda: checks.check(self.engine, self.name))[0].problems

    @staticmethod
    def change(slice_id, load_mbps=1, latency_ms=99, replaces=None, quota_mbps=None, **terms):
        request = SliceRequest(load_mbps=load_mbps, latency_ms=latency_ms, **terms)
        change = Change(slice_id, request, replaces)
        if quota_mbps:
            change.tenant, change.origin = Tenant("t", quota_mbps), {"tenant": "t"}
        return change


@pytest.fixture
def lab(redis_server, request):
    with asyncio.Runner() as runner:
        yield (made := Lab(runner, redis_server.url, **getattr(request, "param", {})))
        runner.run(made.engine.close())


@pytest.fixture
def other(lab, redis_server):
    """A second worker on the same network."""
    (made := Lab(lab._runner, redis_server.url)).name = lab.name
    yield made
    made.run(made.engine.close)
