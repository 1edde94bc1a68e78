"""The commands that place, change, move and release slices."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from slicewise.cli import views
from slicewise.cli.patient_client import PatientClient
from slicewise.cli.terminal import AsJson, NetworkName, Token, Url, print_json, quantity, tell
from slicewise.cli.terms import parse_area, parse_seconds, parse_selector, parse_time, parse_where
from slicewise.client import DEFAULT_URL
from slicewise.errors import SlicewiseError, UsageError
from slicewise.schemas import Explanation, SliceChange, SliceRequest
from slicewise.schemas.networks import Preference
from slicewise.units import parse_duration_ms, parse_load_mbps, parse_share

SliceId = Annotated[str, typer.Argument(help="The slice's id.")]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Show what would happen, and change nothing.")
]
Revision = Annotated[
    int | None,
    typer.Option(help="Act only if the slice is still at this revision. --json shows it.", min=1),
]

Where = Annotated[
    list[str] | None,
    typer.Option(
        metavar="LABEL=VALUE",
        help="Use only blocks with this label, such as site=a or tier=edge,regional. Repeatable.",
    ),
]
Area = Annotated[
    str | None, typer.Option(help="The place to cover: LONGITUDE,LATITUDE, or a GeoJSON file.")
]
Start = Annotated[
    str | None, typer.Option(metavar="TIME", help="Book ahead: 2030-01-31T09:00Z, or +2h from now.")
]
Explain = Annotated[
    bool, typer.Option("--explain", help="Show the other chains, and why they lost.")
]

Protection = Annotated[
    str | None,
    typer.Option(
        metavar="always|on_demand",
        help="Send the slice over two chains: always, or only while its SLA needs that.",
    ),
]
Priority = Annotated[
    int | None,
    typer.Option(help="The slice's importance, from 1 (highest) to 15. A new slice has 8."),
]
Match = Annotated[
    list[str] | None,
    typer.Option(
        metavar="SELECTOR",
        help="The slice's packets, such as protocol=udp,dst_port=5000. The fields are "
        "src, dst, protocol, src_port, dst_port and dscp. Repeatable.",
    ),
]

_MOVABLE = "Let Slicewise move the slice, to keep its promise or to leave an outage."
_PREEMPTIBLE = "Let a more important slice displace this slice."


def request(
    network: NetworkName,
    load: Annotated[
        str, typer.Option(help="The bandwidth to reserve, such as 200Mbps or 1.5Gbps.")
    ],
    latency: Annotated[str, typer.Option(help="The end-to-end latency target, such as 20ms.")],
    reliability: Annotated[
        str | None,
        typer.Option(
            metavar="SHARE",
            help="Ask for a promise that this share of samples meets the target, such as 95%.",
        ),
    ] = None,
    ttl: Annotated[
        str | None,
        typer.Option(
            "--for", "--ttl", metavar="DURATION", help="End the slice after this long, such as 2h."
        ),
    ] = None,
    start: Start = None,
    where: Where = None,
    area: Area = None,
    slice_id: Annotated[
        str | None,
        typer.Option(
            "--id", help="Name the slice, which also makes it safe to repeat the command."
        ),
    ] = None,
    movable: Annotated[bool, typer.Option("--movable", help=_MOVABLE)] = False,
    protection: Protection = None,
    priority: Priority = None,
    preemptible: Annotated[bool, typer.Option("--preemptible", help=_PREEMPTIBLE)] = False,
    match: Match = None,
    prefer: Annotated[
        Preference | None,
        typer.Option(
            help="How a slice with no promise gets its chain. `cheapest` takes the cheapest that "
            "probably meets the target. `reward`, as in the paper, favours a chain that only just "
            "meets it."
        ),
    ] = None,
    dry_run: DryRun = False,
    explain: Explain = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Ask for a slice."""
    client = PatientClient(url, token)
    wanted = SliceRequest(
        load_mbps=quantity("--load", load, parse_load_mbps),
        latency_ms=quantity("--latency", latency, parse_duration_ms),
        reliability=quantity("--reliability", reliability, parse_share) if reliability else None,
        ttl_s=quantity("--for or --ttl", ttl, parse_seconds) if ttl else None,
        movable=movable,
        where=parse_where(where, client, network) if where else None,
        area=parse_area(area) if area else None,
        starts_at=parse_time("--start", start) if start else None,
        protection=_protection(protection) if protection else None,
        preemptible=preemptible,
        match=list(map(parse_selector, match)) if match else None,
        prefer=prefer,
        id=slice_id,
        **_given(priority=priority),
    )
    with _explaining_refusals(as_json):
        placed = client.place(network, wanted, dry_run=dry_run, explain=explain)
    if placed.ended_at:
        detail = f"Slice {placed.id!r} is {placed.state}, so nothing is reserved. Use another --id."
        raise SlicewiseError("slice_ended", detail)
    (print_json if as_json else views.show_slice)(placed)


