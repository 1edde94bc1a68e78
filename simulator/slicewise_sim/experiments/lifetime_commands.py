"""The experiments that run over HTTP. Each starts an orchestrator of its own."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, cast, get_args

import numpy as np
import typer

from slicewise.client import Client
from slicewise.schemas import Protection
from slicewise.toolkit import UsageError, available_port, local_url
from slicewise_sim.experiments import dependence as dependent
from slicewise_sim.experiments import quiet as quiet_replay
from slicewise_sim.experiments.lifetime import (
    FIRST_PROBES,
    LIFE_STEPS,
    STEPS,
    Course,
    Figures,
    Life,
    Replay,
    synthetic_course,
    trace_course,
    uplink_course,
)
from slicewise_sim.experiments.output import Output, show
from slicewise_sim.experiments.runner import run_all
from slicewise_sim.options import FirstSeed, Folder, MoreTraces, Runs, Traces, trace_paths
from slicewise_sim.processes import scratch_folder, service
from slicewise_sim.worlds.realistic import SHAPES
from slicewise_sim.worlds.traces import read_side_by_side, read_traces

_CORRELATIONS = (0, 0.15, 0.3, 0.6, 0.9)
_FEWEST_STEPS = FIRST_PROBES + LIFE_STEPS + 10
_COLUMNS = {
    "SLAs met": ".1%",
    "samples within": ".2%",
    "admitted ÷ hindsight": ".2f",
    "moves a slice": ".2f",
    "cost ÷ hindsight": ".2f",
    "on two chains": ".0%",
}

Reliability = Annotated[
    float, typer.Option(help="The reliability that each slice asks for.", min=0.5, max=0.998)
]
Protections = Annotated[
    list[str] | None,
    typer.Option(help="The slices' protection: always, on_demand or none. Repeatable."),
]


@contextmanager
def _orchestrator() -> Iterator[Client]:
    with scratch_folder("slicewise-experiment-") as (folder, janitor):
        port, log_path = available_port("127.0.0.1", 0), folder / "orchestrator.log"
        url = local_url("127.0.0.1", port)
        words = ["slicewise", "serve", "--port", port, "--data-dir", folder, "--no-access-log"]
        with service(words, f"{url}/readyz", log_path, janitor), Client(url) as client:
            yield client


def lifetime(
    more_traces: MoreTraces = None,
    traces: Traces = None,
    reliability: Reliability = 0.95,
    targets_ms: Annotated[
        tuple[float, float],
        typer.Option(help="The lowest and highest latency target, with --traces."),
    ] = (220, 340),
    baseline: Annotated[
        bool, typer.Option(help="Also run with slices that never move, unless --protection is set.")
    ] = True,
    protection: Protections = None,
    runs: Runs = 1,
    steps: Annotated[
        int, typer.Option(help="The number of steps in each run.", min=_FEWEST_STEPS)
    ] = STEPS,
    seed: FirstSeed = 0,
    out: Folder = Path("results"),
) -> None:
    """Measure the share of slices that meet their SLA, on trace files or on synthetic queues."""
    _check_targets(targets_ms)
    worlds: dict[str, Callable[[int, int], Course]] = {
        shape: partial(synthetic_course, shape) for shape in SHAPES
    }
    if paths := trace_paths(traces, more_traces):
        worlds = {"traces": partial(trace_course, read_traces(paths), targets_ms=targets_ms)}
    courses = {name: partial(build, steps) for name, build in worlds.items()}
    kinds = _kinds(protection) or ["movable", "fixed"][: 1 + baseline]
    _compare("lifetime", courses, kinds, reliability, range(seed, seed + runs), Output(out))


def uplinks(
    file: Annotated[
        Path, typer.Argument(help="A CSV file with a column of latencies for each uplink.")
    ],
    reliability: Reliability = 0.99,
    targets_ms: Annotated[
        tuple[float, float], typer.Option(help="The lowest and highest latency target.")
    ] = (150, 250),
    protection: Protections = None,
    runs: Runs = 1,
    seed: FirstSeed = 0,
    out: Folder = Path("results"),
) -> None:
    """Count the SLAs met on uplinks measured at the same moments, with and without protection."""
    _check_targets(targets_ms)
    course = partial(uplink_course, *read_side_by_side(file, _FEWEST_STEPS), targets_ms)
    kinds = _kinds(protection) or ["on_demand", "always", "movable"]
    _compare(
        "uplinks", {"uplinks": course}, kinds, reliability, range(seed, seed + runs), Output(out)
    )


def _check_targets(targets_ms: tuple[float, float]) -> None:
    if not 0 < targets_ms[0] <= targets_ms[1] < np.inf:
        raise UsageError("--targets-ms takes the lowest target and then the highest, above 0.")


def _kinds(protections: list[str] | None) -> list[str]:
    """Check the values of --protection, and return the kinds of slice to replay.

    A kind is `always` or `on_demand` for a protected slice. The value `none` becomes `movable`.
    """
    kinds = [each.replace("-", "_") for each in protections or ()]
    if not set(kinds) <= {*get_args(Protection), "none"}:
        raise UsageError("--protection takes always, on_demand or none.")
    return ["movable" if kind == "none" else kind for kind in kinds]


def _compare(
    name: str,
    courses: Mapping[str, Callable[[int], Course]],
    kinds: list[str],
    reliability: float,
    seeds: range,
    output: Output,
) -> None:
    """Replay each world with each kind of slice.

    Write a CSV row for each seed, and print a table that pools the seeds.
    """
    cases = list(itertools.product(courses, kinds))
    jobs = [(courses[world], seed, reliability, kind) for world, kind in cases for seed in seeds]
    results = iter(run_all(name, _replay_lifetimes, jobs))
    by_case = {case: [next(results) for _ in seeds] for case in cases}
    records = (
        (*case, seed, *Figures.of(lives, reliability))
        for case, runs in by_case.items()
        for seed, lives in zip(seeds, runs, strict=True)
    )
    output.write_csv(name, ("world", "slices", "seed", *Figures._fields), records)
    rows = []
    for case, runs in by_case.items():
        figures = Figures.of(list(itertools.chain(*runs)), reliability)
        cells = map(format, figures, _COLUMNS.values())
        rows.append([*case, *("–" if "nan" in cell else cell for cell in cells)])
    title = f"SLAs of {reliability:g} over {len(seeds)} runs"
    show(title, ("world", "slices", *_COLUMNS), rows, left=2)


def _replay_lifetimes(
    build: Callable[[int], Course], seed: int, reliability: float, kind: str
) -> list[Life]:
    protection = cast(Protection, kind) if kind in get_args(Protection) else None
    with _orchestrator() as client:
        return Replay(client, build(seed), reliability, kind != "fixed", protection).run(seed)


def quiet(
    runs: Runs = 5,
    rounds: Annotated[
        int, typer.Option(help="The number of rounds, each of 50 probes a block.", min=1)
    ] = quiet_replay.ROUNDS,
    seed: FirstSeed = 0,
    out: Folder = Path("results"),
) -> None:
    """Count false alarms and needless moves on a network that never changes."""
    output, kinds = Output(out), ("fixed", "movable")
    cases = list(itertools.product(kinds, range(seed, seed + runs)))
    results = run_all("quiet", _replay_quiet, [(s, kind == "movable", rounds) for kind, s in cases])
    records = [(*case, *counts) for case, counts in zip(cases, results, strict=True)]
    output.write_csv("quiet", ("slices", "seed", *quiet_replay.Counts._fields), records)
    rows = []
    for number, kind in enumerate(kinds):
        total = quiet_replay.Counts.pooled(its_runs := results[number * runs :][:runs])
        worst = max(run.flagged / run.promises for run in its_runs)
        flagged, moves = total.flagged / total.promises, total.moves / total.promises
        caught = f"{total.caught:,} of {total.broken:,}"
        rows.append([kind, f"{flagged:.1%}", f"{worst:.1%}", f"{moves:.3f}", caught])
    header = ("slices", "ever flagged", "in the worst run", "moves a slice", "broken and flagged")
    show(f"Alarms over {runs} runs of {rounds} rounds", header, rows)


def _replay_quiet(seed: int, movable: bool, rounds: int) -> quiet_replay.Counts:
    with _orchestrator() as client:
        return quiet_replay.replay(client, seed, movable, rounds)


def dependence(
    samples: Annotated[
        int, typer.Option(help="The slice's samples before the offer is judged.", min=1)
    ] = 4000,
    runs: Runs = 5,
    seed: FirstSeed = 0,
    out: Folder = Path("results"),
) -> None:
    """Measure how often the lowest promised target is met, when domains congest together."""
    output, rows, records = Output(out), [], []
    with _orchestrator() as client:
        for correlation, end_to_end in itertools.product(_CORRELATIONS, (False, True)):
            seeds, reports = range(seed, seed + runs), "end to end" if end_to_end else "by domain"
            found = np.array(
                [dependent.offers(client, correlation, samples, end_to_end, s) for s in seeds]
            )
            rows.append([f"{correlation:g}", reports])
            for reliability, offers in zip(
                dependent.RELIABILITIES, found.swapaxes(0, 1), strict=True
            ):
                holds, ratios = offers.T
                rows[-1] += [f"{holds.mean():.2%}", f"{holds.min():.2%}", f"{ratios.max():.3f}"]
                records += [
                    (correlation, reports, reliability, s, *o)
                    for s, o in zip(seeds, offers, strict=True)
                ]
    output.write_csv(
        "dependence",
        ("correlation", "reports", "reliability", "seed", *dependent.Offer._fields),
        records,
    )
    columns = [
        (f"{r:g} holds", "at worst", "offer ÷ truth, at most") for r in dependent.RELIABILITIES
    ]
    show(
        f"Offers over {runs} runs of {samples:,} samples",
        ("correlation", "reports", *itertools.chain(*columns)),
        rows,
        left=2,
    )
