"""The commands that place, change, move and release slices."""

from typing import Annotated, Any

import typer

from slicewise.cli import views
from slicewise.cli.terminal import AsJson, NetworkName, Token, Url, print_json, quantity, tell
from slicewise.client import DEFAULT_URL, Client
from slicewise.errors import SlicewiseError, UsageError
from slicewise.schemas import SliceChange, SliceRequest
from slicewise.units import parse_duration_ms, parse_load_mbps, parse_share

SliceId = Annotated[str, typer.Argument(help="The slice's id.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Change nothing.")]
Revision = Annotated[
    int | None, typer.Option(help="Only if the slice is still at this one.", min=1)
]

_MOVABLE = "Let Slicewise move it to keep its promise."


def request(
    network: NetworkName,
    load: Annotated[str, typer.Option(help="Such as 200Mbps or 1.5Gbps.")],
    latency: Annotated[str, typer.Option(help="The end-to-end target, such as 20ms.")],
    reliability: Annotated[
        str | None, typer.Option(help="Ask for a promise, such as 0.95 or 95%.")
    ] = None,
    ttl: Annotated[str | None, typer.Option(help="End it after this long, such as 10min.")] = None,
    slice_id: Annotated[str | None, typer.Option("--id", help="Makes a repeat safe.")] = None,
    movable: Annotated[bool, typer.Option("--movable", help=_MOVABLE)] = False,
    dry_run: DryRun = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Ask for a slice."""
    wanted = SliceRequest(
        load_mbps=quantity("--load", load, parse_load_mbps),
        latency_ms=quantity("--latency", latency, parse_duration_ms),
        reliability=quantity("--reliability", reliability, parse_share) if reliability else None,
        ttl_s=quantity("--ttl", ttl, _parse_seconds) if ttl else None,
        movable=movable,
        id=slice_id,
    )
    placed = Client(url, token).place(network, wanted, dry_run=dry_run)
    if placed.state not in ("active", "dry_run"):
        detail = f"Slice {placed.id!r} is {placed.state}, so nothing is reserved. Use another --id."
        raise SlicewiseError("slice_ended", detail)
    (print_json if as_json else views.show_slice)(placed)


def change(
    network: NetworkName,
    slice_id: SliceId,
    load: Annotated[str | None, typer.Option(help="Such as 300Mbps.")] = None,
    latency: Annotated[str | None, typer.Option(help="The end-to-end target.")] = None,
    reliability: Annotated[str | None, typer.Option(help="Such as 99%; or `none`.")] = None,
    ttl: Annotated[str | None, typer.Option(help="From its start, such as 2h; or `none`.")] = None,
    movable: Annotated[bool | None, typer.Option("--movable/--no-movable", help=_MOVABLE)] = None,
    revision: Revision = None,
    dry_run: DryRun = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Change a slice's terms: whole, or not at all."""
    wanted: dict[str, Any] = {} if movable is None else {"movable": movable}
    for field, flag, text, parse in (
        ("load_mbps", "--load", load, parse_load_mbps),
        ("latency_ms", "--latency", latency, parse_duration_ms),
        ("reliability", "--reliability", reliability, parse_share),
        ("ttl_s", "--ttl", ttl, _parse_seconds),
    ):
        if text is not None:
            wanted[field] = None if text.lower() == "none" else quantity(flag, text, parse)
    if not wanted:
        raise UsageError(
            "Say what to change: --load, --latency, --reliability, --ttl or --movable."
        )
    client, fields = Client(url, token), SliceChange(**wanted)
    changed = client.change(network, slice_id, fields, dry_run=dry_run, revision=revision)
    (print_json if as_json else views.show_slice)(changed)


def move(
    network: NetworkName,
    slice_id: SliceId,
    revision: Revision = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Move a slice to the best other chain."""
    moved = Client(url, token).move(network, slice_id, revision=revision)
    (print_json if as_json else views.show_slice)(moved)


def release(
    network: NetworkName,
    slice_id: SliceId,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Release a slice."""
    Client(url, token).release(network, slice_id)
    tell(as_json, f"Released {slice_id}.", released=slice_id)


def _parse_seconds(text: str) -> float:
    return parse_duration_ms(text, "s") / 1000