def change(
    network: NetworkName,
    slice_id: SliceId,
    load: Annotated[str | None, typer.Option(help="The new bandwidth, such as 300Mbps.")] = None,
    latency: Annotated[
        str | None, typer.Option(help="The new latency target, such as 30ms.")
    ] = None,
    reliability: Annotated[
        str | None, typer.Option(metavar="SHARE", help="The new reliability, such as 99%.")
    ] = None,
    ttl: Annotated[
        str | None,
        typer.Option(
            "--for",
            "--ttl",
            metavar="DURATION",
            help="The new lifetime, counted from the slice's start.",
        ),
    ] = None,
    start: Start = None,
    where: Where = None,
    area: Area = None,
    movable: Annotated[bool | None, typer.Option("--movable/--no-movable", help=_MOVABLE)] = None,
    protection: Protection = None,
    priority: Priority = None,
    preemptible: Annotated[
        bool | None, typer.Option("--preemptible/--no-preemptible", help=_PREEMPTIBLE)
    ] = None,
    match: Match = None,
    revision: Revision = None,
    dry_run: DryRun = False,
    explain: Explain = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Change a slice's terms.

    Either all of the changes are made, or none. The value `none` removes an optional term.
    """
    client = PatientClient(url, token)
    wanted = _given(movable=movable, priority=priority, preemptible=preemptible)
    readers: dict[str, tuple[str | None, Callable[[str], object]]] = {
        "load_mbps": (load, lambda text: quantity("--load", text, parse_load_mbps)),
        "latency_ms": (latency, lambda text: quantity("--latency", text, parse_duration_ms)),
        "reliability": (reliability, lambda text: quantity("--reliability", text, parse_share)),
        "ttl_s": (ttl, lambda text: quantity("--for or --ttl", text, parse_seconds)),
        "starts_at": (start, lambda text: parse_time("--start", text)),
        "where": (where[0] if where else None, lambda _: parse_where(where or (), client, network)),
        "area": (area, parse_area),
        "protection": (protection, _protection),
        "match": (match[0] if match else None, lambda _: list(map(parse_selector, match or ()))),
    }
    for field, (text, read) in readers.items():
        if text is not None:
            wanted[field] = None if text.lower() == "none" else read(text)
    if not wanted:
        raise UsageError("Say what to change, such as --load, --latency or --for. See --help.")
    with _explaining_refusals(as_json):
        changed = client.change(
            network,
            slice_id,
            SliceChange(**wanted),
            dry_run=dry_run,
            revision=revision,
            explain=explain,
        )
    (print_json if as_json else views.show_slice)(changed)


def move(
    network: NetworkName,
    slice_id: SliceId,
    revision: Revision = None,
    explain: Explain = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
    to: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DOMAIN/BLOCK", help="Move to this block. Repeat it for other domains."
        ),
    ] = None,
    dry_run: DryRun = False,
) -> None:
    """Move a slice to the best other chain, or to the blocks that you name."""
    with _explaining_refusals(as_json):
        moved = PatientClient(url, token).move(
            network, slice_id, revision=revision, explain=explain, to=to or (), dry_run=dry_run
        )
    (print_json if as_json else views.show_slice)(moved)


def release(
    network: NetworkName,
    slice_id: SliceId,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """End a slice, and free its bandwidth."""
    PatientClient(url, token).release(network, slice_id)
    tell(as_json, f"Released {slice_id}.", released=slice_id)


def _given(**fields: object) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _protection(text: str) -> Any:
    """Accept `on-demand` for `on_demand`. The request's own check refuses unknown words."""
    return text.replace("-", "_")


@contextmanager
def _explaining_refusals(as_json: bool) -> Iterator[None]:
    try:
        yield
    except SlicewiseError as error:
        if "explanation" in error.extra and not as_json:
            views.show_explanation(Explanation.model_validate(error.extra["explanation"]))
        raise
