"""The demo's view in the terminal."""

from collections.abc import Sequence

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from slicewise.schemas import BlockList, BlockStatus
from slicewise.toolkit import format_ms, new_table
from slicewise_sim.scoreboard import Score, Truth

_BAR_WIDTH = 40


def render(score: Score, truth: Truth, learned: Sequence[BlockList]) -> RenderableType:
    """`learned` holds one listing for each of the truth's blocks."""
    statuses = [status for listing in learned for status in listing.blocks]
    heading = f"\n{truth.world} world, {learned[0].learner} learner: {summary(score)}"
    parts: list[RenderableType] = [Text(heading, style="bold")]
    if score.promises_made:
        promises = (
            f"Promises of 95%: {score.promises_made} made, {score.promises_kept} kept "
            f"({score.promises_kept / score.promises_made:.1%}), {learned[0].slices_at_risk} at "
            f"risk. Refused: {score.refused}."
        )
        parts.append(Text(promises, style="bold green"))
    parts += [_regret_bars(score), "", _blocks(truth, statuses)]
    if misfit := next((status for status in statuses if status.misfit), None):
        first = f"{misfit.domain}/{misfit.block}: {misfit.misfit_message}"
        parts.append(Text(f"* does not fit the model. {first}", style="yellow"))
    if any(status.changed for status in statuses):
        parts.append(
            Text("~ has just changed level; the learned mean is the new one.", style="cyan")
        )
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


def _blocks(truth: Truth, statuses: Sequence[BlockStatus]) -> Table:
    table = new_table("block", "traffic", "reports", "learned mean", "measured", "true")
    table.box = None
    by_name = {(status.domain, status.block): status for status in statuses}
    for block in truth.blocks:
        if status := by_name.get((block.domain, block.block)):
            known = status.reports and status.estimates
            table.add_row(
                f"{block.domain}/{block.block}{'*' * status.misfit}{'~' * status.changed}",
                f"{block.traffic_share:.0%}",
                str(status.reports),
                format_ms(status.estimates[0].mean_ms if known else None),
                format_ms(block.measured_mean_ms),
                format_ms(block.true_mean_ms),
                style="red" if block.degraded else None,
            )
    return table
