"""The options that the simulator's commands share."""

from pathlib import Path
from typing import Annotated

import typer

from slicewise.cli.terminal import setting
from slicewise.errors import UsageError
from slicewise.schemas.networks import LearnerKind
from slicewise_sim.worlds.base import World
from slicewise_sim.worlds.paper import PaperWorld
from slicewise_sim.worlds.traces import TraceWorld, read_traces

Learner = Annotated[LearnerKind | None, setting("learner", "By default, the one that suits.")]
Seed = Annotated[int, setting("seed", "Picks the world and its traffic.", min=0)]
Steps = Annotated[int | None, setting("steps", "Stop after this many requests.", min=1)]
Traces = Annotated[
    list[Path] | None,
    setting(
        "traces", "Replay these files of domain,block,load_mbps,latency_ms.", metavar="FILE..."
    ),
]
MoreTraces = Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="")]
"""An option takes one value, so the rest of `--traces a b c` arrives here."""


def trace_paths(traces: list[Path] | None, more: list[Path] | None) -> list[Path]:
    if more and not traces:
        raise UsageError(f"Unexpected argument {more[0]}. Trace files go after --traces.")
    return [*(traces or []), *(more or [])]


def build_world(seed: int, traces: list[Path]) -> World:
    return TraceWorld(read_traces(traces)) if traces else PaperWorld(seed)
