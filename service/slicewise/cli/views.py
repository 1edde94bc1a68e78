"""Slices and blocks as people read them in a terminal."""

import math
import shlex
from collections.abc import Sequence

from slicewise.cli.terminal import console, new_table, say
from slicewise.cli.terms import selector_text
from slicewise.errors import listed
from slicewise.limits import DEFAULT_PRIORITY
from slicewise.schemas import BlockEvent, BlockList, BlockStatus, Event, Explanation, Slice
from slicewise.schemas.checks import Check
from slicewise.schemas.explanations import Place
from slicewise.schemas.slices import MOVE_REASONS
from slicewise.units import format_mbps, format_ms

_BLOCKS_NAMED = 6
_PROTECTION = {None: "", "always": ", always protected", "on_demand": ", protected on demand"}


def show_slice(shown: Slice) -> None:
    heading = "Dry run" if shown.state == "dry_run" else f"Slice {shown.id} ({shown.state})"
    options = ", movable" * shown.movable + _PROTECTION[shown.protection]
    options += f", priority {shown.priority}" * (shown.priority != DEFAULT_PRIORITY)
    options += ", preemptible" * shown.preemptible
    labels = [
        (k, v if isinstance(v, str) else " or ".join(v)) for k, v in (shown.where or {}).items()
    ]
    place = "".join(f", {label} {value}" for label, value in labels) + ", in an area" * bool(
        shown.area
    )
    terms = f"{format_mbps(shown.load_mbps)} within {format_ms(shown.latency_ms)}"
    say(f"{heading}: {terms}{place}{options}")
    if shown.tenant and shown.chain:
        say(f"Tenant {shown.tenant} knows it as {shown.own_id}.")
    _show_hops(shown) if shown.chain else say(f"Predicted: {format_ms(shown.predicted_ms)}.")
    promise = f" (promised: {shown.reliability * 100:g}%)" if shown.reliability else ""
    now = (
        f"; now {_percent(shown.p_meet_now)}"
        if shown.p_meet_now not in (None, shown.p_meet)
        else ""
    )
    say(
        f"Chance of meeting the target, when placed: {_percent(shown.p_meet)}{now}{promise}."
        + f" Cost: {shown.cost:g}." * bool(shown.chain)  # a tenant sees neither
    )
    _show_displacements(shown)
    for caveat in shown.caveats:
        say(caveat)
    if shown.delivered_ms is not None:
        verdict = "met" if shown.delivered_ms <= shown.latency_ms else "missed"
        say(f"By the latest reports, the target is {verdict}.")
    if sla := shown.sla.samples and shown.sla:
        say(f"Samples within target: {sla.samples - sla.misses:,} of {sla.samples:,}.")
    if shown.sla.outage_s:
        say(f"Time with no working chain: {_duration(shown.sla.outage_s)}.")
    if shown.sla.met is not None:
        say(f"Its SLA is {'met' if shown.sla.met else 'not met'}.")
    if shown.not_applied:
        say(f"Not applied: {', '.join(map(ascii, shown.not_applied))}.")
    if shown.match:
        say(f"It matches: {'; '.join(map(selector_text, shown.match))}.")
    for domain, answer in shown.setup.items():
        age = "" if answer.revision == shown.revision else f" at revision {answer.revision}"
        say(f"Set-up in {domain}: {answer.state}{age}. {answer.detail or ''}".rstrip())
    has_failed = any(
        a.state == "failed" and a.revision == shown.revision for a in shown.setup.values()
    )
    if shown.at_risk and not has_failed:
        blocks = ", ".join(shown.at_risk_blocks)
        blamed = f" Down, unmeasured or worse than before: {blocks}." if blocks else ""
        say(f"At risk: its chance of meeting the target is below what was promised.{blamed}")
    for move in shown.recent_moves:
        say(
            f"Moved at {move.at:%Y-%m-%d %H:%M:%S} UTC, {_why(move.reason)}{_because(move.cause)}, "
            f"from {_route(move.previous_chain, move.previous_backup_chain)}."
        )
    if shown.starts_at:
        say(f"Booked from {shown.starts_at:%Y-%m-%d %H:%M:%S} UTC.")
    if shown.ended_at:
        say(f"It ended at {shown.ended_at:%Y-%m-%d %H:%M:%S} UTC, and reserves nothing.")
    elif shown.expires_at:
        say(f"Expires at {shown.expires_at:%Y-%m-%d %H:%M:%S} UTC.")
    if not shown.exact_search:
        say("There were too many chains to rule them all out, so a better one may exist.")
    if shown.explanation:
        show_explanation(shown.explanation)


