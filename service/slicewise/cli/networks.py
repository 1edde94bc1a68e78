"""The commands that create, save and remove networks, and take blocks out of use."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from slicewise.cli import differences, views
from slicewise.cli.terminal import AsJson, Encoding, NetworkName, Token, Url, tell
from slicewise.client import DEFAULT_URL, Client
from slicewise.errors import SlicewiseError, UsageError, suggest
from slicewise.files.network_file import read_network
from slicewise.files.writing import write_whole
from slicewise.schemas import Network
from slicewise.schemas.base import block_key

_LIVE = ("booked", "active")


def apply(
    network: NetworkName,
    file: Annotated[Path, typer.Argument(help="A network document, in YAML or JSON.")],
    reset: Annotated[bool, typer.Option("--reset", help="Start learning afresh.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only show what would change.")
    ] = False,
    encoding: Encoding = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Create a network, or change it. It shows what changes, and what learning is lost."""
    client, document, changes = Client(url, token), read_network(file, encoding), []
    if old := _document(client, network):
        blocks = client.blocks(network, load_mbps=0).blocks
        reports = {block_key(block.domain, block.block): block.reports for block in blocks}
        changes = differences.between(old, document, reports, reset)
    client.apply(network, document, reset=reset, dry_run=dry_run)
    verbs = ("Would create", "Would update") if dry_run else ("Created", "Updated")
    size = f"{len(document.domains)} domains, {len(document.blocks_by_key())} blocks"
    lines = [f"{verbs[bool(old)]} {network}: {size}, {document.learner.kind} learner."]
    lines += [f"  {change}" for change in changes or ["Nothing changes."] * bool(old)]
    fields = {"created": not old, "document": document, "changes": changes, "dry_run": dry_run}
    tell(as_json, "\n".join(lines), network=network, **fields)


def delete(
    network: NetworkName,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Even if it has slices.")] = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Remove a network, with its slices and all that it has learned."""
    client = Client(url, token)
    for state in () if yes else _LIVE:
        if next(client.slices(network, state=state), None):
            raise UsageError(f"{network} has {state} slices. Pass --yes to remove it all the same.")
    client.delete(network)
    tell(as_json, f"Removed {network}.", deleted=network)


def drain(
    network: NetworkName,
    block: Annotated[str, typer.Argument(help="As DOMAIN/BLOCK.")],
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Disable a block, and move its slices and bookings, movable or not."""
    client = Client(url, token)
    client.apply(network, _with_disabled(client.network(network), block))
    moved, stranded = [], {}
    # Bookings first, so that one that starts meanwhile is among the active.
    live = [found for state in _LIVE for found in client.slices(network, state=state, block=block)]
    for slice_id in dict.fromkeys(
        found.id for found in sorted(live, key=lambda found: found.state)
    ):
        try:
            if _move_off(client, network, slice_id, block):
                moved.append(slice_id)
        except SlicewiseError as error:
            if error.status != 409:
                raise
            stranded[slice_id] = error.detail
    lines = [f"Disabled {block}. Slices moved: {len(moved)}. With nowhere to go: {len(stranded)}."]
    lines += [f"  {slice_id}: {why}" for slice_id, why in stranded.items()]
    tell(as_json, "\n".join(lines), block=block, moved=moved, stranded=stranded)
    if stranded:
        raise typer.Exit(1)


def _with_disabled(document: Network, key: str) -> dict[str, Any]:
    if key not in (keys := document.blocks_by_key()):
        raise UsageError(f"There is no block {key!r}; write DOMAIN/BLOCK. {suggest(key, keys)}")
    fields = document.model_dump()
    for domain in fields["domains"]:
        for block in domain["blocks"]:
            block["enabled"] &= block_key(domain["name"], block["name"]) != key
    return fields


def _move_off(client: Client, network: str, slice_id: str, key: str) -> bool:
    """False if it has ended, or left by itself."""
    while True:
        found = client.slice(network, slice_id)
        keys = [block_key(hop.domain, hop.block) for hop in found.chain + found.backup_chain]
        if found.ended_at or key not in keys:
            return False
        try:
            return bool(client.move(network, slice_id, revision=found.revision))
        except SlicewiseError as error:
            if error.code not in ("revision_mismatch", "slice_ended"):
                raise


def export(
    network: NetworkName,
    file: Annotated[Path | None, typer.Argument(help="Without it: standard output.")] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Save a network, with what it learned and its slices, as a snapshot."""
    snapshot = Client(url, token).export(network)
    if file is None or str(file) == "-":
        sys.stdout.buffer.write(snapshot + b"\n")
        return
    write_whole(file, snapshot + b"\n")
    tell(as_json, f"Saved {network} to {file}.", network=network, file=str(file))


def restore(
    network: NetworkName,
    file: Annotated[Path, typer.Argument(help="A snapshot from `slicewise export`.")],
    replace: Annotated[
        bool, typer.Option("--replace", help="Overwrite the network if it exists.")
    ] = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Create a network from a snapshot."""
    try:
        snapshot = sys.stdin.buffer.read() if str(file) == "-" else file.read_bytes()
    except OSError as error:
        raise UsageError(f"Cannot read {file}: {error.strerror}.") from error
    client = Client(url, token)
    if not replace and _document(client, network):
        raise UsageError(f"{network} exists. Pass --replace to lose it, or choose another name.")
    is_new = client.restore(network, snapshot)
    tell(as_json, f"Restored {network} from {file}.", network=network, created=is_new)


def check(
    network: Annotated[str | None, typer.Argument(help="Without it: every network.")] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Check that reservations, indexes and slices agree. It changes nothing."""
    client = Client(url, token)
    found = {name: client.check(name) for name in ([network] if network else client.networks())}
    lines = [line for name, result in found.items() for line in views.check_lines(name, result)]
    tell(as_json, "\n".join(lines) or "There are no networks.", networks=found)
    if any(result.problem_count for result in found.values()):
        raise typer.Exit(1)


def _document(client: Client, network: str) -> Network | None:
    try:
        return client.network(network)
    except SlicewiseError as error:
        if error.code == "unknown_network":
            return None
        raise
