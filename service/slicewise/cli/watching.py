"""The commands that show what is going on: status and events."""

from contextlib import suppress
from functools import partial
from typing import Annotated, Any

import typer
from pydantic_core import to_json

from slicewise.cli import views
from slicewise.cli.following import LONG_POLL_S, next_page
from slicewise.cli.patient_client import PatientClient
from slicewise.cli.terminal import (
    AsJson,
    NetworkName,
    Token,
    Url,
    errors,
    print_json,
    tell,
)
from slicewise.cli.terms import parse_time
from slicewise.client import DEFAULT_URL


def status(
    network: Annotated[
        str | None, typer.Argument(help="The network. By default, all are listed.")
    ] = None,
    slice_id: Annotated[str | None, typer.Argument(help="Show this one slice.")] = None,
    slices: Annotated[
        bool, typer.Option("--slices", help="List the active and booked slices.")
    ] = False,
    where: Annotated[
        str | None,
        typer.Option(
            metavar="LABEL=VALUE",
            help="Show only the blocks that a request with this label could use.",
        ),
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Show the reservations at this time, such as +2h."),
    ] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Show the networks, one network's blocks, or its slices."""
    client = PatientClient(url, token)
    if network is None:
        names = list(client.networks())
        text = "\n".join(names) or "No networks yet. Create one with `slicewise apply`."
        tell(as_json, text, networks=[{"name": name} for name in names])
    elif slice_id is not None:
        (print_json if as_json else views.show_slice)(client.slice(network, slice_id))
    elif slices:
        live = list(client.slices(network, state="active"))
        live += client.slices(network, state="booked")
        print_json({"slices": live}) if as_json else views.show_slices(live)
    else:
        blocks = client.blocks(network, where=where, at=parse_time("--at", at) if at else None)
        print_json(blocks) if as_json else views.show_blocks(network, blocks)


def events(
    network: NetworkName,
    follow: Annotated[
        bool, typer.Option("--follow", "-f", help="Wait for more events, until Ctrl-C.")
    ] = False,
    after: Annotated[
        str,
        typer.Option(
            metavar="CURSOR",
            help="Start after this cursor, or `now`. By default, at the oldest event.",
        ),
    ] = "",
    domain: Annotated[str | None, typer.Option(help="Show only this domain's events.")] = None,
    include_booked: Annotated[
        bool, typer.Option("--include-booked", help="Also show slices that have not started.")
    ] = False,
    include_blocks: Annotated[
        bool, typer.Option("--include-blocks", help="Also show blocks that go down and come up.")
    ] = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print each event as a line of JSON.")
    ] = False,
) -> None:
    """Show what has happened to a network's slices."""
    wanted: dict[str, Any] = {"include_booked": include_booked, "include_blocks": include_blocks}
    read = partial(PatientClient(url, token).events, network, domain=domain, **wanted)
    page = read(after=after)
    with suppress(KeyboardInterrupt):
        while page.events or follow:
            for event in page.events:
                print(to_json(event).decode() if as_json else views.event_line(event), flush=True)
            if follow:
                page = next_page(read, page.cursor, LONG_POLL_S, _tell_of_a_gap)
            else:
                page = read(after=page.cursor)


def _tell_of_a_gap() -> None:
    errors.print("Some events are gone, or were undone. Going on from the latest.")