def show_explanation(explanation: Explanation) -> None:
    table = new_table("other chain", "why it lost", "cost", "chance", left=2)
    for other in explanation.alternatives:
        route = _route(other.chain, other.backup_chain)
        table.add_row(route, other.detail, f"{other.cost:g}", _percent(other.p_meet))
    console.print(table if explanation.alternatives else "No other chain fits.")
    for rule in explanation.ruled_out:
        named, more = rule.blocks[:_BLOCKS_NAMED], rule.count - _BLOCKS_NAMED
        say(f"Ruled out: {', '.join(named)}{f' and {more:,} more' * (more > 0)}. {rule.detail}")


def _show_hops(shown: Slice) -> None:
    table = new_table("domain", "block", "predicted", "now", "reported", left=2)
    for note, chain in (("", shown.chain), (" (backup)", shown.backup_chain)):
        rows = [(hop.predicted_ms, hop.predicted_now_ms, hop.reported_ms) for hop in chain]
        for hop, latencies_ms in zip(chain, rows, strict=True):
            table.add_row(hop.domain + note, hop.block, *map(format_ms, latencies_ms))
        if len(chain) > 1:
            totals_ms = [None if None in ms else sum(ms) for ms in zip(*rows, strict=True)]
            table.add_row(f"end to end{note}", "", *map(format_ms, totals_ms), style="bold")
    console.print(table)
    if shown.shared_blocks:
        say(f"Both chains pass through {', '.join(shown.shared_blocks)}, for lack of another.")


def _show_displacements(shown: Slice) -> None:
    for outcome in ("moved", "released"):
        if ids := [victim.id for victim in shown.displaced if victim.outcome == outcome]:
            verb = f"Would be {outcome}" if shown.state == "dry_run" else outcome.capitalize()
            say(f"{verb} to make room for it: {', '.join(ids)}.")
    if shown.preempted:
        say(f"It was released to make room for {shown.displaced_by or 'a more important slice'}.")


def _percent(share: float | None) -> str:
    """Format a share in percent, rounded down so that a share below 1 never reads as 100%."""
    return "–" if share is None else f"{math.floor(share * 1e4 + 1e-9) / 1e4:.2%}"


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def _route(*chains: Sequence[Place] | None) -> str:
    return " + ".join(" → ".join(hop.block for hop in chain) for chain in chains if chain) or "–"


def _why(reason: str) -> str:
    return MOVE_REASONS.get(reason, reason)


def delivered_share(shown: Slice) -> float | None:
    return 1 - shown.sla.misses / shown.sla.samples if shown.sla.samples else None


def show_slas(slices: Sequence[Slice]) -> None:
    table = new_table(
        "id",
        "state",
        "target",
        "promised",
        "delivered",
        "samples",
        "outage",
        "moves",
        "SLA",
        left=2,
    )
    for shown in slices:
        table.add_row(
            shown.id,
            "down" if shown.down else "at risk" if shown.at_risk else shown.state,
            format_ms(shown.latency_ms),
            f"{shown.reliability * 100:g}%" if shown.reliability else "–",
            _percent(delivered_share(shown)),
            f"{shown.sla.samples:,}",
            _duration(shown.sla.outage_s) if shown.sla.outage_s else "–",
            str(shown.moves),
            {True: "met", False: "missed", None: "–"}[shown.sla.met],
        )
    console.print(table if slices else "No slices.")
    if judged := [shown.sla.met for shown in slices if shown.sla.met is not None]:
        say(f"SLAs met: {sum(judged):,} of {len(judged):,}.")


def event_line(event: Event | BlockEvent) -> str:
    if isinstance(event, BlockEvent):
        how = "as declared" if event.reason == "declared" else "by its reports"
        return f"{event.at:%Y-%m-%d %H:%M:%S}  {event.type:<9}  {event.domain}/{event.block}, {how}"
    shown = event.slice
    line = (
        f"{event.at:%Y-%m-%d %H:%M:%S}  {event.type:<9}  {shown.id}  "
        f"{format_mbps(shown.load_mbps)} within {format_ms(shown.latency_ms)}"
        + f" on {_route(shown.chain, shown.backup_chain)}"
        * bool(shown.chain)
    )
    if event.previous_chain:
        line += f", from {_route(event.previous_chain, event.previous_backup_chain)}"
    if event.reason:
        line += f", {_why(event.reason)}{_because(event.cause)}"
    if shown.state == "booked":
        line += f", to start at {shown.starts_at:%Y-%m-%d %H:%M:%S}"
    return line


