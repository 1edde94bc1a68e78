"""The commands that call a running orchestrator."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from slicewise.cli import views
from slicewise.cli.terminal import AsJson, Encoding, Token, Url, print_json, say
from slicewise.client import DEFAULT_URL, Client
from slicewise.errors import SlicewiseError, UsageError
from slicewise.files.network_file import read_network
from slicewise.files.writing import write_whole
from slicewise.schemas import SliceRequest
from slicewise.units import parse_duration_ms, parse_load_mbps, parse_share

NetworkName = Annotated[str, typer.Argument(help="The network's name.")]


def apply(
    network: NetworkName,
    file: Annotated[Path, typer.Argument(help="A network document, in YAML or JSON.")],
    reset: Annotated[bool, typer.Option("--reset", help="Start learning afresh.")] = False,
    encoding: Encoding = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Create a network, or change it."""
    document = read_network(file, encoding)
    is_new = Client(url, token).apply(network, document, reset=reset)
    size = f"{len(document.domains)} domains, {len(document.blocks_by_key())} blocks"
    text = (
        f"{'Created' if is_new else 'Updated'} {network}: {size}, {document.learner.kind} learner."
    )
    _tell(as_json, text, network=network, created=is_new, document=document)


def request(
    network: NetworkName,
    load: Annotated[str, typer.Option(help="Such as 200Mbps or 1.5Gbps.")],
    latency: Annotated[str, typer.Option(help="The end-to-end target, such as 20ms.")],
    reliability: Annotated[
        str | None, typer.Option(help="Ask for a promise, such as 0.95 or 95%.")
    ] = None,
    ttl: Annotated[str | None, typer.Option(help="End it after this long, such as 10min.")] = None,
    slice_id: Annotated[str | None, typer.Option("--id", help="Makes a repeat safe.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Change nothing.")] = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Ask for a slice."""
    wanted = SliceRequest(
        load_mbps=quantity("--load", load, parse_load_mbps),
        latency_ms=quantity("--latency", latency, parse_duration_ms),
        reliability=quantity("--reliability", reliability, parse_share) if reliability else None,
        ttl_s=quantity("--ttl", ttl, lambda t: parse_duration_ms(t, "s") / 1000) if ttl else None,
        id=slice_id,
    )
    placed = Client(url, token).place(network, wanted, dry_run=dry_run)
    (print_json if as_json else views.show_slice)(placed)


def status(
    network: Annotated[str | None, typer.Argument(help="Without it: list the networks.")] = None,
    slice_id: Annotated[str | None, typer.Argument(help="Show this one slice.")] = None,
    slices: Annotated[bool, typer.Option("--slices", help="List the active slices.")] = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Show the networks, what one has learned, or its slices."""
    client = Client(url, token)
    if network is None:
        names = list(client.networks())
        text = "\n".join(names) or "No networks yet. Create one with `slicewise apply`."
        _tell(as_json, text, networks=[{"name": name} for name in names])
    elif slice_id is not None:
        (print_json if as_json else views.show_slice)(client.slice(network, slice_id))
    elif slices:
        active = list(client.slices(network, state="active"))
        print_json({"slices": active}) if as_json else views.show_slices(active)
    else:
        (print_json if as_json else views.show_blocks)(client.blocks(network))


def release(
    network: NetworkName,
    slice_id: Annotated[str, typer.Argument(help="The slice's id.")],
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Release a slice."""
    Client(url, token).release(network, slice_id)
    _tell(as_json, f"Released {slice_id}.", released=slice_id)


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
    _tell(as_json, f"Saved {network} to {file}.", network=network, file=str(file))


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
    if not replace and _exists(client, network):
        raise UsageError(f"{network} exists. Pass --replace to lose it, or choose another name.")
    is_new = client.restore(network, snapshot)
    _tell(as_json, f"Restored {network} from {file}.", network=network, created=is_new)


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
    _tell(as_json, "\n".join(lines) or "There are no networks.", networks=found)
    if any(result.problem_count for result in found.values()):
        raise typer.Exit(1)


def _tell(as_json: bool, text: str, **fields: object) -> None:
    print_json(fields) if as_json else say(text)


def quantity(flag: str, text: str, parse: Callable[[str], float]) -> float:
    try:
        return parse(text)
    except ValueError as error:
        raise UsageError(f"{flag}: {error}.") from error


def _exists(client: Client, network: str) -> bool:
    try:
        client.network(network)
    except SlicewiseError as error:
        if error.code == "unknown_network":
            return False
        raise
    return True
