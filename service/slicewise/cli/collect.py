"""`slicewise collect`: feed a network from Prometheus."""

import re
import signal
import time
from collections import Counter
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Annotated

import typer
from rich.progress import Progress

from slicewise.cli.terminal import (
    AsJson,
    CaFile,
    NetworkName,
    Token,
    Url,
    console,
    errors,
    new_table,
    print_json,
    quantity,
    say,
    setting,
)
from slicewise.cli.terms import parse_seconds
from slicewise.client import DEFAULT_URL, Client
from slicewise.collecting.collector import Collector, Plan, Summary, Tally
from slicewise.collecting.prometheus import Prometheus, PrometheusAway
from slicewise.collecting.sources import USUAL_SOURCES, SourceMap
from slicewise.errors import SlicewiseError, UsageError
from slicewise.files.network_file import read_document
from slicewise.units import parse_load_mbps

_RETRY_S = 1
_SERIES_SHOWN = 50
_NO_MATCH = (
    "No series matches yet. Without --map, blackbox_exporter's and smokeping_prober's series "
    "need the labels `domain` and `block`, and Prometheus must have scraped them."
)


def collect(
    network: NetworkName,
    prometheus: Annotated[
        str,
        setting(
            "prometheus", "Prometheus's address, which may hold USER:PASSWORD@.", metavar="URL"
        ),
    ],
    since: Annotated[
        str, typer.Option(metavar="DURATION", help="Read this much history first.")
    ] = "7d",
    once: Annotated[bool, typer.Option("--once", help="Read the history and exit.")] = False,
    source_map: Annotated[
        Path | None,
        typer.Option("--map", metavar="FILE", help="A YAML file that names your own series."),
    ] = None,
    one_way: Annotated[
        bool, typer.Option("--one-way", help="Halve each round trip, to get a one-way latency.")
    ] = False,
    load: Annotated[
        str | None, typer.Option(help="The load at which the probes ran, if no --map gives it.")
    ] = None,
    every: Annotated[
        str, typer.Option(metavar="DURATION", help="Look for new samples this often.")
    ] = "5s",
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only show which series match.")
    ] = False,
    prometheus_token: Annotated[
        str | None, setting("prometheus-token", "A bearer token for Prometheus.")
    ] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
    header: Annotated[
        list[str] | None,
        typer.Option(
            "--header",
            "--prometheus-header",
            metavar="'NAME: VALUE'",
            help="Send this header to Prometheus, such as Mimir's X-Scope-OrgID. Repeatable.",
        ),
    ] = None,
    ca_file: CaFile = None,
) -> None:
    """Load latency measurements from Prometheus, for a network to learn from.

    The command reads the history first, and then follows new samples until Ctrl-C.
    """
    since_s, pause_s = (
        quantity("--since", since, parse_seconds),
        quantity("--every", every, parse_seconds),
    )
    if min(since_s, pause_s) <= 0:
        raise UsageError("--since and --every must be above 0.")
    plan = Plan(
        network,
        read_document(source_map, SourceMap, "map: it needs `series`").series
        if source_map
        else USUAL_SOURCES,
        round(1000 * since_s),
        one_way,
        quantity("--load", load, parse_load_mbps) if load else None,
        dry_run,
    )
    store = Prometheus(prometheus, prometheus_token, dict(map(_header, header or ())))
    collector = Collector(plan, store, Client(url, token), _warn)
    follows = not (once or dry_run)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt) if follows else nullcontext():
        _catch_up(collector, follows, shows_progress=errors.is_terminal)
        if not collector.summary.series:
            if not follows:
                raise UsageError(_NO_MATCH.replace(" yet", ""))
            _warn(_NO_MATCH)
        elif not (follows or dry_run or any(map(_has_a_usable_sample, collector.summary.series))):
            raise UsageError("Every sample was skipped, for the reasons above.")
        if follows:
            _warn(f"Up to date, with {collector.summary.accepted:,} reports added. Following…")
        while follows:
            time.sleep(pause_s)
            _catch_up(collector, follows, shows_progress=False)
    print_json(collector.summary) if as_json else _show(collector.summary, dry_run)


def _has_a_usable_sample(tally: Tally) -> bool:
    return tally.samples > sum(tally.skipped.values())


def _header(text: str) -> tuple[str, str]:
    if not (found := re.fullmatch(r"([\w-]+) *[:=] *([!-~][ -~]*)", text.strip(), re.ASCII)):
        raise UsageError("Write a --header in plain ASCII, such as 'X-Scope-OrgID: factory'.")
    return found[1], found[2]


def _catch_up(collector: Collector, is_patient: bool, shows_progress: bool) -> None:
    """Collect up to the present. When following, wait for a server that is away, and warn once."""
    is_away = False
    with Progress(console=errors, transient=True, disable=not shows_progress) as bar:
        task = bar.add_task("Reading history", total=1)
        while True:
            try:
                for share in collector.catch_up():
                    bar.update(task, completed=share)
                break
            except (PrometheusAway, SlicewiseError) as error:
                if isinstance(error, SlicewiseError) and error.status not in (None, 500, 503):
                    raise
                if not is_patient:
                    raise UsageError(f"{error} Run it again: nothing is counted twice.") from error
                if not is_away:
                    _warn(f"{error} Trying again…")
                is_away = True
                time.sleep(_RETRY_S)
    if is_away:
        _warn("Caught up again.")


def _warn(text: str) -> None:
    errors.print(text, soft_wrap=True)


def _show(summary: Summary, dry_run: bool) -> None:
    table = new_table("block", "series", "samples", "lost", "skipped", left=2)
    for tally in summary.series[:_SERIES_SHOWN]:
        labels = ", ".join(f"{name}={value!r}" for name, value in tally.labels.items())
        table.add_row(
            tally.block or "none",
            f"{tally.metric} {labels}",
            f"{tally.samples:,}",
            f"{tally.lost:,}",
            f"{sum(tally.skipped.values()):,}",
        )
    console.print(table)
    if len(summary.series) > _SERIES_SHOWN:
        say(f"And {len(summary.series) - _SERIES_SHOWN:,} more series. See --json.")
    samples, lost, skipped = 0, 0, Counter[str]()
    for tally in summary.series:
        samples, lost = samples + tally.samples, lost + tally.lost
        skipped.update(tally.skipped)
    latencies = samples - lost - skipped.total()
    say(
        f"Read {samples:,} samples: {latencies:,} latencies, {lost:,} lost, "
        f"{skipped.total():,} skipped."
    )
    for reason, count in skipped.items():
        say(f"  {count:,} skipped: {reason}.")
    known = f" {summary.duplicates:,} were there already." * bool(summary.duplicates)
    say("Dry run: nothing was sent." if dry_run else f"Added {summary.accepted:,} reports.{known}")
