"""The demo's view in the terminal."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from slicewise.schemas import BlockList, BlockStatus
from slicewise.toolkit import format_ms, new_table
from slicewise_sim.scoreboard import Score, Truth

_BAR_WIDTH = 30


class Sight(NamedTuple):
    """All that the demo shows of one network at one moment."""

    score: Score
    truth: Truth
    learned: Sequence[BlockList]
    """The orchestrator's estimates: one listing for each block in `truth`."""

    @property
    def statuses(self) -> list[BlockStatus]:
        return [status for listing in self.learned for status in listing.blocks]


def render(sights: Sequence[Sight]) -> RenderableType:
    """Lay out every network. The table of blocks is shown only for a single network, to fit."""
    parts: list[RenderableType] = []
    for sight in sights:
        heading = (
            f"\n{sight.truth.network}: {sight.truth.about} ({sight.learned[0].learner} learner)"
        )
        is_promising = sight.score.promises_made or sight.truth.world == "linux"
        parts += [Text(heading, style="bold"), *(_promises if is_promising else _rewards)(sight)]
        if faded := [f"{b.domain}/{b.block}" for b in sight.truth.blocks if b.degraded]:
            parts.append(Text(f"Slowed down just now: {', '.join(faded)}.", style="red"))
        if cut := [f"{b.domain}/{b.block}" for b in sight.truth.blocks if b.cut]:
            parts.append(Text(f"Cut just now: {', '.join(cut)}.", style="red"))
        if down := [f"{b.domain}/{b.block}" for b in sight.statuses if b.down]:
            parts.append(Text(f"Down, by the reports: {', '.join(down)}.", style="red"))
    return Group(*parts, *(_details(sights[0]) if len(sights) == 1 else ()))


def summary(sight: Sight) -> str:
    score, text = sight.score, f"{sight.truth.network}: {_placed(sight.score)} slices"
    if score.slas:
        return f"{text}, {score.slas_met} of {score.slas} SLAs met, {score.moves} moves."
    if score.random_regret:
        return f"{text}, regret {score.regret / score.random_regret:.0%} of a random choice's."
    return f"{text}."


def _placed(score: Score) -> int:
    return score.slices + score.promises_made


def _rewards(sight: Sight) -> Iterator[RenderableType]:
    score = sight.score
    yield f"{_placed(score)} slices. One earns most if it is just in time, which leaves faster"
    yield "blocks free, and nothing if it is late. The mean reward of:"
    if not score.random_regret:
        return
    table = Table.grid(padding=(0, 1))
    for label, regret, colour in (
        ("An oracle that knows every block", 0, "green"),
        ("Slicewise, which has to learn them", score.regret, "blue"),
        ("A random choice", score.random_regret, "red"),
    ):
        reward = score.oracle_reward - regret
        bar = Text("█" * round(_BAR_WIDTH * reward / score.oracle_reward), style=colour)
        table.add_row(f"  {label}", f"{reward / score.slices:.3f}", bar)
    yield table
    share = score.regret / score.random_regret
    yield f"Regret, the reward lost against the oracle, is {share:.0%} of a random choice's."
    if count := sum(status.regenerations for status in sight.statuses):
        yield f"Bad guesses about a block (particles) have died and been replaced {count:,} times."


def _promises(sight: Sight) -> Iterator[RenderableType]:
    score = sight.score
    if not _placed(score):
        yield "Trying each block at a few loads first…"
        return
    if score.promises_made:
        yield (
            f"Promises of 95%: {score.promises_made} made. Their first sample was in time for "
            f"{score.promises_kept / score.promises_made:.1%}."
        )
        if score.moves:
            yield "A block that gets slow catches out those that may not move."
    if score.slas:
        yield Text(
            f"SLAs met: {score.slas_met} of {score.slas} long-lived slices were within target 95% "
            "of the time.",
            style="green" if score.slas_met >= 0.9 * score.slas else "yellow",
        )
    if score.frames:
        yield f"Frames lost: {score.frames_lost:,} of the {score.frames:,} that were timed."
    listing = sight.learned[0]
    booked = f" Booked ahead: {listing.slices_booked}." * bool(listing.slices_booked)
    yield f"Moves to another chain: {score.moves}. Promises at risk now: {listing.slices_at_risk}."
    yield f"Refused, since no chain could keep them safely: {score.refused}.{booked}"


def _details(sight: Sight) -> Iterator[RenderableType]:
    yield "\nEach block's share of the slices, and its mean latency:"
    yield _blocks(sight.truth, statuses := sight.statuses)
    if misfit := next((status for status in statuses if status.misfit), None):
        first = f"{misfit.domain}/{misfit.block}: {misfit.misfit_message}"
        yield Text(f"* does not fit the model. {first}", style="yellow")
    if any(status.changed for status in statuses):
        yield Text("~ has just changed level; the learned mean is the new one.", style="cyan")


def _blocks(truth: Truth, statuses: Sequence[BlockStatus]) -> Table:
    table = new_table("block", "traffic", "reports", "learned", "measured", "true")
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
                style="red" if block.degraded or block.cut else None,
            )
    return table
