"""Slices and blocks as people read them in a terminal."""

import math
from collections.abc import Sequence

from slicewise.cli.terminal import console, new_table, say
from slicewise.schemas import BlockList, BlockStatus, Slice
from slicewise.schemas.checks import Check
from slicewise.units import format_mbps, format_ms


def show_slice(shown: Slice) -> None:
    heading = "Dry run" if shown.state == "dry_run" else f"Slice {shown.id} ({shown.state})"
    say(f"{heading}: {format_mbps(shown.load_mbps)} within {format_ms(shown.latency_ms)}")
    table = new_table("domain", "block", "predicted", "reported", left=2)
    for hop in shown.chain:
        table.add_row(
            hop.domain, hop.block, format_ms(hop.predicted_ms), format_ms(hop.reported_ms)
        )
    if len(shown.chain) > 1:
        totals = map(format_ms, (shown.predicted_ms, shown.delivered_ms))
        table.add_row("end to end", "", *totals, style="bold")
    console.print(table)
    promise = f" (promised: {shown.reliability * 100:g}%)" if shown.reliability else ""
    chance = math.floor(shown.p_meet * 1e4) / 1e4
    say(f"Chance of meeting the target, when placed: {chance:.2%}{promise}. Cost: {shown.cost:g}.")
    if shown.delivered_ms is not None:
        verdict = "met" if shown.delivered_ms <= shown.latency_ms else "missed"
        say(f"By the latest reports, the target is {verdict}.")
    if shown.not_applied:
        say(f"Not applied: {', '.join(map(ascii, shown.not_applied))}.")
    if shown.at_risk:
        say("At risk: later reports say that this promise is not being met.")
    if shown.expires_at:
        say(f"Expires at {shown.expires_at:%Y-%m-%d %H:%M:%S} UTC.")


def show_slices(slices: Sequence[Slice]) -> None:
    table = new_table("id", "chain", "load", "target", "delivered", "p_meet", left=2)
    for shown in slices:
        table.add_row(
            shown.id,
            " → ".join(hop.block for hop in shown.chain),
            format_mbps(shown.load_mbps),
            format_ms(shown.latency_ms),
            format_ms(shown.delivered_ms),
            "at risk" if shown.at_risk else f"{shown.p_meet:.3f}",
        )
    console.print(table if slices else "No active slices.")


def show_blocks(listing: BlockList) -> None:
    say(
        f"{listing.learner} learner. Slices: {listing.slices_active} active, "
        f"{listing.slices_at_risk} at risk, "
        f"{listing.slices_placed} placed, {listing.slices_refused} refused."
    )
    table = new_table("block", "flags", "reports", "reserved", "idle mean", "full load", left=2)
    for block in listing.blocks:
        reserved = format_mbps(block.reserved_mbps)
        if block.capacity_mbps:
            reserved += f" ({block.reserved_mbps / block.capacity_mbps:.0%})"
        means = [format_ms(e.mean_ms) for e in block.estimates if block.reports] or ["–"]
        name = f"{block.domain}/{block.block}"
        table.add_row(name, _flags(block), str(block.reports), reserved, means[0], means[-1])
    console.print(table)
    for block in listing.blocks:
        if block.misfit_message:
            say(f"{block.domain}/{block.block}: {block.misfit_message}")


def _flags(block: BlockStatus) -> str:
    flags = {
        "disabled": not block.enabled,
        "misfit": block.misfit,
        "silent": block.silent,
        "changed": block.changed,
    }
    return ", ".join(name for name, is_set in flags.items() if is_set)


def check_lines(network: str, check: Check) -> list[str]:
    if not check.problem_count:
        return [f"{network}: reservations, indexes and slices agree ({check.slices:,} read)."]
    hidden = check.problem_count - len(check.problems)
    return [
        f"{network} does not agree with itself:",
        *(f"  {problem}" for problem in check.problems),
        *([f"  And {hidden:,} more."] if hidden else []),
        "To rebuild it from its slices, stop its callers, `slicewise export` it, and "
        "`slicewise restore --replace` it.",
    ]
