"""Read `sockperf --full-log`: a summary that counts the losses, and then a table of replies."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from slicewise.errors import UsageError
from slicewise.files.formats import table
from slicewise.files.readings import BadRow, Line, ReadOptions, Rows

_HEADER = re.compile(r"\W*packet\W+txTime")
_TOTALS = re.compile(r"Valid Duration.*SentMessages=([0-9]{1,9})\W+ReceivedMessages=([0-9]{1,9})")
_DROPPED = re.compile(r"dropped messages = ([0-9]{1,9})")
_MOST_LOSSES_A_REPLY = 10_000


def recognises(sample: Sequence[Line], options: ReadOptions) -> bool:
    return any("sockperf:" in text for _, text in sample[:50]) and any(
        _HEADER.match(text) for _, text in sample
    )


def read(sample: Sequence[Line], lines: Iterator[Line], options: ReadOptions) -> Rows:
    start = next(number for number, text in sample if _HEADER.match(text))
    summary = "\n".join(text for number, text in sample if number < start)
    if not (totals := _TOTALS.search(summary)) or not int(totals[2]):
        raise UsageError("The sockperf log does not say how many messages were sent and received.")
    sent, received = map(int, totals.groups())
    lost = max([sent - received, *map(int, _DROPPED.findall(summary))])
    if lost > _MOST_LOSSES_A_REPLY * received:
        raise UsageError(f"The sockperf log has {lost:,} losses, and only {received:,} replies.")
    if "latency" in dict(sample)[start]:
        options.on_note(
            "sockperf's `latency` is half a round trip. For the whole, pass it --full-rtt."
        )

    def from_the_header(of: Iterator[Line]) -> Iterator[Line]:
        for number, text in of:
            if number > start and "sockperf:" in text:
                raise UsageError(f"Line {number} begins another log. Import each on its own.")
            if number >= start:
                yield number, text

    # The log does not say which were lost, so the losses are spread evenly among the replies.
    options, replies, given = replace(options, time_column="none"), 0, 0
    for row in table.read(list(from_the_header(iter(sample))), from_the_header(lines), options):
        yield row
        if not isinstance(row, BadRow):
            replies += 1
            due = min(lost * replies // received, lost)
            yield from [row._replace(latency_ms=None)] * (due - given)
            given = due
    if replies < received:
        options.on_note(
            f"The log has {replies:,} of {received:,} replies. Losses count in proportion."
        )
