"""The commands that show what is going on: status, SLAs and events."""

import csv
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Annotated, Any

import typer
from pydantic_core import to_json

from slicewise.cli import views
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
from slicewise.errors import SlicewiseError, UsageError
from slicewise.files.writing import csv_cell
from slicewise.schemas import EventPage, Slice

_WAIT_S, _RETRY_S = 30, 1
_SLA_COLUMNS = (
    "id",
    "state",
    "latency_ms",
    "reliability",
    "delivered",
    "samples",
    "misses",
    "met",
    "moves",
    "tenant",
    "own_id",
    "outage_s",
)


def status(
    network: Annotated[str | None, typer.Argument(help="Without it: list the networks.")] = None,
    slice_id: Annotated[str | None, typer.Argument(help="Show this one slice.")] = None,
    slices: Annotated[
        bool, typer.Option("--slices", help="List the active slices, and the booked.")
    ] = False,
    where: Annotated[
        str | None, typer.Option(help="Only blocks on routes for a label: site=a.")
    ] = None,
    at: Annotated[str | None, typer.Option(help="Reservations at a time, such as +2h.")] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Show the networks, what one has learned, or its slices."""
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
        (print_json if as_json else views.show_blocks)(blocks)


def sla(
    network: NetworkName,
    slice_id: Annotated[str | None, typer.Argument(help="Only this slice.")] = None,
    state: Annotated[
        str | None, typer.Option(help="Only booked, active, released or expired ones.")
    ] = None,
    tenant: Annotated[str | None, typer.Option(help="Only this tenant's slices.")] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, for spreadsheets.")] = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Each slice's promised and delivered share of samples within its target."""
    if as_csv and as_json:
        raise UsageError("Pass --csv or --json, not both.")
    client = PatientClient(url, token)
    if slice_id and tenant is None:
        slices = [client.slice(network, slice_id)]
    else:
        slices = list(client.slices(network, state=state, tenant=tenant))
    if slice_id and not (slices := [s for s in slices if slice_id in (s.id, s.own_id)]):
        raise UsageError(f"Tenant {tenant!r} has no slice {slice_id!r} that has started.")
    if as_json:
        print_json({"slices": list(map(_sla_row, slices))})
    elif as_csv:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(_SLA_COLUMNS)
        writer.writerows(map(csv_cell, _sla_row(found).values()) for found in slices)
    else:
        views.show_slas(slices)


def _sla_row(found: Slice) -> dict[str, object]:
    fields = vars(found) | vars(found.sla) | {"delivered": views.delivered_share(found)}
    return {name: fields[name] for name in _SLA_COLUMNS}


def events(
    network: NetworkName,
    follow: Annotated[
        bool, typer.Option("--follow", "-f", help="Wait for more, until Ctrl-C.")
    ] = False,
    after: Annotated[
        str, typer.Option(help="A cursor, or `now`. By default, the oldest kept.")
    ] = "",
    domain: Annotated[str | None, typer.Option(help="Only those that concern it.")] = None,
    include_booked: Annotated[
        bool, typer.Option("--include-booked", help="Also those of slices that have not started.")
    ] = False,
    include_blocks: Annotated[
        bool, typer.Option("--include-blocks", help="Also blocks that go down and come up.")
    ] = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON object a line.")] = False,
) -> None:
    """Show what has happened to a network's slices."""
    wanted: dict[str, Any] = {"include_booked": include_booked, "include_blocks": include_blocks}
    read = partial(PatientClient(url, token).events, network, domain=domain, **wanted)
    page = read(after=after)
    with suppress(KeyboardInterrupt):
        while page.events or follow:
            for event in page.events:
                print(to_json(event).decode() if as_json else views.event_line(event), flush=True)
            page = _next_page(read, page.cursor, follow)


def _next_page(read: Callable[..., EventPage], cursor: str, follow: bool) -> EventPage:
    """A follower outlasts a restart or a failover, and says when it has missed something."""
    is_away = False
    while True:
        try:
            return read(after=cursor, wait_s=_WAIT_S * follow)
        except SlicewiseError as error:
            if follow and error.code == "cursor_expired":
                errors.print("Some events are gone, or were undone. Going on from the latest.")
                cursor = error.extra["cursor"]
            elif follow and error.status in (None, 429, 503):
                if not is_away:
                    errors.print(f"{error.detail} Trying again…", soft_wrap=True)
                is_away = True
                time.sleep(_RETRY_S)
            else:
                raise
