import itertools
import shutil
from collections.abc import Iterator
from functools import partial
from typing import Annotated

import typer

from benchmarks import (
    gateway,
    memory,
    month,
    outages,
    places,
    promises,
    protection,
    release,
    scale,
    search,
    speed,
    stalls,
    tenants,
)
from slicewise.cli.terminal import run, say
from slicewise.errors import UsageError


def main(
    parts: Annotated[
        list[str] | None,
        typer.Argument(
            help="throughput, promises, tight, release, release-promises, blocks, search, "
            "quality, places, bookings, outages, protection, gateway, month, stalls, "
            "tenants, scale, memory"
        ),
    ] = None,
    duration_s: Annotated[
        int, typer.Option(help="The length of each run of wrk.", min=1, max=60)
    ] = 3,
    rounds: Annotated[
        int, typer.Option(help="Report the median of so many runs.", min=1, max=20)
    ] = 3,
    only: Annotated[
        str, typer.Option(help="Measure only the rates whose name has this text.")
    ] = "",
    against: Annotated[
        str, typer.Option(help="The commit of the release to compare with.")
    ] = release.FORMAT_2_RELEASE,
) -> None:
    """Measure speed and memory on servers of its own, on loopback."""
    if not shutil.which("wrk"):
        raise UsageError("The benchmark needs wrk on the PATH.")
    known: dict[str, Iterator[speed.Row]] = {
        "throughput": speed.throughput(duration_s, rounds, only),
        "promises": promises.among_promises(promises.LOOSE, duration_s, rounds, only),
        "tight": promises.among_promises(promises.TIGHT, duration_s, rounds, only),
        "release": speed.beside_the_release(against, duration_s, rounds, only),
        "release-promises": promises.beside_the_release(against, duration_s, rounds, only),
        "blocks": speed.reading_blocks(against),
        "search": search.times(duration_s),
        "quality": search.quality(),
        "places": itertools.chain(
            places.operators_shape(duration_s), places.with_promises(duration_s)
        ),
        "bookings": places.many_bookings(duration_s),
        "outages": outages.evacuations(against, rounds),
        "protection": itertools.chain(
            protection.protected_promises(duration_s, rounds), protection.preemptions()
        ),
        "gateway": gateway.on_real_packets(rounds),
        "month": month.reports_and_rehearsals(),
        "stalls": stalls.longest_waits(),
        "tenants": tenants.floods(duration_s, rounds),
        "scale": itertools.chain(
            scale.stored_and_large(), scale.turns_by_size(duration_s), scale.under_strain()
        ),
        "memory": itertools.chain(memory.per_slice(duration_s), memory.over_reports()),
    }
    if set(parts or ()) - known.keys():
        raise UsageError(f"The parts are {', '.join(known)}.")
    say("| what | measured | ratio | target |\n| --- | --- | --- | --- |")
    for part in parts or known:
        for row in known[part]:
            say(f"| {' | '.join(row)} |")


run(partial(typer.run, main))
