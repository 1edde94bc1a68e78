"""The commands for planned work: ask what a failure would do, and drain a block."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Annotated, NamedTuple

import typer

from slicewise.cli.differences import in_words
from slicewise.cli.outages import BlockKey, split_key
from slicewise.cli.patient_client import PatientClient
from slicewise.cli.terminal import (
    AsJson,
    NetworkName,
    Token,
    Url,
    console,
    new_table,
    print_json,
    say,
    tell,
)
from slicewise.client import DEFAULT_URL, Client
from slicewise.schemas import Affected, Consequences, Network, Scenario
from slicewise.schemas.base import block_key
from slicewise.schemas.networks import MaintenanceWindow

_MOST_NAMED = 20


class Stuck(NamedTuple):
    """The slices that cannot leave a block for one of its maintenance windows."""

    block: str
    window: MaintenanceWindow
    slices: list[Affected]

    def lines(self) -> list[str]:
        heading = f"Slices that cannot leave {self.block} for {in_words(self.window)}:"
        return [heading, *_named(self.slices)]


def stuck_in_maintenance(client: Client, network: str, document: Network) -> list[Stuck]:
    """Rehearse each of a document's coming windows, with every block that is closed during it."""
    found, known = [], client.network(network).blocks_by_key()
    windows = [
        (key, window)
        for key, block in document.blocks_by_key().items()
        for window in block.maintenance
        if key in known and window.ends_at > datetime.now(UTC)
    ]
    for key, window in windows:
        closed = {
            k for k, w in windows if w.starts_at < window.ends_at and window.starts_at < w.ends_at
        }
        scenario = Scenario(down=sorted(closed), **dict(window))
        stranded = client.what_if(network, scenario).stranded
        if on_it := [each for each in stranded if key in _keys_of(each)]:
            found.append(Stuck(key, window, on_it))
    return found


def what_if(
    network: NetworkName,
    down: Annotated[
        list[str] | None,
        typer.Option(metavar="DOMAIN/BLOCK", help="Suppose that this block fails. Repeatable."),
    ] = None,
    risk: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Suppose that all blocks with this risk fail."),
    ] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Show what a failure would do to the slices, and change nothing.

    Without --down or --risk, the command tries each block and each risk in turn.
    """
    client = PatientClient(url, token)
    if down or risk:
        result = client.what_if(network, {"down": down or [], "risks": risk or []})
        tell(as_json, "\n".join(_in_full(result)), **dict(result))
        return
    blocks = {block_key(b.domain, b.block): b for b in client.blocks(network, load_mbps=0).blocks}
    risks = {r for block in client.network(network).blocks_by_key().values() for r in block.risks}
    # A block that carries nothing strands nothing, so it needs no rehearsal.
    scenarios = {key: Scenario(down=[key]) for key, block in blocks.items() if block.active_slices}
    scenarios |= {f"risk {name}": Scenario(risks=[name]) for name in sorted(risks)}
    results = dict.fromkeys(blocks, Consequences(moved=[], stranded=[]))
    results |= {name: client.what_if(network, scenario) for name, scenario in scenarios.items()}
    failures = sorted(results.items(), key=lambda f: (-len(f[1].stranded), -len(f[1].moved)))
    refused = {
        key: block.refused_for_room for key, block in blocks.items() if block.refused_for_room
    }
    shortages = dict(sorted(refused.items(), key=lambda item: -item[1]))
    if as_json:
        listed = [{"failure": name, **dict(result)} for name, result in failures]
        print_json({"failures": listed, "refused_for_room": shortages})
    else:
        _show_summary(failures, shortages)


def _show_summary(failures: list[tuple[str, Consequences]], shortages: dict[str, int]) -> None:
    table = new_table(
        "if this fails", "stranded", "moved", "moved, at risk", "degraded", "released"
    )
    for name, result in failures:
        at_risk = [each for each in result.moved if each.at_risk]
        lists = (result.stranded, result.moved, at_risk, result.degraded, result.released)
        table.add_row(name, *(f"{len(each):,}" for each in lists))
    console.print(table)
    worst, result = failures[0]
    if result.stranded:
        say(f"The failure of {worst} would strand the most slices: {len(result.stranded):,}.")
    else:
        say("No single failure would strand a slice.")
    if shortages:
        key, count = next(iter(shortages.items()))
        say(f"More capacity on {key} would have helped the most refused requests: {count:,}.")
    else:
        say("No request has been refused for lack of room.")


def drain(
    network: NetworkName,
    block: BlockKey,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only show what would happen.")
    ] = False,
) -> None:
    """Disable a block, and move its slices and bookings, movable or not."""
    result = PatientClient(url, token).drain(network, *split_key(block), dry_run=dry_run)
    moved, stranded = [s.id for s in result.moved], {s.id: s.detail for s in result.stranded}
    done = (
        f"Would disable {block}. Slices to move" if dry_run else f"Disabled {block}. Slices moved"
    )
    lines = [f"{done}: {len(moved)}. With nowhere to go: {len(stranded)}."]
    lines += [f"  {slice_id}: {why}" for slice_id, why in stranded.items()]
    lines += [f"  {each.id} is released. {each.detail}" for each in result.released]
    lines += [] if dry_run else [f"To undo this, run `slicewise undrain {network} {block}`."]
    released = [each.id for each in result.released]
    tell(as_json, "\n".join(lines), block=block, moved=moved, stranded=stranded, released=released)
    if stranded:
        raise typer.Exit(1)


def undrain(
    network: NetworkName,
    block: BlockKey,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Enable a drained block, so that the movable slices that left it return."""
    PatientClient(url, token).undrain(network, *split_key(block))
    tell(as_json, f"Enabled {block}. The movable slices that left it will return.", block=block)


def _in_full(result: Consequences) -> Iterator[str]:
    for name in ("stranded", "moved", "degraded", "released"):
        slices: list[Affected] = getattr(result, name)
        yield f"Would be {name}: {len(slices):,}."
        yield from _named(slices, have_moved=name == "moved")


def _named(slices: Sequence[Affected], have_moved: bool = False) -> Iterator[str]:
    for each in slices[:_MOST_NAMED]:
        risk = " Its promise would not hold." * (have_moved and each.at_risk)
        place = f"{'to' if have_moved else 'on'} {', '.join(_keys_of(each))}"
        yield f"  {each.id}, {place}: {each.detail}{risk}"
    if len(slices) > _MOST_NAMED:
        yield f"  There are {len(slices) - _MOST_NAMED:,} more. Pass --json to see them all."


def _keys_of(found: Affected) -> list[str]:
    hops = found.chain + found.backup_chain
    return list(dict.fromkeys(block_key(hop.domain, hop.block) for hop in hops))
