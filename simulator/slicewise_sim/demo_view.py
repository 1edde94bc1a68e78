"""The demo's view in the terminal."""

import numpy as np
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from slicewise.cli.terminal import new_table
from slicewise.schemas import BlockList, BlockStatus
from slicewise.units import format_ms
from slicewise_sim.scoreboard import Score, Truth

_BAR_WIDTH = 40


def render(score: Score, truth: Truth, learned: BlockList) -> RenderableType:
    parts: list[RenderableType] = [
        Text(f"\n{truth.world} world, {learned.learner} learner: {summary(score)}", style="bold"),
        _regret_bars(score),
        _blocks(truth, learned),
    ]
    if misfits := [block for block in learned.blocks if block.misfit]:
        first = f"{misfits[0].domain}/{misfits[0].block}: {misfits[0].misfit_message}"
        parts.append(Text(f"* does not fit the model. {first}", style="yellow"))
    return Group(*parts)


def summary(score: Score) -> str:
    text = f"{score.slices + score.promises_made} slices"
    if score.random_regret:
        text += f", regret {score.regret / score.random_regret:.0%} of a random choice's"
    return f"{text}."


def _regret_bars(score: Score) -> Table:
    table = Table.grid(padding=(0, 1))
    longest = max(score.random_regret, score.regret, 1e-9)
    for label, regret, colour in (
        ("random", score.random_regret, "red"),
        ("Slicewise", score.regret, "green"),
        ("oracle", 0, "blue"),
    ):
        bar = Text("█" * round(_BAR_WIDTH * regret / longest) or "▏", style=colour)
        table.add_row(f"Regret, {label}", f"{regret:7.2f}", bar)
    return table


def _blocks(truth: Truth, learned: BlockList) -> Table:
    table = new_table("block", "traffic", "reports", "learned mean", "measured", "true")
    table.box = None
    statuses = {(status.domain, status.block): status for status in learned.blocks}
    for block in truth.blocks:
        if status := statuses.get((block.domain, block.block)):
            table.add_row(
                f"{block.domain}/{block.block}{'*' if status.misfit else ''}",
                f"{block.traffic_share:.0%}",
                str(status.reports),
                format_ms(_mean_at(status, block.load_mbps)),
                format_ms(block.measured_mean_ms),
                format_ms(block.true_mean_ms),
                style="red" if block.degraded else None,
            )
    return table


def _mean_at(status: BlockStatus, load_mbps: float) -> float | None:
    if not status.reports or not status.estimates:
        return None
    curve = [(estimate.load_mbps, estimate.mean_ms) for estimate in status.estimates]
    return float(np.interp(load_mbps, *np.array(curve).T))
