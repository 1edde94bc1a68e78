"""A client of the ledger that changes several slices in one commit, some of them on two chains."""

import random
import time

from slicewise.engine import Conflict, Done
from slicewise.errors import SlicewiseError
from tests.direct import placing, releasing
from tests.faults.follower import PATIENCE_S

_MOST_ORDERS = 20_000
_PAUSE_S = 0.05


class OrderClient:
    """Each order releases the slices of the one before, and places two new ones."""

    def __init__(self, ledger, name, direct):
        self._ledger, self._name, self._direct = ledger, name, direct
        self._rng, self._held = random.Random(name), []

    def run(self):
        for number in range(_MOST_ORDERS):
            if self._ledger.stopping.wait(_PAUSE_S):
                return
            self._exchange([f"{self._name}-{number}{letter}" for letter in "ab"])

    def _insist(self, method, *arguments):
        deadline_s = time.monotonic() + PATIENCE_S
        while True:
            try:
                return method(self._ledger.nets[0].name, *arguments)
            except SlicewiseError as error:
                assert error.status == 503 and time.monotonic() < deadline_s, error
                time.sleep(_PAUSE_S)

    def _exchange(self, names):
        ledger, rng = self._ledger, self._rng
        order = [*map(releasing, self._held)] + [
            placing(name, rng.random() < 0.5, load_mbps=rng.randint(1, 12), latency_ms=200)
            for name in names
        ]
        outcome = self._insist(self._direct.replace_all, order)
        if isinstance(outcome, Conflict):  # an attempt whose reply was lost has made all of it
            records = [self._insist(self._direct.record, name) for name in names]
        elif isinstance(outcome, Done):
            records = outcome.slices[-len(names) :]
        else:
            ledger.refused |= dict.fromkeys(names, outcome.code)
            return
        ledger.released.update(record["id"] for record in self._held)
        ledger.placed.update(names)
        ledger.order_count, self._held = ledger.order_count + 1, records
