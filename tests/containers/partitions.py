"""Cut the hosts of a deployment off from one another under the ledger's traffic, and heal them."""

import time

from tests.containers.hosts import HOSTS, ORCHESTRATORS
from tests.faults.campaign import Campaign
from tests.harness import wait_for

STORE_TIMEOUT_S = 2
RETURN_WITHIN_S = 15

_ADDRESSES = (*ORCHESTRATORS, "proxy")
_LEEWAY_S = 1  # for the hop to the orchestrator and back, on a machine that runs every host
_SHORTEST_S, _LONGEST_S = 1, 30
_FAILOVER_S = 10
_CALM_S = 2


class PartitionCampaign(Campaign):
    """Each fault is a method that gives one side of a cut. The other side is every other host.

    With `lasting_s`, every partition lasts that long. Otherwise some heal before a failover, some
    during one, and some after TCP has backed off for many seconds.
    """

    SETUPS = tuple(HOSTS)

    def __init__(self, folder, setup_name, seed, lasting_s=None):
        super().__init__(folder, setup_name, seed)
        self._lasting_s, self._too_slow = lasting_s, []

    @classmethod
    def faults_of(cls, setup_name):
        return [
            "primary_alone",
            "primary_in_a_minority",
            "primary_and_a_replica_in_a_minority",
            "orchestrator_alone",
            "silent_link_to_an_orchestrator",
            "silent_link_to_a_replica",
            "lose_a_host",
        ]

    def run(self, faults):
        """Also check the times, but only at the end, so that one slow reply hides no loss."""
        totals, seconds = super().run(faults)
        slowest_s = {what: round(max(times_s), 1) for what, times_s in seconds.items()}
        assert not self._too_slow, (self._too_slow, totals, slowest_s)
        return totals, seconds

    def start(self):
        self.hosts = self.enter_context(HOSTS[self.setup_name](self.folder))
        return [self.hosts.url(name) for name in _ADDRESSES]

    def slicewise(self, *words):
        return self.hosts.project.execute(ORCHESTRATORS[0], "slicewise", *words)

    def suffer(self, fault):
        """Return the seconds from the healing until the last call that failed, at any address."""
        self._primary = self.hosts.primary(self.network_name)
        self._orchestrator = self.rng.choice(ORCHESTRATORS)
        self._first_attempt = len(self.ledger.attempts)
        getattr(self, fault)()
        self.hosts.settle()
        wait_for(lambda: all(self._is_calm(address) for address in range(len(_ADDRESSES))), 60, 0.2)
        failures = [attempt for attempt in self._attempts() if attempt.has_failed]
        return_s = max([attempt.ended_s - self._healing_s for attempt in failures] + [0])
        # A host that was killed must also start Python, which says nothing about Slicewise.
        if return_s > RETURN_WITHIN_S and fault != "lose_a_host":
            self._too_slow.append((fault, return_s))
        return return_s

    def _attempts(self, address=None):
        since = self.ledger.attempts[self._first_attempt :]
        return [attempt for attempt in since if address in (None, attempt.address)]

    def _is_calm(self, address):
        """Say whether the address has answered calls of late, and failed none."""
        recent = [a for a in self._attempts(address) if a.ended_s > time.monotonic() - _CALM_S]
        return self.ledger.has_failed or (recent and not any(a.has_failed for a in recent))

    def _duration_s(self):
        # Evenly spread in the logarithm, so that short partitions are as well tried as long ones.
        return self._lasting_s or _SHORTEST_S * (_LONGEST_S / _SHORTEST_S) ** self.rng.random()

    def _partition(self, side, other_side=None, wrong_side=(), serving=()):
        """Cut, wait and heal. `wrong_side` must refuse meanwhile, and `serving` must come back."""
        is_silent = bool(other_side) or self.rng.random() < 0.7
        other_side = other_side or [name for name in self.hosts.names if name not in side]
        self.hosts.cut(side, other_side, is_silent)
        cut_s = time.monotonic()
        time.sleep(duration_s := self._duration_s())
        if duration_s >= _FAILOVER_S:
            self._wait_until_served(serving)
            for name in wrong_side:  # even a read, which the old primary would answer out of date
                assert self.ledger.nets[_ADDRESSES.index(name)].get("/slices").status_code == 503
        self._healing_s = time.monotonic()
        self.hosts.heal()
        for name in ORCHESTRATORS:
            for attempt in self._attempts(_ADDRESSES.index(name)):
                assert attempt.status, f"{name} gave no reply"
                if attempt.has_failed:
                    # A call may have queued for a busy store before there was any cut.
                    waited_s = attempt.ended_s - max(attempt.sent_s, cut_s)
                    self.seconds["a 503"].append(waited_s)
                    if waited_s > STORE_TIMEOUT_S + _LEEWAY_S:
                        self._too_slow.append((f"a 503 from {name}", waited_s))
                if name in wrong_side and cut_s + _FAILOVER_S < attempt.sent_s:
                    assert attempt.has_failed or attempt.ended_s > self._healing_s, (name, attempt)

    def _wait_until_served(self, names):
        for name in names:
            http = self.ledger.nets[_ADDRESSES.index(name)].http
            path = f"{self.ledger.nets[0].path}/slices/none"
            # A release of nothing is answered only once the replicas have confirmed it.
            wait_for(lambda http=http, path=path: http.delete(path).status_code == 404, 60, 0.2)

    @property
    def _the_rest(self):
        return [name for name in _ADDRESSES if name != self._orchestrator]

    def _minority(self):
        voters = self.hosts.a_minority_of_voters(self._primary, self.rng)
        return [self._primary, self._orchestrator, *voters]

    def _a_replica(self):
        return self.rng.choice(self.hosts.replicas_of(self._primary))

    def primary_alone(self):
        self._partition([self._primary], serving=_ADDRESSES)

    def primary_in_a_minority(self):
        self._partition(self._minority(), None, [self._orchestrator], self._the_rest)

    def primary_and_a_replica_in_a_minority(self):
        """The majority is left with one node, which has no replica to confirm its writes."""
        self._partition([*self._minority(), self._a_replica()], None, [self._orchestrator])

    def orchestrator_alone(self):
        self._partition([self._orchestrator], None, [self._orchestrator], self._the_rest)

    def silent_link_to_an_orchestrator(self):
        serving = [name for name in ORCHESTRATORS if name != self._orchestrator]
        self._partition([self._primary], [self._orchestrator], [self._orchestrator], serving)

    def silent_link_to_a_replica(self):
        self._partition([self._primary], [self._a_replica()])

    def lose_a_host(self):
        """Kill all that one of three machines would run, and start it again later."""
        self.hosts.kill(lost := self._minority())
        self._wait_until_served(self._the_rest)
        self._healing_s = time.monotonic()
        self.hosts.restart(lost)
