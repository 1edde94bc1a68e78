"""A running simulation: one thread for each domain manager, and one for the traffic."""

import itertools
import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from slicewise.client import Client, SlicewiseError
from slicewise.schemas import LearnerSettings
from slicewise.toolkit import derive_rng
from slicewise_sim.link import Faults
from slicewise_sim.manager import DomainManager
from slicewise_sim.scoreboard import Score, Scoreboard, Truth
from slicewise_sim.worlds.base import World

log = logging.getLogger(__name__)

_ACTIVE_SLICES = 40  # each slice lives as long as it takes to place this many
_PROMISED_SHARE = 0.8
_RELIABILITY = 0.95
# Under `measured`, the first few slices and then one in a hundred are movable, and live long.
_FIRST_LASTING, _ONE_LASTING_IN, _LASTING_LIVES, _LASTING_SLACK = 10, 100, 50, 1.3
_WAIT_FOR_ORCHESTRATOR_S = 60


@dataclass(frozen=True)
class Scenario:
    world: World
    learner: LearnerSettings
    network: str = "demo"
    seed: int = 0
    requests_per_s: float = 0
    steps: int | None = None
    faults: Faults = field(default_factory=Faults)


class Simulation:
    def __init__(self, client: Client, scenario: Scenario) -> None:
        self.scenario, self._client = scenario, client
        world = scenario.world
        self._scoreboard = Scoreboard(world)
        self._managers = [
            DomainManager(
                client,
                scenario.network,
                domain,
                world,
                self._scoreboard,
                scenario.faults,
                derive_rng(scenario.seed, "manager", domain.name),
            )
            for domain in world.domains
        ]
        self._stopped = threading.Event()
        self._threads: list[threading.Thread] = []
        self._traffic_ended_s: float | None = None

    def start(self, reset: bool = False) -> None:
        deadline_s = time.monotonic() + _WAIT_FOR_ORCHESTRATOR_S
        if not self._client.is_ready():
            log.warning("Waiting for the orchestrator to answer…")
        while not self._client.is_ready() and time.monotonic() < deadline_s:
            time.sleep(0.1)
        scenario = self.scenario
        self._client.apply(scenario.network, scenario.world.network(scenario.learner), reset=reset)
        for manager in self._managers:
            manager.start()
            self._spawn(self._keep_doing, manager.step)
        if scenario.requests_per_s:
            self._spawn(self._send_traffic)

    def stop(self) -> None:
        self._stopped.set()
        for thread in self._threads:
            thread.join(2)

    def score(self) -> Score:
        ended_s = self._traffic_ended_s
        finished = ended_s is not None and all(
            (manager.idle_since_s or 0) > ended_s for manager in self._managers
        )
        return self._scoreboard.score().model_copy(update={"finished": finished})

    def truth(self) -> Truth:
        world, network = self.scenario.world.name, self.scenario.network
        return Truth(world=world, network=network, blocks=self._scoreboard.truth())

    def _spawn(self, target: Callable[..., None], *arguments: object) -> None:
        self._threads.append(threading.Thread(target=target, args=arguments, daemon=True))
        self._threads[-1].start()

    def _keep_doing(self, step: Callable[[], None]) -> None:
        while not self._stopped.is_set():
            try:
                step()
            except SlicewiseError as error:
                self._pause_after(error)

    def _send_traffic(self) -> None:
        scenario = self.scenario
        rng, gap_s = derive_rng(scenario.seed, "traffic"), 1 / scenario.requests_per_s
        ttl_s = max(_ACTIVE_SLICES * gap_s, 0.1)
        for number in itertools.islice(itertools.count(), scenario.steps):
            next_s = time.monotonic() + gap_s
            promised = scenario.learner.kind == "measured" and rng.random() < _PROMISED_SHARE
            terms = {"ttl_s": ttl_s, "reliability": _RELIABILITY if promised else None}
            request = scenario.world.next_request(rng).model_copy(update=terms)
            if promised and (number < _FIRST_LASTING or number % _ONE_LASTING_IN == 0):
                lasting = {
                    "movable": True,
                    "ttl_s": _LASTING_LIVES * ttl_s,
                    "latency_ms": _LASTING_SLACK * request.latency_ms,
                }
                request = request.model_copy(update=lasting)
            try:
                self._client.place(scenario.network, request)
            except SlicewiseError as error:
                if error.status == 409:
                    self._scoreboard.note_refusal()
                else:
                    self._pause_after(error)
            if self._stopped.wait(next_s - time.monotonic()):
                return
        self._traffic_ended_s = time.monotonic()

    def _pause_after(self, error: SlicewiseError) -> None:
        if not self._stopped.wait(1):
            log.warning("%s", error.detail)
