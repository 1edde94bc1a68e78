"""Build the simulations that each choice of `--world` runs."""

import logging
import time
from contextlib import suppress
from dataclasses import replace

from slicewise.client import Client, SlicewiseError
from slicewise.schemas import LearnerSettings
from slicewise_sim.packets.simulation import VARIANTS, PacketSimulation, variants_with_a_cut
from slicewise_sim.playing import Played
from slicewise_sim.simulation import Scenario, Simulation
from slicewise_sim.worlds.paper import EverydayPaperWorld
from slicewise_sim.worlds.sites import EverydaySitesWorld

_WAIT_FOR_ORCHESTRATOR_S = 60


def wait_for(client: Client) -> None:
    """Wait up to a minute for the orchestrator to be ready. Return even if it is not."""
    deadline_s = time.monotonic() + _WAIT_FOR_ORCHESTRATOR_S
    if not client.is_ready():
        logging.warning("Waiting for the orchestrator to answer…")
    while not client.is_ready() and time.monotonic() < deadline_s:
        time.sleep(0.1)


def lineup(client: Client, world_name: str | None, scenario: Scenario) -> list[Played]:
    """Return a simulation for each network of this world. `linux` and `tour` have several."""
    if world_name == "linux":
        variants = variants_with_a_cut(scenario.protection) if scenario.protection else VARIANTS
        return [PacketSimulation(client, scenario, variant) for variant in variants]
    if world_name != "tour":
        return [Simulation(client, scenario)]
    paper = EverydayPaperWorld(scenario.seed)
    # A stored network keeps its load scale, since a change would discard what it has learned.
    with suppress(SlicewiseError):
        paper.max_load_mbps = client.network(scenario.network).max_load_mbps
    sites = replace(
        scenario,
        world=EverydaySitesWorld(scenario.seed),
        learner=LearnerSettings(kind="measured", seed=scenario.seed),
        network=f"{scenario.network}-sites",
        requests_per_s=scenario.requests_per_s / 2,
        fades=True,
    )
    return [Simulation(client, replace(scenario, world=paper)), Simulation(client, sites)]
