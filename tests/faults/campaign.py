"""Run faults against a set-up, with two orchestrators on it and a ledger on their traffic."""

import os
import random
import signal
import time
from collections import Counter, defaultdict
from contextlib import ExitStack

from tests.calls import Net
from tests.faults.ledger import DOCUMENT, Ledger, insist
from tests.faults.setups import SETUPS
from tests.harness import Server, wait_for

_FAULTS_PER_LEDGER = 25
_SERVICE_FAULTS = ("kill_a_worker", "kill_an_orchestrator")


def faults_of(setup_name):
    return [*SETUPS[setup_name].faults, *(_SERVICE_FAULTS if setup_name == "server" else ())]


class Campaign(ExitStack):
    def __init__(self, folder, setup_name, seed):
        super().__init__()
        self._folder, self._setup_name, self.rng = folder, setup_name, random.Random(seed)
        self.totals, self.seconds = Counter(), defaultdict(list)

    def run(self, faults):
        with self:
            self.setup = self.enter_context(SETUPS[self._setup_name](self._folder))
            flags = [*self.setup.flags, "--store-timeout-s", 1, "--no-access-log"]
            workers = [2 if self._setup_name == "server" else 1, 1]
            self.servers = [
                self.enter_context(
                    Server(self._folder, *flags, "--workers", n, redis_url=self.setup.url)
                )
                for n in workers
            ]
            for start in range(0, len(faults), _FAULTS_PER_LEDGER):
                self._run_ledger(f"net-{start}", faults[start : start + _FAULTS_PER_LEDGER])
        return self.totals, dict(self.seconds)

    def _run_ledger(self, name, faults):
        self.network_name, nets = name, [Net(server.http, name) for server in self.servers]
        assert insist(nets[0].put, "", DOCUMENT).is_success
        with Ledger(nets, seed=self.rng.random()) as self.ledger:
            for fault in faults:
                started_s = time.monotonic()
                getattr(self if fault in _SERVICE_FAULTS else self.setup, fault)(self)
                self.setup.settle()
                self.ledger.wait_for_progress()
                self.seconds[fault].append(time.monotonic() - started_s)
        self.ledger.check()
        self.totals += {
            "faults": len(faults),
            "slices": len(self.ledger.placed),
            "refusals": len(self.ledger.refused),
            "bookings": self.ledger.events["booked", None],
            "bookings started": self.ledger.events["started", None],
            "changes": self.ledger.events["changed", None],
            "moves on request": self.ledger.events["moved", "requested"],
            "moves for a promise": self.ledger.events["moved", "at_risk"],
            "releases": len(self.ledger.released),
            "reports": len(self.ledger.reports),
            "repeated calls": len(self.ledger.setbacks),
            "follower's 410s": self.ledger.follower.restarts,
        }
        insist(nets[0].http.delete, nets[0].path)

    def kill_a_worker(self, _):
        pids = wait_for(lambda: len(found := self.servers[0].worker_pids) == 2 and found)
        os.kill(self.rng.choice(pids), signal.SIGKILL)

    def kill_an_orchestrator(self, _):
        self.servers[1].kill()
        self.servers[1].start()
