"""`slicewise-sim experiment slicing`, `bandits` and `survival`."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import typer

from slicewise.toolkit import Floats, UsageError, derive_rng, suggest
from slicewise_sim.experiments import bandits as bandit_problems
from slicewise_sim.experiments import slicing as slicing_problem
from slicewise_sim.experiments import survival as analysis
from slicewise_sim.experiments.output import Output, mean_and_error, paired_ratio, show
from slicewise_sim.experiments.players import LEARNER_PATTERN
from slicewise_sim.experiments.runner import run_all
from slicewise_sim.options import FirstSeed, Folder, Runs, StepCount

_PAPERS_LEARNERS = "random," + ",".join(
    f"{kind}{scope}-{count}"
    for scope in ("", "-system")
    for count in (100, 10)
    for kind in ("rpts", "pts")
)
_CHECKPOINTS = (2000, 5000, 10_000, 20_000, 100_000)
_MOST_CHAINS = 5000
_RUNS_AT_ONCE = 25


def slicing(
    learners: Annotated[
        str, typer.Option(help="The learners, such as random,adaptive,pts-10,rpts-system-100.")
    ] = _PAPERS_LEARNERS,
    runs: Runs = 100,
    steps: StepCount = 2000,
    domains: Annotated[int, typer.Option(help="The number of domains.", min=1, max=12)] = 3,
    blocks: Annotated[int, typer.Option(help="The number of blocks in each domain.", min=1)] = 3,
    reward: Annotated[
        Literal["gaussian", "exact"], typer.Option(help="The reward by which regret is scored.")
    ] = "gaussian",
    change_at: Annotated[
        int | None,
        typer.Option(help="Change every block at this step, and count regret from it.", min=1),
    ] = None,
    delay: Annotated[int, typer.Option(help="Reports come this many steps late.", min=0)] = 0,
    lost: Annotated[float, typer.Option(help="The share of reports lost.", min=0, max=1)] = 0,
    seed: FirstSeed = 0,
    out: Folder = Path("results"),
) -> None:
    """Measure regret on the paper's slicing benchmark, with all learners in the same worlds."""
    names = learners.replace(" ", "").split(",")
    for name in names:
        if name != "random" and not LEARNER_PATTERN.fullmatch(name):
            raise UsageError(
                f"--learners: {name!r} is not like random, adaptive or rpts-system-10."
            )
    if change_at and change_at >= steps:
        raise UsageError("--change-at must be less than --steps.")
    if blocks**domains > _MOST_CHAINS:
        raise UsageError(f"Regret scores every chain, so keep to {_MOST_CHAINS} chains or fewer.")
    output = Output(out)
    setting = slicing_problem.Setting(steps, domains, blocks, reward, change_at, delay, lost)
    curves = _curves("slicing", partial(slicing_problem.regret, setting), names, runs, seed)
    title = f"Slicing, {domains}×{blocks} blocks, {reward} reward, {runs} worlds"
    output.regret_curves("slicing", title, curves)
    if change_at:
        curves = {name: curve - curve[:, [change_at - 1]] for name, curve in curves.items()}
        title += f": regret after the change at t = {change_at}"
    _show_regret(title, curves, after=change_at or 0)


def bandits(
    problems: Annotated[
        list[str] | None,
        typer.Argument(
            help=f"The problems to run. By default, all: {', '.join(bandit_problems.PROBLEMS)}."
        ),
    ] = None,
    runs: Runs = 25,
    steps: StepCount = 2000,
    seed: FirstSeed = 0,
    out: Folder = Path("results"),
) -> None:
    """Measure regret on the paper's Bernoulli, max-Bernoulli and linear bandits."""
    known = bandit_problems.PROBLEMS
    for name in problems or ():
        if name not in known:
            raise UsageError(f"There is no problem {name!r}. {suggest(name, known)}")
    output = Output(out)
    for name in problems or known:
        learners = ["ts"] if bandit_problems.exact_sampling(known[name]) else []
        learners += ["rpts-1000", "rpts-100", "pts-1000", "pts-100"]
        work = partial(bandit_problems.regret, known[name], steps)
        curves, title = _curves(name, work, learners, runs, seed), f"{name}, {runs} runs"
        output.regret_curves(name, title, curves)
        _show_regret(title, curves)