def show_slices(slices: Sequence[Slice]) -> None:
    starts = ["starts (UTC)"] * any(shown.state == "booked" for shown in slices)
    table = new_table("id", "chain", "load", "target", "reported", "p_meet", *starts, left=2)
    for shown in slices:
        p_meet = shown.p_meet if shown.p_meet_now is None else shown.p_meet_now
        start = f"{shown.starts_at:%Y-%m-%d %H:%M}" if shown.state == "booked" else "–"
        table.add_row(
            shown.id,
            _route(shown.chain, shown.backup_chain),
            format_mbps(shown.load_mbps),
            format_ms(shown.latency_ms),
            format_ms(shown.delivered_ms),
            "down" if shown.down else "at risk" if shown.at_risk else f"{p_meet:.3f}",
            *[start] * len(starts),
        )
    console.print(table if slices else "No active slices.")


def _show_outages(listing: BlockList) -> None:
    down = [block for block in listing.blocks if block.down]
    for block in down:
        cause = f"It has lost {block.recent_loss:.0%} of its recent samples"
        say(
            f"DOWN: {block.domain}/{block.block}, since {block.down_since:%Y-%m-%d %H:%M:%S} UTC. "
            f"{'It was declared down' if block.declared_down else cause}. "
            f"Slices still on it: {block.active_slices:,}."
        )
    if hidden := listing.blocks_down - len(down):
        say(f"DOWN: {hidden:,} more, which this listing leaves out.")


def show_blocks(network: str, listing: BlockList) -> None:
    _show_outages(listing)
    say(
        f"{listing.learner} learner. Slices: {listing.slices_active} active, "
        + f"{listing.slices_booked} booked, " * bool(listing.slices_booked)
        + f"{listing.slices_at_risk} at risk, "
        f"{listing.slices_placed} placed, {listing.slices_refused} refused."
    )
    table = new_table(
        "block", "flags", "reports", "loss", "reserved", "idle mean", "full load", left=2
    )
    for block in sorted(listing.blocks, key=lambda block: not block.down):
        reserved = format_mbps(block.reserved_mbps)
        if block.capacity_mbps:
            reserved += f" ({block.reserved_mbps / block.capacity_mbps:.0%})"
        means = [format_ms(e.mean_ms) for e in block.estimates if block.reports] or ["–"]
        name = f"{block.domain}/{block.block}"
        loss = f"{block.recent_loss:.0%}" if block.reports else "–"
        ends = ("–", "–") if block.down else (means[0], means[-1])
        table.add_row(name, _flags(block), str(block.reports), loss, reserved, *ends)
    console.print(table)
    for block in listing.blocks:
        if block.misfit_message:
            say(f"{block.domain}/{block.block}: {block.misfit_message}")
        if window := block.next_maintenance:
            say(
                f"{block.domain}/{block.block}: Maintenance from {window.starts_at:%Y-%m-%d %H:%M} "
                f"to {window.ends_at:%Y-%m-%d %H:%M} UTC."
            )
        if block.active_slices and (block.in_maintenance or not block.enabled):
            state = "closed for maintenance" if block.in_maintenance else "drained"
            say(
                f"{block.domain}/{block.block}: It is {state}, and slices are still on it: "
                f"{block.active_slices:,}. `slicewise drain` moves them, or says why not."
            )
        if block.stale:
            say(f"{block.domain}/{block.block}: Its live reports all look old. Is a clock slow?")
        if block.outage_risk:
            words = ["slicewise", "up", network, f"{block.domain}/{block.block}", "--forget"]
            say(
                f"{block.domain}/{block.block}: Its repeated outages add "
                f"{100 * block.outage_risk:.2g}% of misses to every promise. "
                f"After a repair, run `{shlex.join(words)}`."
            )


def _because(cause: Sequence[Place] | None) -> str:
    return (
        f" (because of {listed([f'{hop.domain}/{hop.block}' for hop in cause])})" if cause else ""
    )


def _flags(block: BlockStatus) -> str:
    flags = {
        "DOWN": block.down,
        "maintenance": block.in_maintenance,
        "disabled": not block.enabled,
        "misfit": block.misfit,
        "silent": block.silent,
        "stale": block.stale,
        "changed": block.changed,
    }
    return ", ".join(name for name, is_set in flags.items() if is_set)


def check_lines(network: str, check: Check) -> list[str]:
    if not check.problem_count:
        checked = f"Slices checked: {check.slices:,}."
        return [f"{network}: reservations, indexes and slices agree. {checked}"]
    hidden = check.problem_count - len(check.problems)
    return [
        f"{network} does not agree with itself:",
        *(f"  {problem}" for problem in check.problems),
        *([f"  And {hidden:,} more."] if hidden else []),
        "To rebuild it from its slices, stop its callers, `slicewise export` it, and "
        "`slicewise restore --replace` it.",
    ]
