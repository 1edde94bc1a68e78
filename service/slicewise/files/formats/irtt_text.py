"""Read what `irtt client` prints: a line for each reply, and then the number of packets sent."""

import re
from collections.abc import Iterator, Sequence

from slicewise.files.losses import Gaps
from slicewise.files.readings import BadRow, Line, Reading, ReadOptions, Rows
from slicewise.units import parse_duration_ms

_REPLY = re.compile(r'\s*"?seq=([0-9]{1,9}) rtt=(\S{1,30})')
_TOTAL = re.compile(r"packets sent/received: ([0-9]{1,9})/")


def recognises(sample: Sequence[Line], options: ReadOptions) -> bool:
    return any(_REPLY.match(text) or _TOTAL.search(text) for _, text in sample)


def read(sample: Sequence[Line], lines: Iterator[Line], options: ReadOptions) -> Rows:
    gaps, has_replies = Gaps(first=0), False
    for line, text in lines:
        if reply := _REPLY.match(text):
            has_replies = True
            yield from gaps.note_reply(int(reply[1]), Reading(line, None))
            try:  # a console may have turned the µ into another character
                yield Reading(line, parse_duration_ms(re.sub(r"[^ -~]+s|\?+s", "us", reply[2])))
            except ValueError as error:
                yield BadRow(line, str(error))
        elif total := _TOTAL.search(text):
            is_quiet = not has_replies and f"{total[0]}0 " not in text
            if is_quiet:
                yield BadRow(line, "this run printed no replies: run irtt without -q, or with -o")
            else:
                yield from gaps.note_reply(int(total[1]), Reading(line, None))
            yield from gaps.rest()
            gaps, has_replies = Gaps(first=0), False
    yield from gaps.rest()
