"""An experiment's results as a table in the terminal, as CSV, and as plots."""

import csv
import importlib.util
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from slicewise.toolkit import Floats, UsageError, console, csv_cell, new_table, say

_CURVE_POINTS = 200


def standard_error(samples: Floats) -> Floats:
    """Return the standard error of the mean over the first axis, or 0 for a single sample."""
    return np.asarray(samples.std(axis=0, ddof=min(len(samples) - 1, 1)) / np.sqrt(len(samples)))


def mean_and_error(samples: Floats) -> str:
    error = float(standard_error(samples))
    decimals = max(1 - int(np.floor(np.log10(error or 0.1))), 0)
    return f"{samples.mean():,.{decimals}f} ± {error:,.{decimals}f}"


def paired_ratio(samples: Floats, baseline: Floats) -> str:
    """Format the ratio of two means, with its standard error for paired samples."""
    scale = max(float(baseline.mean()), 1e-300)
    ratio = samples.mean() / scale
    return f"{ratio:.2f} ± {float(standard_error(samples - ratio * baseline)) / scale:.2f}"


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    table = new_table(*header, left=left)
    for row in rows:
        table.add_row(*row)
    say(title)
    console.print(table)


class Output:
    """A folder for an experiment's results.

    The folder is created at once, so that a bad path fails before a long run and not after it.
    """

    def __init__(self, folder: Path) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UsageError(f"Cannot write to {folder}: {error.strerror}.") from error
        self._folder = folder
        self.can_plot = importlib.util.find_spec("matplotlib") is not None
        if not self.can_plot:
            say("No plots will be drawn: matplotlib, the `plot` extra, is not installed.")

    def write_csv(self, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        path = self._folder / f"{name}.csv"
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([header, *([csv_cell(cell) for cell in r] for r in rows)])
        say(f"Wrote {path}")

    @contextmanager
    def figure(self, name: str, panels: int = 1) -> Iterator[Any]:
        """Yield the axes of a row of panels, and save the figure when the `with` block ends."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(max(6.5, 5 * panels), 4.2), layout="constrained")
        axes = figure.subplots(1, panels, squeeze=False)[0]
        yield axes
        for panel in axes:
            panel.grid(alpha=0.25)
            panel.spines[["top", "right"]].set_visible(False)
        figure.savefig(self._folder / f"{name}.png", dpi=110)
        say(f"Wrote {self._folder / name}.png")

    def regret_curves(self, name: str, title: str, curves: Mapping[str, Floats]) -> None:
        """Write each learner's cumulative regret (runs, steps) as CSV, and plot it if possible."""
        length = next(iter(curves.values())).shape[1]
        steps = np.unique(np.ceil(np.linspace(0, length, _CURVE_POINTS + 1)[1:]).astype(int))
        bands = {
            k: (c[:, steps - 1].mean(axis=0), standard_error(c[:, steps - 1]))
            for k, c in curves.items()
        }
        rows = (
            (k, *point) for k, band in bands.items() for point in zip(steps, *band, strict=True)
        )
        self.write_csv(name, ("learner", "step", "regret", "standard_error"), rows)
        if not self.can_plot:
            return
        with self.figure(name) as [axes]:
            for learner, (mean, error) in bands.items():
                [line] = axes.plot(
                    steps, mean, label=learner, ls="--" if learner.startswith("pts") else "-"
                )
                axes.fill_between(
                    steps,
                    mean - 2 * error,
                    mean + 2 * error,
                    color=line.get_color(),
                    alpha=0.15,
                    lw=0,
                )
            ends = [mean[-1] for mean, _ in bands.values()]
            if max(ends) > 15 * min(ends) > 0:
                axes.set_yscale("log")
            axes.set(title=title, xlabel="step", ylabel="cumulative regret (± 2 standard errors)")
            axes.legend(fontsize="small", ncols=2)
