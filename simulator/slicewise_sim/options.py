"""The options that the simulator's commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from slicewise.schemas import Protection
from slicewise.toolkit import LearnerKind, UsageError, setting
from slicewise_sim.worlds.base import World
from slicewise_sim.worlds.paper import PaperWorld
from slicewise_sim.worlds.realistic import RealisticWorld
from slicewise_sim.worlds.sites import SitesWorld
from slicewise_sim.worlds.traces import TraceWorld, read_traces

WorldName = Annotated[
    Literal["tour", "paper", "realistic", "sites", "linux"] | None,
    setting(
        "world",
        "The network to simulate. `paper` has the paper's exponential latency, and `realistic` has "
        "tails and queues. `sites` adds two sites. `tour` plays `paper` and `sites` together. "
        "`linux` sends real packets.",
    ),
]
Learner = Annotated[
    LearnerKind | None, setting("learner", "The learner. By default, the one that suits the world.")
]
Protected = Annotated[
    Protection | None, setting("protection", "Protect the long-lived slices with a second chain.")
]
Seed = Annotated[int, setting("seed", "The seed of the world and its traffic.", min=0)]
Steps = Annotated[int | None, setting("steps", "Stop after this many requests.", min=1)]
Traces = Annotated[
    list[Path] | None,
    setting("traces", "Replay these measurement files.", metavar="FILE..."),
]
MoreTraces = Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="FILE")]
"""An option takes one value, so the rest of `--traces a b c` arrives here."""

Runs = Annotated[int, typer.Option(help="The number of runs. Each has its own seed.", min=1)]
StepCount = Annotated[int, typer.Option("--steps", help="The number of steps in each run.", min=1)]
FirstSeed = Annotated[int, typer.Option("--seed", help="The first run's seed.", min=0)]
Folder = Annotated[
    Path, typer.Option("--out", metavar="DIR", help="The folder for CSV files and plots.")
]


def trace_paths(traces: list[Path] | None, more: list[Path] | None) -> list[Path]:
    """Return the files that follow --traces. Refuse files that are given without that flag."""
    if more and not traces:
        raise UsageError(f"Unexpected argument {more[0]}. Trace files go after --traces.")
    return [*(traces or []), *(more or [])]


def build_world(name: str | None, seed: int, traces: list[Path], learner: str | None) -> World:
    """Build the world that --world or --traces names.

    The default is `realistic` for the `measured` learner, and otherwise `paper`. `tour` and `linux`
    give `paper` here, and lineup.py builds their real worlds.
    """
    if name and traces:
        raise UsageError("Pass --world or --traces, not both.")
    if traces:
        return TraceWorld(read_traces(traces))
    if name == "sites":
        return SitesWorld(seed)
    realistic = name == "realistic" or (name is None and learner == "measured")
    return RealisticWorld(seed) if realistic else PaperWorld(seed)
