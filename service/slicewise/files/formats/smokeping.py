"""Read `rrdtool fetch` of a SmokePing file: each round's pings in seconds, and its losses."""

import itertools
import re
from collections.abc import Iterator, Sequence

from slicewise.files.json_objects import number_in
from slicewise.files.readings import (
    AVERAGES,
    BadRow,
    Line,
    Reading,
    ReadOptions,
    Rows,
    parse_time_s,
)

_HEADER = re.compile(r"\W*uptime\W+loss\W+median\W+ping1\b")
_BEFORE_THE_PINGS = 4  # the time, uptime, loss and median


def recognises(sample: Sequence[Line], options: ReadOptions) -> bool:
    return any(_HEADER.match(text) for _, text in sample[:5])


def read(sample: Sequence[Line], lines: Iterator[Line], options: ReadOptions) -> Rows:
    owed = 0.0  # a row that averages several rounds has a fraction of a loss
    for line, text in lines:
        if _HEADER.match(text) or not (cells := re.findall(r'[^\s;:"]+', text)):
            continue
        cells = cells if len(cells) > _BEFORE_THE_PINGS else re.findall(r'[^\s,:"]+', text)
        numbers = [number_in(cell.replace(",", ".")) for cell in cells]
        pings_s = numbers[_BEFORE_THE_PINGS:]
        if (
            not pings_s
            or not (time_s := parse_time_s(cells[0]))
            or (numbers[2] or 0) > len(pings_s)
        ):
            yield BadRow(line, "it is no round of pings")
            continue
        answered = [Reading(line, 1000 * s, time_s=time_s) for s in pings_s if s is not None]
        if (lost := max(numbers[2] or 0, 0)) % 1:
            options.on_note(AVERAGES)
            lost *= len(answered) / (len(pings_s) - lost) if answered else 1
        owed += min(lost, 100 * len(pings_s))
        losses, owed = [Reading(line, None, time_s=time_s)] * round(owed), owed - round(owed)
        # SmokePing sorts a round's pings, so where the losses fell is not known.
        yield from filter(None, itertools.chain(*itertools.zip_longest(answered, losses)))
