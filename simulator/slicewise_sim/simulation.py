"""A running simulation: one thread for each domain manager, and one for the traffic."""

import itertools
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from slicewise.client import Client, SlicewiseError
from slicewise.schemas import LearnerSettings, Protection, Slice
from slicewise.toolkit import block_key, derive_rng, split_block_key
from slicewise_sim.link import Faults
from slicewise_sim.manager import WorldManager
from slicewise_sim.playing import Threads
from slicewise_sim.scoreboard import Score, Scoreboard, Truth
from slicewise_sim.worlds.base import World

_PROMISED_SHARE = 0.8
_RELIABILITY = 0.95
# Under `measured`, the first few slices and then one in a hundred are movable, and live long.
_FIRST_LASTING, _ONE_LASTING_IN, _LASTING_LIVES, _LASTING_SLACK = 10, 100, 50, 1.3
_CALM_S, _FADED_S, _CUT_S, _FADE = 12, 14, 10, 15


@dataclass(frozen=True)
class Scenario:
    """The settings of one simulation. `steps` is the number of requests, or None for no end."""

    world: World
    learner: LearnerSettings
    network: str = "demo"
    seed: int = 0
    requests_per_s: float = 0
    steps: int | None = None
    faults: Faults = field(default_factory=Faults)
    fades: bool = False
    """Whether the link with the most movable slices is now and then slowed down, or cut."""
    protection: Protection | None = None
    """The protection that the long-lived slices ask for."""


class Simulation:
    def __init__(self, client: Client, scenario: Scenario) -> None:
        self.scenario, self._client = scenario, client
        self._world = world = scenario.world
        self.network, self.keys = scenario.network, world.keys
        self._scoreboard = Scoreboard(world)
        self._managers = [
            WorldManager(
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
        self._threads = Threads()
        self._traffic_ended_s: float | None = None

    def start(self, reset: bool = False) -> None:
        scenario = self.scenario
        self._client.apply(self.network, self._world.network(scenario.learner), reset=reset)
        for manager in self._managers:
            manager.start()
            self._threads.repeat(manager.play)
        if scenario.requests_per_s:
            self._threads.run(self._send_traffic)
        if scenario.fades:
            self._threads.repeat(self._fade_then_cut)

    def stop(self) -> None:
        self._threads.stop()

    def score(self) -> Score:
        ended_s = self._traffic_ended_s
        finished = ended_s is not None and all(
            (manager.idle_since_s or 0) > ended_s for manager in self._managers
        )
        score = self._scoreboard.score().model_copy(update={"finished": finished})
        with suppress(SlicewiseError):  # the rest is known even while the orchestrator is away
            for found in (
                self._client.slices(self.network, state="active") if score.promises_made else ()
            ):
                if found.movable and found.sla.met is not None:
                    score.slas, score.slas_met = score.slas + 1, score.slas_met + found.sla.met
        return score

    def truth(self) -> Truth:
        return Truth(
            world=self._world.name,
            network=self.network,
            about=self._world.about,
            blocks=self._scoreboard.truth(),
        )

    def true_curve(self, key: str, loads_mbps: Sequence[float]) -> list[tuple[float, float]]:
        return [(load, self._world.mean_ms(self._world.numbers[key], load)) for load in loads_mbps]

    def degrade(self, key: str, factor: float | None) -> None:
        self._world.degrade(self._world.numbers[key], factor)

    def restore(self, key: str) -> None:
        self._world.restore(self._world.numbers[key])

    def set_cut(self, key: str, is_cut: bool) -> None:
        self._world.is_cut[self._world.numbers[key]] = is_cut

    def _fade_then_cut(self) -> None:
        """Slow the busiest link for a while. Then cut the busiest link, and repair it."""
        wait = self._threads.stopped.wait
        if not wait(_CALM_S) and (key := self._busiest_link()):
            self.degrade(key, _FADE)
            wait(_FADED_S)
            self.restore(key)
        if not wait(_CALM_S) and (key := self._busiest_link()):
            self.set_cut(key, True)
            wait(_CUT_S)
            self.set_cut(key, False)
            # Forget the outage, as an operator would, or each cut would count for longer.
            if not wait(_CALM_S):
                self._client.up(self.network, *split_block_key(key), forget=True)

    def _busiest_link(self) -> str | None:
        """Return the key of the transport block that carries the most movable slices, if any."""
        slices = self._client.slices(self.network, state="active")
        counts = Counter(_link_of(found) for found in slices if found.movable)
        return max(counts, key=counts.__getitem__, default=None)

    def _send_traffic(self) -> None:
        scenario = self.scenario
        rng, gap_s = derive_rng(scenario.seed, "traffic"), 1 / scenario.requests_per_s
        ttl_s = max(scenario.world.active_slices * gap_s, 0.1)
        for number in itertools.islice(itertools.count(), scenario.steps):
            next_s = time.monotonic() + gap_s
            promised = scenario.learner.kind == "measured" and rng.random() < _PROMISED_SHARE
            terms = {"ttl_s": ttl_s, "reliability": _RELIABILITY if promised else None}
            request = scenario.world.next_request(rng).model_copy(update=terms)
            if promised and (number < _FIRST_LASTING or number % _ONE_LASTING_IN == 0):
                lasting = {
                    "movable": True,
                    "protection": scenario.protection,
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
                    self._threads.pause_after(error)
            if self._threads.stopped.wait(next_s - time.monotonic()):
                return
        self._traffic_ended_s = time.monotonic()


def _link_of(placed: Slice) -> str:
    """Return the key of the transport block in a slice's chain, which is its second hop."""
    return block_key(placed.chain[1].domain, placed.chain[1].block)