def _curves(
    label: str, work: Callable[[str, range], Floats], learners: Sequence[str], runs: int, seed: int
) -> dict[str, Floats]:
    seeds = range(seed, seed + runs)
    batches = [seeds[start : start + _RUNS_AT_ONCE] for start in range(0, runs, _RUNS_AT_ONCE)]
    results = run_all(label, work, [(learner, batch) for batch in batches for learner in learners])
    return {name: np.concatenate(results[n :: len(learners)]) for n, name in enumerate(learners)}


def _show_regret(title: str, curves: dict[str, Floats], after: int = 0) -> None:
    length = next(iter(curves.values())).shape[1]
    steps = [*(step for step in _CHECKPOINTS if after < step < length), length]
    rows = [[name, *(mean_and_error(c[:, t - 1]) for t in steps)] for name, c in curves.items()]
    if {"adaptive", "rpts"} <= curves.keys():
        pairs = ((curves["adaptive"][:, t - 1], curves["rpts"][:, t - 1]) for t in steps)
        rows.append(["adaptive ÷ rpts", *(paired_ratio(*pair) for pair in pairs)])
    show(f"{title} (mean ± standard error)", ["learner", *(f"t = {t:,}" for t in steps)], rows)


def survival(
    particles: Annotated[int, typer.Option(help="The number of particles.", min=2, max=12)] = 6,
    runs: Runs = 20,
    steps: StepCount = 20_000,
    seed: Annotated[int, typer.Option(help="The seed of the truth and the particles.", min=0)] = 11,
    out: Folder = Path("results"),
) -> None:
    """Show which particles survive on two arms, by the drift matrix and divergence diagram."""
    output, rng = Output(out), derive_rng(seed, "survival")
    truth, points = rng.uniform(0.2, 0.8, 2), rng.uniform(0.05, 0.95, (particles, 2))
    names = [f"particle {number}" for number in range(particles)]
    drifts = analysis.drift_matrix(truth, points)
    output.write_csv(
        "drift-matrix",
        ["chosen", *names],
        ([n, *row] for n, row in zip(names, drifts, strict=True)),
    )
    rows = ([n, *(f"{drift:.3f}" for drift in row)] for n, row in zip(names, drifts, strict=True))
    show("Drift matrix", ["chosen", *map(str, range(particles))], rows)

    paths, _ = analysis.run(truth, points, steps, runs, seed)
    settled = analysis.contraction_set(truth, points)
    shares = np.array(list(settled))
    nearest = [shares[np.abs(shares - path[-1]).argmin()] for path in paths]
    rows = (
        [f"{share:.3f}", str(survivors), str(nearest.count(share))]
        for share, survivors in settled.items()
    )
    show("Contraction set", ["first arm's share", "survivors", "runs that end nearest"], rows)
    if not output.can_plot:
        return
    with output.figure("survival", panels=2) as (diagram, history):
        lines = analysis.divergence_lines(truth, points, np.array([0.0, 1.0])).T
        for name, line, point in zip(names, lines, points, strict=True):
            diagram.plot([0, 1], line, marker="o", markevery=[int(point.argmax() == 0)], label=name)
        for path in paths:
            history.plot(np.arange(1, steps + 1), path, color="C0", alpha=0.4, lw=1)
        for share in settled:
            diagram.axvline(share, color="black", ls=":")
            history.axhline(share, color="black", ls=":")
        diagram.set(title="Divergence (dot: the particle's arm)", xlabel="first arm's share")
        diagram.legend(fontsize="small")
        history.set(title="Runs (dotted: the contraction set)", xlabel="step", xscale="log")
        history.set_ylabel("first arm's share")
