"""Read saved `ping` output from Linux, macOS, BusyBox and Windows.

Where replies carry sequence numbers, a probe is lost if no reply to it ever appears, whatever was
printed about it meanwhile. A repeated reply is ignored.
"""

import re
from collections.abc import Iterable, Iterator

from slicewise.files.readings import BadRow, Line, Reading, parse_time_s

_UNIX_START = re.compile(r"\bPING6?[ (]\S.*(bytes|octets)", re.I)
_SEQUENCE = re.compile(r"\b(?:icmp_[sr]eq|seq)[= ](\d{1,9})\b", re.I)
_LATENCY = re.compile(r"\b[^\W\d]+(=|<)\s?(\d{1,9}(?:[.,]\d+)?)\s?(?:ms?|мс)\b", re.I)
_SUMMARY = re.compile(r"(\d{1,9}) [^\W\d]+ [^\W\d]+, (\d{1,9}) [^\W\d]", re.I)
_STAMP = re.compile(r"\[([^\]]+)\]|(\d{4}-\d\d-\d\d[ T][\d:.]+(?:Z|[+-][\d:]+)?)")
_WINDOWS_START = re.compile(
    r"(ping|обмен).*\b32 \D*:\s*$|ping.*\b\d+ (bytes?|octets)\b[^:=]*:\s*$", re.I
)
_WINDOWS_REPLY = re.compile(r"reply from|=\d+ \S+[=<]\d+ ?(ms?|мс) ttl=", re.I)
_WINDOWS_LOSS = re.compile(
    r"timed out|unreachable|general failure|expired in transit|zeitüberschreitung", re.I
)

_SEQUENCE_RANGE = 65_536
_LATEST_REPLY = 1000  # a reply may come this many probes late
_BELOW_RESOLUTION = 0.5  # Windows prints "<1ms"


def is_ping(sample: Iterable[Line]) -> bool:
    return any(
        _WINDOWS_START.search(text)
        or _WINDOWS_REPLY.search(text)
        or (_UNIX_START.search(text) and "PING" in text and "(" in text)
        or (_SEQUENCE.search(text) and re.search(r"bytes from|request timeout", text, re.I))
        for _, text in sample
    )


class _Run:
    """One run of a Unix ping. Probes are given out in order, once no reply can still come."""

    def __init__(self, first: int | None = None) -> None:
        self.first = self._next = first
        self._highest = first or 0
        self._replies: dict[int, Reading | None] = {}
        self.reply_count = 0
        self.last = Reading(0, None)

    def note(self, printed: int, reading: Reading, is_reply: bool) -> Iterator[Reading]:
        """A reply with no latency is a damaged line: neither a measurement nor a loss."""
        turns = round((self._highest - printed) / _SEQUENCE_RANGE)
        number = printed + _SEQUENCE_RANGE * max(turns, 0)
        if self._next is None or (number == 0 and self._next == self.first == 1):
            self.first = self._next = number
        self._highest, self.last = max(self._highest, number), reading
        if is_reply and number >= self._next and number not in self._replies:
            self._replies[number] = reading if reading.latency_ms is not None else None
            self.reply_count += 1
        yield from self.give_through(self._highest - _LATEST_REPLY)

    def has_passed(self, printed: int) -> bool:
        return printed in self._replies or printed < (self._next or 0) < _SEQUENCE_RANGE / 2

    def give_through(self, number: int) -> Iterator[Reading]:
        while self._next is not None and self._next <= number:
            nearby = self._replies.get(self._next + 1) or self.last
            if reading := self._replies.pop(self._next, nearby._replace(latency_ms=None)):
                yield reading
            self._next += 1

    def finish(self, sent: int = 0) -> Iterator[Reading]:
        if self.last.line or sent:
            end = (self.first or 0) + sent - 1 if self.first in (0, 1) else 0
            yield from self.give_through(
                max(self._highest, min(end, self._highest + _SEQUENCE_RANGE))
            )


def read_ping(lines: Iterable[Line]) -> Iterator[Reading | BadRow]:
    run, time_s, in_windows_run = _Run(), None, False
    for number, text in lines:
        if stamp := _STAMP.match(text):
            time_s = parse_time_s(stamp[1] or stamp[2]) or time_s
        reading = Reading(number, _latency_ms(text), time_s=time_s)
        if sequence := _SEQUENCE.search(text):
            if "dup!" in text.lower():
                continue
            printed, is_reply = int(sequence[1]), "ttl=" in text.lower() or "hlim=" in text.lower()
            is_reply |= reading.latency_ms is not None
            if is_reply and printed <= 1 and run.has_passed(printed):
                yield from run.finish()  # a new run whose first line was not saved
                run = _Run()
            if is_reply and reading.latency_ms is None:
                yield BadRow(number, "this reply has no time")
            yield from run.note(printed, reading, is_reply)
        elif summary := _SUMMARY.search(text):
            sent, received = map(int, summary.groups())
            if received > run.reply_count:
                yield BadRow(number, f"{received} replies are counted, but {run.reply_count} shown")
            run.last = run.last if run.last.line else Reading(number, None, time_s=time_s)
            if received <= run.reply_count or run.reply_count:
                yield from run.finish(sent if received <= run.reply_count else 0)
            run = _Run()
        elif _WINDOWS_START.search(text):
            in_windows_run = True
        elif _UNIX_START.search(text):
            yield from run.finish()
            # macOS and BusyBox count from 0, and Linux from 1.
            run, in_windows_run = _Run(0 if re.search(r"\): |^PING6\(", text) else 1), False
        elif reading.latency_ms is not None and (in_windows_run or _WINDOWS_REPLY.search(text)):
            yield reading
        elif in_windows_run and _ends_windows_run(text):
            in_windows_run = False
        elif (in_windows_run and re.search(r"\w[.。]\s*$", text)) or _is_windows_loss(text, run):
            yield reading  # in any language, the other lines of a run tell of a loss
    yield from run.finish()


def _latency_ms(text: str) -> float | None:
    if not (match := _LATENCY.search(text)):
        return None
    return float(match[2].replace(",", ".")) * (_BELOW_RESOLUTION if match[1] == "<" else 1)


def _ends_windows_run(text: str) -> bool:
    return text.rstrip().endswith(":")


def _is_windows_loss(text: str, run: _Run) -> bool:
    return run.first is None and "bytes from" not in text and bool(_WINDOWS_LOSS.search(text))
