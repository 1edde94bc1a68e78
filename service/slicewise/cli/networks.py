"""The commands that create, save and remove networks."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from slicewise.cli import advice, differences, planning, views
from slicewise.cli.terminal import AsJson, Encoding, NetworkName, Token, Url, tell
from slicewise.client import DEFAULT_URL, Client
from slicewise.errors import SlicewiseError, UsageError
from slicewise.files.network_file import read_network
from slicewise.files.writing import write_whole
from slicewise.schemas import Network
from slicewise.schemas.base import block_key
from slicewise.schemas.slices import LIVE_STATES


def apply(
    network: NetworkName,
    file: Annotated[Path, typer.Argument(help="The network file, in YAML or JSON.")],
    reset: Annotated[
        bool, typer.Option("--reset", help="Discard all that was learned. The slices stay.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only show what would change.")
    ] = False,
    encoding: Encoding = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Create or change a network from a file.

    The command lists the changes, and any learning that is lost with them.
    """
    client, document, changes = Client(url, token), read_network(file, encoding), []
    if old := _document(client, network):
        blocks = client.blocks(network, load_mbps=0).blocks
        reports = {block_key(block.domain, block.block): block.reports for block in blocks}
        changes = differences.between(old, document, reports, reset)
    client.apply(network, document, reset=reset, dry_run=dry_run)
    verbs = ("Would create", "Would update") if dry_run else ("Created", "Updated")
    counts = {"domain": len(document.domains), "block": len(document.blocks_by_key())}
    size = ", ".join(f"{count} {noun}{'s' * (count != 1)}" for noun, count in counts.items())
    lines = [f"{verbs[bool(old)]} {network}: {size}, {document.learner.kind} learner."]
    lines += [f"  {change}" for change in changes or ["Nothing changes."] * bool(old)]
    stuck = planning.stuck_in_maintenance(client, network, document) if old else []
    lines += [line for each in stuck for line in each.lines()]
    lines += advice.about_the_learner(document) if not old else []
    fields = {"created": not old, "document": document, "changes": changes, "dry_run": dry_run}
    fields["cannot_leave"] = [each._asdict() for each in stuck]
    tell(as_json, "\n".join(lines), network=network, **fields)


def delete(
    network: NetworkName,
    yes: Annotated[
        bool, typer.Option("--yes", "-y", help="Remove the network even if it has slices.")
    ] = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Remove a network, with its slices and all that it has learned."""
    client = Client(url, token)
    for state in () if yes else LIVE_STATES:
        if next(client.slices(network, state=state), None):
            raise UsageError(f"{network} has {state} slices. Pass --yes to remove it all the same.")
    client.delete(network)
    tell(as_json, f"Removed {network}.", deleted=network)


def export(
    network: NetworkName,
    file: Annotated[
        Path | None, typer.Argument(help="The file to write. By default, standard output.")
    ] = None,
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
    network: Annotated[
        str | None, typer.Argument(help="The network to check. By default, every network.")
    ] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Check that the stored reservations, indexes and slices agree.

    The command changes nothing, and exits with 1 if it finds a problem.
    """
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
