"""Read the output of `fping -l` or `-c`, with or without time stamps.

Older versions print nothing for a loss, so a gap in the sequence numbers counts as one. A reply
that comes after a later probe's reply is too late, and its probe stays lost.
"""

import re
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence

from slicewise.errors import UsageError
from slicewise.files.readings import Line, Reading, ReadOptions, Rows, parse_time_s

_PROBE = re.compile(r"\s*(?:\[([^\]]+)\] +)?(\S+) +: +\[(\d{1,9})\],(.*)")
_REPLY = re.compile(r" *\d+ bytes, +(\d{1,9}(?:[.,]\d+)?) ms", re.I)
_SUMMARY = re.compile(r"\s*(\S+) +: xmt/rcv/%loss = (\d{1,9})/(\d{1,9})/", re.I)
_LONGEST_GAP, _GAPS_REMEMBERED = 65_536, 100


def recognises(sample: Sequence[Line], options: ReadOptions) -> bool:
    return any(_PROBE.match(text) for _, text in sample[:50])


def read(sample: Sequence[Line], lines: Iterator[Line], options: ReadOptions) -> Rows:
    lines = ((number, text.replace("\xa0", " ")) for number, text in lines)
    expected: dict[str, int] = {}
    replies, time_s = Counter[str](), None
    last_gaps: dict[str, deque[int]] = defaultdict(lambda: deque(maxlen=_GAPS_REMEMBERED))
    for number, text in lines:
        if probe := _PROBE.match(text):
            time_s, host, printed = parse_time_s(probe[1] or "") or time_s, probe[2], int(probe[3])
            if not (reply := _REPLY.match(probe[4])) and "timed out" not in text.lower():
                raise UsageError(
                    f"Line {number} looks like a reply, but has no time that can be read."
                )
            lost = Reading(number, None, time_s=time_s, series=host)
            if printed == 0:
                replies[host] = 0
                last_gaps[host].clear()
            gap = range(expected.get(host, printed), printed)[:_LONGEST_GAP]
            yield from [lost] * len(gap)
            last_gaps[host].extend(gap)
            expected[host] = max(printed + 1, expected.get(host, 0) * (printed > 0))
            replies[host] += bool(reply)
            if printed in last_gaps[host]:
                last_gaps[host].remove(printed)
            else:
                yield lost._replace(latency_ms=reply and float(reply[1].replace(",", ".")))
        elif (summary := _SUMMARY.match(text)) and summary[1] in expected:
            host, sent, received = summary[1], int(summary[2]), int(summary[3])
            if received < replies[host]:
                raise UsageError(
                    f"Line {number} counts {received} replies, but {replies[host]} were read."
                )
            lost = Reading(number, None, time_s=time_s, series=host)
            last_gaps[host].clear()
            yield from [lost] * min(sent - expected.pop(host), sent - received, _LONGEST_GAP)
