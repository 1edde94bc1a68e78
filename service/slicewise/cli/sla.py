"""`slicewise sla`: what slices were given, over their lives or over a period of days."""

import csv
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from slicewise.cli import sla_report, views
from slicewise.cli.patient_client import PatientClient
from slicewise.cli.terminal import AsJson, NetworkName, Token, Url, errors, print_json, say
from slicewise.client import DEFAULT_URL, Client
from slicewise.errors import UsageError
from slicewise.files.writing import csv_cell, write_whole
from slicewise.schemas import SlaRow, Slice

_NO_ROWS = "No slice has a row in that period. Check the dates, and any --tenant or id."
_LIFETIME_COLUMNS = (
    *("id", "state", "latency_ms", "reliability", "delivered", "samples", "misses", "met"),
    *("moves", "tenant", "own_id", "outage_s"),
)


def sla(
    network: NetworkName,
    slice_id: Annotated[str | None, typer.Argument(help="Show only this slice.")] = None,
    state: Annotated[
        str | None, typer.Option(help="Show only booked, active, released or expired slices.")
    ] = None,
    tenant: Annotated[str | None, typer.Option(help="Show only this tenant's slices.")] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, for spreadsheets.")] = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
    month: Annotated[
        str | None, typer.Option(help="Report on this UTC month, such as 2026-11.")
    ] = None,
    since: Annotated[
        str | None,
        typer.Option("--from", metavar="DAY", help="Report from this UTC day, such as 2026-11-01."),
    ] = None,
    until: Annotated[
        str | None,
        typer.Option("--to", metavar="DAY", help="Report up to this UTC day, which is left out."),
    ] = None,
    html: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write the period's report to this file, as a page to print."
        ),
    ] = None,
) -> None:
    """Show what each slice was promised and given, over its life or a period."""
    if as_csv + as_json + (html is not None) > 1:
        raise UsageError("Pass --csv or --json, not both." if not html else "Pass --html alone.")
    client = PatientClient(url, token)
    if all(flag is None for flag in (month, since, until, html)):
        _show_lifetimes(_slices(client, network, slice_id, state, tenant), as_csv, as_json)
        return
    if state:
        raise UsageError("--state is about slices as they are now, so it cannot go with a period.")
    report = client.sla(network, *sla_report.period_of(month, since, until), tenant=tenant)
    if slice_id:
        report.rows = [row for row in report.rows if slice_id in (row.slice_id, row.own_id)]
    if not report.rows and html:
        raise UsageError(_NO_ROWS)
    if not report.rows and (tenant or slice_id):
        errors.print(_NO_ROWS, soft_wrap=True)
    if html:
        tenants = {row.tenant for row in report.rows}
        customer = tenants.pop() if len(tenants) == 1 else tenant
        write_whole(html, sla_report.as_html(report, network, customer).encode())
        say(f"Wrote {html}. Open it in a browser, and print it or save it as PDF.")
    elif as_json:
        print_json(report.model_dump(exclude={"next"}))
    elif as_csv:
        _print_csv(list(SlaRow.model_fields), (row.model_dump(mode="json") for row in report.rows))
        for note in report.notes:
            errors.print(note, soft_wrap=True)
    else:
        sla_report.show_table(report)


def _slices(
    client: Client, network: str, slice_id: str | None, state: str | None, tenant: str | None
) -> list[Slice]:
    if slice_id and tenant is None:
        return [client.slice(network, slice_id)]
    slices = list(client.slices(network, state=state, tenant=tenant))
    if slice_id and not (slices := [s for s in slices if slice_id in (s.id, s.own_id)]):
        raise UsageError(f"Tenant {tenant!r} has no slice {slice_id!r} that has started.")
    return slices


def _show_lifetimes(slices: list[Slice], as_csv: bool, as_json: bool) -> None:
    if as_json:
        print_json({"slices": list(map(_lifetime_row, slices))})
    elif as_csv:
        _print_csv(_LIFETIME_COLUMNS, map(_lifetime_row, slices))
    else:
        views.show_slas(slices)


def _lifetime_row(found: Slice) -> dict[str, object]:
    fields = vars(found) | vars(found.sla) | {"delivered": views.delivered_share(found)}
    return {name: fields[name] for name in _LIFETIME_COLUMNS}


def _print_csv(columns: Sequence[str], rows: Iterable[dict[str, object]]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([csv_cell(row[name]) for name in columns] for row in rows)
