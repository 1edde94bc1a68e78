"""`slicewise-sim experiment promises` and `load-curves`."""

import itertools
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from slicewise.toolkit import UsageError, suggest
from slicewise_sim.experiments import promises as replays
from slicewise_sim.experiments.load_curves import MIN_LEVELS, HeldOut, leave_each_level_out
from slicewise_sim.experiments.output import Output, show
from slicewise_sim.experiments.promises import Figures, Outcome, Replay
from slicewise_sim.experiments.runner import run_all
from slicewise_sim.options import (
    FirstSeed,
    Folder,
    MoreTraces,
    Runs,
    StepCount,
    Traces,
    trace_paths,
)
from slicewise_sim.worlds.traces import read_traces

_PROMISERS = ("measured", "window", "rpts", "pts", "adaptive")
_CALIBRATION_EDGES = np.array([0, 0.9, 0.92, 0.94, 0.95, 0.96, 0.97, 0.98, 0.99, 0.995, 1.01])
_LEAST_IN_A_BIN = 50


def promises(
    more_traces: MoreTraces = None,
    traces: Traces = None,
    reliability: Annotated[
        list[float] | None,
        typer.Option(help="The reliability to ask for. Repeatable. By default, 0.95."),
    ] = None,
    targets_ms: Annotated[
        tuple[float, float] | None,
        typer.Option(help="The lowest and highest latency target, with --traces."),
    ] = None,
    learners: Annotated[
        str, typer.Option(help="The learners to compare. `window` is the baseline.")
    ] = "measured,window",
    runs: Runs = 5,
    steps: StepCount = 3000,
    seed: FirstSeed = 0,
    out: Folder = Path("results"),
) -> None:
    """Count the promises admitted and kept, on trace files or in five synthetic worlds."""
    names, reliabilities = learners.replace(" ", "").split(","), reliability or [0.95]
    for name in set(names) - set(_PROMISERS):
        raise UsageError(f"--learners: there is no {name!r}. {suggest(name, _PROMISERS)}")
    if not all(0 < value < 1 for value in reliabilities):
        raise UsageError("--reliability must be between 0 and 1.")
    if targets_ms and not 0 < targets_ms[0] <= targets_ms[1] < np.inf:
        raise UsageError("--targets-ms takes the lowest target and then the highest, above 0.")
    worlds: dict[str, Callable[[int, float, int], Replay]]
    if paths := trace_paths(traces, more_traces):
        worlds = {
            "traces": partial(replays.trace_replay, read_traces(paths), targets_ms=targets_ms)
        }
    else:
        worlds = {
            name: partial(replays.synthetic_replay, name) for name in replays.SYNTHETIC_WORLDS
        }

    output, cases = Output(out), list(itertools.product(worlds, reliabilities, names))
    jobs = [(worlds[w], steps, r, seed + run, name) for w, r, name in cases for run in range(runs)]
    results = run_all("promises", _replay, jobs)
    by_case = {case: results[number * runs :][:runs] for number, case in enumerate(cases)}
    output.write_csv(
        "promises",
        ("world", "reliability", "learner", "seed", *Figures._fields),
        (
            (*c, seed + run, *Figures.of(o))
            for c, found in by_case.items()
            for run, o in enumerate(found)
        ),
    )
    header = (
        "world",
        "reliability",
        "learner",
        "admitted",
        "hindsight",
        "ratio",
        "kept",
        "worst run",
        "cost ratio",
    )
    rows = ([world, f"{r:g}", name, *_cells(found)] for (world, r, name), found in by_case.items())
    show(f"Promises over {runs} runs of {steps:,} steps", header, rows, left=3)
    pooled = {
        n: _pooled([o for c, found in by_case.items() if c[2] == n for o in found]) for n in names
    }
    if output.can_plot:
        _plot_calibration(output, pooled)


def _replay(
    build: Callable[[int, float, int], Replay], steps: int, reliability: float, seed: int, name: str
) -> Outcome:
    return replays.run(build(steps, reliability, seed), name)


def _pooled(outcomes: list[Outcome]) -> Outcome:
    return Outcome(*np.concatenate(outcomes, axis=1))


def _cells(outcomes: list[Outcome]) -> list[str]:
    whole = Figures.of(_pooled(outcomes))
    ratio = whole.admitted / whole.hindsight_admitted if whole.hindsight_admitted else np.nan
    worst = np.fmin.reduce([Figures.of(outcome).kept for outcome in outcomes])
    cells = [f"{whole.admitted:.1%}", f"{whole.hindsight_admitted:.1%}", f"{ratio:.2f}"]
    cells += [f"{whole.kept:.1%}", f"{worst:.1%}", f"{whole.cost_ratio:.3f}"]
    return ["–" if "nan" in cell else cell for cell in cells]


def _plot_calibration(output: Output, outcomes: Mapping[str, Outcome]) -> None:
    with output.figure("calibration") as [axes]:
        for name, outcome in outcomes.items():
            bins = np.where(
                np.isfinite(outcome.cost), np.digitize(outcome.p_meet, _CALIBRATION_EDGES), 0
            )
            groups = [
                bins == b
                for b in range(1, len(_CALIBRATION_EDGES))
                if (bins == b).sum() >= _LEAST_IN_A_BIN
            ]
            said, kept = (
                np.array([v[g].mean() for g in groups]) for v in (outcome.p_meet, outcome.kept)
            )
            errors = 2 * np.sqrt(kept * (1 - kept) / [group.sum() for group in groups])
            axes.errorbar(said, kept, errors, marker="o", capsize=3, label=name)
        axes.axline((1, 1), slope=1, color="black", ls=":", label="perfect")
        axes.set(title="Calibration of p_meet", xlabel="p_meet when admitted", ylabel="share kept")
        axes.legend()


def load_curves(
    more_traces: MoreTraces = None, traces: Traces = None, out: Folder = Path("results")
) -> None:
    """Measure the error of the predicted mean at load levels that are left out of training."""
    paths = trace_paths(traces, more_traces)
    found = [
        levels
        for trace in (read_traces(paths) if paths else [])
        if (levels := leave_each_level_out(trace))
    ]
    if not found:
        raise UsageError(f"Pass --traces with a block that has {MIN_LEVELS} load levels or more.")
    Output(out).write_csv("load-curves", HeldOut._fields, itertools.chain(*found))
    rows = []
    for levels in found:
        for label, is_inside in (("between", True), ("beyond", False)):
            means_ms = np.array([level[3:] for level in levels if level.is_inside == is_inside])
            errors = np.abs(means_ms[:, 1:] / means_ms[:, :1] - 1).mean(axis=0)
            rows.append([levels[0].block, label, *(f"{error:.1%}" for error in errors)])
    header = ("block", "levels left out", "measured", "straight line", "constant")
    show("Mean relative error of the predicted mean", header, rows, left=2)
