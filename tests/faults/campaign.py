"""Run faults against a deployment, with a ledger on the traffic of operators and tenants."""

import os
import random
import signal
import time
from collections import Counter, defaultdict
from contextlib import ExitStack

import httpx

from slicewise.client import POOL
from tests.calls import Net
from tests.direct import Direct
from tests.faults.follower import insist
from tests.faults.ledger import DOCUMENT, Ledger, Tenant
from tests.faults.setups import SETUPS
from tests.harness import Server, must, wait_for

_FAULTS_PER_LEDGER = 25
_QUOTAS_MBPS = {"acme": 12, "globex": 20}
_NETWORK = "ledger"


class Campaign(ExitStack):
    """Subclasses start a deployment, make its tokens, and carry out each fault."""

    def __init__(self, folder, setup_name, seed):
        super().__init__()
        self.folder, self.setup_name, self.rng = folder, setup_name, random.Random(seed)
        self.network_name, self.direct = _NETWORK, None
        self.totals, self.seconds = Counter(), defaultdict(list)

    def run(self, faults):
        """Return totals of the traffic, and how long service took to return after each fault."""
        with self:
            urls = self.start()
            nets = self._nets(urls, "ledger", "--role=operator")
            tenants = [
                Tenant(name, mbps, self._nets(urls, name, *_tenant_flags(mbps)))
                for name, mbps in _QUOTAS_MBPS.items()
            ]
            for start in range(0, len(faults), _FAULTS_PER_LEDGER):
                self._run_ledger(nets, tenants, faults[start : start + _FAULTS_PER_LEDGER])
        return self.totals, dict(self.seconds)

    def _nets(self, urls, holder, *flags):
        headers = {"Authorization": f"Bearer {self.slicewise('token', 'create', holder, *flags)}"}
        clients = [httpx.Client(base_url=u, headers=headers, timeout=60, limits=POOL) for u in urls]
        for client in clients:
            self.callback(client.close)
            wait_for(lambda client=client: client.get("/v1/networks").is_success)
        return [Net(client, _NETWORK) for client in clients]

    def _run_ledger(self, nets, tenants, faults):
        assert insist(nets[0].put, "", DOCUMENT).is_success
        with Ledger(nets, tenants, self.rng.randrange(10**6), self.direct) as self.ledger:
            for fault in faults:
                self.seconds[fault].append(self.suffer(fault))
        (ledger := self.ledger).check()
        self.totals += {
            "faults": len(faults),
            "slices": len(ledger.placed),
            "tenants' allocations": len(ledger.tenants_loads_mbps),
            "refusals": len(ledger.refused),
            "refusals for a quota": list(ledger.refused.values()).count("quota_exceeded"),
            "bookings": ledger.events["booked", None],
            "bookings started": ledger.events["started", None],
            "changes": ledger.events["changed", None],
            "moves on request": ledger.events["moved", "requested"],
            "moves for a promise": ledger.events["moved", "at_risk"],
            "moves off a block that was down": ledger.events["moved", "outage"],
            "moves back": ledger.events["moved", "returned"],
            "orders": ledger.order_count,
            "slices on two chains": ledger.events["placed", "two chains"],
            "victims moved": ledger.events["moved", "preempted"],
            "victims released": ledger.events["released", "preempted"],
            "releases": len(ledger.released),
            "reports": len(ledger.reports),
            "repeated calls": sum(attempt.has_failed for attempt in ledger.attempts),
            "follower's 410s": ledger.follower.restarts,
        }
        insist(nets[0].http.delete, nets[0].path)


def _tenant_flags(quota_mbps):
    return "--role=tenant", f"--network={_NETWORK}", f"--quota={quota_mbps}Mbps"


class LoopbackCampaign(Campaign):
    """Two orchestrators and a store of one of the kinds in setups.py, as processes on loopback."""

    SETUPS = tuple(SETUPS)
    _SERVICE_FAULTS = ("kill_a_worker", "kill_an_orchestrator")

    @classmethod
    def faults_of(cls, setup_name):
        return [*SETUPS[setup_name].faults, *(cls._SERVICE_FAULTS * (setup_name == "server"))]

    def start(self):
        self.setup = self.enter_context(SETUPS[self.setup_name](self.folder))
        self.slicewise("token", "create", "first", "--role=viewer")  # `serve` needs the file
        flags = [*self.setup.flags, "--store-timeout-s", 1, "--no-access-log"]
        flags += ["--tokens", self.folder / "tokens.json"]
        self.servers = [
            self.enter_context(
                Server(self.folder, *flags, "--workers", n, redis_url=self.setup.url)
            )
            for n in (2 if self.setup_name == "server" else 1, 1)
        ]
        replicas = "all" if self.setup.flags else 0
        self.direct = self.enter_context(
            Direct(self.setup.url, wait_replicas=replicas, store_timeout_s=1)
        )
        return [server.url for server in self.servers]

    def slicewise(self, *words):
        return must("slicewise", *words, SLICEWISE_TOKENS=str(self.folder / "tokens.json"))

    def suffer(self, fault):
        """Return the seconds from the start of the fault until the set-up is whole again."""
        started_s = time.monotonic()
        getattr(self if fault in self._SERVICE_FAULTS else self.setup, fault)(self)
        self.setup.settle()
        self.ledger.wait_for_progress()
        return time.monotonic() - started_s

    def kill_a_worker(self, _):
        pids = wait_for(lambda: len(found := self.servers[0].worker_pids) == 2 and found)
        os.kill(self.rng.choice(pids), signal.SIGKILL)

    def kill_an_orchestrator(self, _):
        self.servers[1].kill()
        self.servers[1].start()
