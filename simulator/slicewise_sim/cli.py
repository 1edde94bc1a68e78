"""The entry point of `slicewise-sim`."""

import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer
import uvicorn

from slicewise.client import Client
from slicewise.schemas import LearnerSettings
from slicewise.toolkit import (
    DEFAULT_URL,
    Commands,
    Token,
    Url,
    available_port,
    connect,
    local_url,
    new_app,
    run,
    say,
    setting,
)
from slicewise_sim import demo as demo_runner
from slicewise_sim.app import create_app
from slicewise_sim.experiments import (
    lifetime_commands,
    promise_commands,
    regret_commands,
    tail_commands,
)
from slicewise_sim.lineup import lineup, wait_for
from slicewise_sim.link import Faults
from slicewise_sim.load import load
from slicewise_sim.options import (
    Learner,
    MoreTraces,
    Protected,
    Seed,
    Steps,
    Traces,
    WorldName,
    build_world,
    trace_paths,
)
from slicewise_sim.simulation import Scenario

app = new_app("Play the domains of a network against Slicewise, and measure how it does.")


@app.command()
def serve(
    more_traces: MoreTraces = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    token_file: Annotated[
        Path | None,
        setting("token-file", "Read the token from this file.", exists=True, dir_okay=False),
    ] = None,
    host: Annotated[str, setting("host", "The address to listen on.")] = "127.0.0.1",
    port: Annotated[
        int, setting("port", "The port to listen on. 0 picks a free port.", min=0, max=65535)
    ] = 8001,
    network: Annotated[str, setting("network", "The network to create and play.")] = "demo",
    world_name: WorldName = None,
    traces: Traces = None,
    learner: Learner = None,
    reset: Annotated[bool, setting("reset", "Make the network start learning afresh.")] = False,
    seed: Seed = 1,
    rate: Annotated[float, setting("rate", "Also ask for this many slices a second.", min=0)] = 0,
    steps: Steps = None,
    delay_s: Annotated[
        float, setting("delay-s", "Delay reports by this many seconds on average.", min=0)
    ] = 0,
    drop: Annotated[float, setting("drop", "Drop this share of the reports.", min=0, max=1)] = 0,
    duplicate: Annotated[
        float, setting("duplicate", "Send this share of the reports twice.", min=0, max=1)
    ] = 0,
    protection: Protected = None,
) -> None:
    """Play a network's domains against an orchestrator that is already running."""
    world = build_world(world_name, seed, trace_paths(traces, more_traces), learner)
    settings = LearnerSettings.model_validate(
        {
            "kind": learner or ("measured" if world_name == "linux" else world.default_learner),
            "seed": seed,
        }
    )
    faults = Faults(delay_s, drop, duplicate)
    scenario = Scenario(world, settings, network, seed, rate, steps, faults, protection=protection)
    # Uvicorn raises the signal again once it has stopped. Exiting by exception stops the play too.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    port = available_port(host, port)
    token = token_file.read_text(errors="replace").strip() if token_file else token
    wait_for(client := Client(url, token))
    with ExitStack() as stack:
        simulations = lineup(client, world_name, scenario)
        for simulation in simulations:
            stack.callback(simulation.stop)
        with ThreadPoolExecutor() as pool:
            list(pool.map(lambda simulation: simulation.start(reset), simulations))
        names = ", ".join(simulation.network for simulation in simulations)
        say(f"Playing {names}. Dashboard, truth and regret: {local_url(host, port)}")
        service = create_app(simulations, connect(url, token))
        uvicorn.run(service, host=host, port=port, log_level="warning")


@app.command()
def demo(
    more_traces: MoreTraces = None,
    port: Annotated[int, setting("port", "The orchestrator's port.", min=0, max=65535)] = 8000,
    steps: Steps = None,
    world_name: WorldName = None,
    traces: Traces = None,
    learner: Learner = None,
    seed: Seed = 1,
    rate: Annotated[
        float | None,
        typer.Option(help="Requests a second. By default 20, or 100 with --steps.", min=0.01),
    ] = None,
    protection: Protected = None,
) -> None:
    """Run a store, an orchestrator and the simulator, with traffic and a dashboard."""
    paths = trace_paths(traces, more_traces)
    build_world(world_name, seed, paths, learner)  # to name a bad file before anything starts
    flags = {
        "seed": seed,
        "rate": rate or (100 if steps else 20),
        "steps": steps,
        "learner": learner,
        "protection": protection,
        "world": world_name or (None if paths or learner else "tour"),
    }
    arguments = [f"--{name}={value}" for name, value in flags.items() if value is not None]
    demo_runner.run(port, arguments + [f"--traces={path}" for path in paths])


app.command()(load)
experiment = Commands("Measure the learners, and write the results as tables and plots.")
app.add_typer(experiment, name="experiment")
for command in (
    regret_commands.slicing,
    regret_commands.bandits,
    regret_commands.survival,
    promise_commands.promises,
    promise_commands.load_curves,
    tail_commands.deep_tail,
    tail_commands.nines,
    lifetime_commands.lifetime,
    lifetime_commands.uplinks,
    lifetime_commands.quiet,
    lifetime_commands.dependence,
):
    experiment.command()(command)


def main() -> None:
    run(app)
