"""`slicewise-sim experiment deep-tail` and `nines`."""

import itertools
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from slicewise.toolkit import UsageError
from slicewise_sim.experiments import tails
from slicewise_sim.experiments.output import Output, show
from slicewise_sim.experiments.runner import run_all
from slicewise_sim.options import FirstSeed, Folder, MoreTraces, Runs, Traces, trace_paths
from slicewise_sim.worlds.traces import read_traces

_NINES = (0.99, 0.9999, 0.99999)


def deep_tail(
    more_traces: MoreTraces = None,
    traces: Traces = None,
    reliability: Annotated[
        float, typer.Option(help="The reliability to ask for.", min=0.5, max=0.99999)
    ] = 0.999,
    out: Folder = Path("results"),
) -> None:
    """Judge the lowest target on offer for each block alone, on the samples that follow."""
    paths = trace_paths(traces, more_traces)
    long = [
        t
        for t in (read_traces(paths) if paths else [])
        if len(t.latencies_ms) > tails.FIRST_SAMPLES
    ]
    if not long:
        raise UsageError(f"Pass --traces with a block of over {tails.FIRST_SAMPLES:,} samples.")
    found = run_all("deep tail", tails.deep_tail, [(t.latencies_ms, reliability) for t in long])
    names = [trace.block for trace in long]
    Output(out).write_csv(
        "deep-tail",
        ("block", *tails.DeepTail._fields),
        ((name, *row) for name, row in zip(names, found, strict=True)),
    )
    judged, kept, offered, ratios = np.array(found).T
    pooled = tails.DeepTail(int(judged.sum()), int(kept.sum()), offered.mean(), ratios.mean())
    rows = (
        [
            name,
            f"{row.offered_share:.0%}",
            f"{row.kept / row.judged:.3%}" if row.judged else "–",
            f"{row.median_over_truth:.2f}",
        ]
        for name, row in zip([*names, "all"], [*found, pooled], strict=True)
    )
    show(f"Offers at {reliability:g}", ("block", "offered", "kept", "median offer ÷ truth"), rows)


def nines(
    samples: Annotated[
        int, typer.Option(help="The number of samples of each block.", min=1000, max=10**10)
    ] = 20_000_000,
    histograms: Annotated[
        int, typer.Option(help="The number of histograms that carry them.", min=1, max=1000)
    ] = 200,
    growth: Annotated[
        float,
        typer.Option(help="The ratio of each bucket's bound to the one before.", min=1.02, max=10),
    ] = 1.05,
    runs: Runs = 5,
    seed: FirstSeed = 0,
    out: Folder = Path("results"),
) -> None:
    """Compare the lowest target on offer with the true quantile, up to five nines."""
    cases = list(itertools.product(tails.SHAPES, range(seed, seed + runs)))
    found = run_all(
        "nines",
        tails.nines,
        [(shape, samples, histograms, growth, _NINES, s) for shape, s in cases],
    )
    Output(out).write_csv(
        "nines",
        ("shape", "seed", *map(str, _NINES)),
        ((*case, *row) for case, row in zip(cases, found, strict=True)),
    )
    by_shape = np.reshape(found, (len(tails.SHAPES), runs, -1))
    rows = (
        [shape, *(f"{c.min():.3f} to {c.max():.3f}".replace("inf", "none") for c in ratios.T)]
        for shape, ratios in zip(tails.SHAPES, by_shape, strict=True)
    )
    show(f"Offer ÷ true quantile, over {runs} runs", ("shape", *map(str, _NINES)), rows)
