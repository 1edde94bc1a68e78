"""Read saved `ping` output from Linux, macOS, BusyBox and Windows, in any of their languages.

Where replies carry sequence numbers, a probe is lost if no reply to it ever appears, whatever was
printed about it meanwhile. A repeated reply is ignored.
"""

import itertools
import re
from collections.abc import Iterator, Sequence

from slicewise.errors import UsageError
from slicewise.files.columns import names_a_latency
from slicewise.files.readings import BadRow, Line, Reading, ReadOptions, Rows, parse_time_s

# Words differ from one language to the next, so these go by the shape of a line where they can.
_UNIX_START = re.compile(r"\bPING6?[ (](\S+).*(bytes|octets|\d ?\(\d+\))", re.I)
_IPUTILS_REPLY = re.compile(
    r"[:：] ?[^\s=:]+=(\d{1,9}) [^\s=]+=\d{1,3} [^\s=]+ ?= ?(\d{1,9}(?:[.,]\d+)?)\s?[^\W\d]"
)
_SEQUENCE = re.compile(r"\b(?:icmp_[sr]eq|seq|pořadí)[= ](\d{1,9})\b", re.I)
_LATENCY = re.compile(r"\b[^\W\d]+ ?(=|<)\s?(\d{1,9}(?:[.,]\d+)?)\s?(?:ms?|мс|毫秒|ミリ秒)\b", re.I)
_LOOKS_LIKE_A_REPLY = re.compile(r"\b(ttl|hlim) ?= ?\d", re.I)
_SUMMARY = re.compile(r"(\d{1,9}) [^\W\d]+ [^\W\d]+, (\d{1,9}) [^\W\d]", re.I)
_SUMMARY_HEADING = re.compile(r"--- .* ---\s*$")
_TWO_COUNTS = re.compile(r"\D*(\d{1,9})\D+(\d{1,9})\D.*%")
_STAMP = re.compile(r"\[([^\]]+)\]|(\d{4}-\d\d-\d\d[ T][\d:.]+(?:Z|[+-][\d:]+)?)")
_WINDOWS_START = re.compile(r"(ping|обмен).*\s\d{1,5}\s?[^\W\d][^:=]*[:：]\s*$", re.I)
_WINDOWS_REPLY = re.compile(r"reply from|=\d+ \S+ ?[=<]\d+ ?(ms?|мс) ttl=", re.I)
_WINDOWS_LOSS = re.compile(
    r"timed out|unreachable|general failure|expired in transit|zeitüberschreitung", re.I
)
_WINDOWS_SUMMARY = re.compile(r"[^=]*= ?(\d{1,9})[^=\d]+= ?(\d{1,9})[^=\d]+= ?\d{1,9}\s*($|[(（])")

_SEQUENCE_RANGE = 65_536
_LATEST_REPLY = 1000  # a reply may come this many probes late
_BELOW_RESOLUTION = 0.5  # Windows prints "<1ms"


def recognises(sample: Sequence[Line], options: ReadOptions) -> bool:
    cells = re.split("[,;\t|]", next((text for _, text in sample if text.strip()), ""))
    if options.latency_column or (len(cells) > 1 and any(map(names_a_latency, cells))):
        return False  # a table, which may quote ping's words
    return any(
        _WINDOWS_START.search(text)
        or _WINDOWS_REPLY.search(text)
        or _IPUTILS_REPLY.search(text)
        or (_UNIX_START.search(text) and "PING" in text and "(" in text)
        or (_SEQUENCE.search(text) and re.search(r"bytes from|request timeout", text, re.I))
        for _, text in sample[:50]
    )


class _Run:
    """One run of a Unix ping. It yields each probe in order, once no late reply can still come."""

    def __init__(self, first: int | None = None) -> None:
        self.first = self._next = first
        self._is_whole = first is not None
        self._highest = first or 0
        self._replies: dict[int, Reading] = {}
        self.reply_count = 0
        self.last = Reading(0, None)

    def note(self, printed: int, reading: Reading, is_reply: bool) -> Iterator[Reading]:
        """Note a line about the probe numbered `printed`, and yield the probes now settled."""
        turns = round((self._highest - printed) / _SEQUENCE_RANGE)
        number = printed + _SEQUENCE_RANGE * max(turns, 0)
        if self._next is None or (number == 0 and self._next == self.first == 1):
            self.first = self._next = number
        self._highest, self.last = max(self._highest, number), reading
        if is_reply and number >= self._next and number not in self._replies:
            self._replies[number] = reading
            self.reply_count += 1
        yield from self.give_through(self._highest - _LATEST_REPLY)

    def has_passed(self, printed: int) -> bool:
        """Say whether the probe with this sequence number was already answered or yielded."""
        return printed in self._replies or printed < (self._next or 0) < _SEQUENCE_RANGE / 2

    def give_through(self, number: int) -> Iterator[Reading]:
        """Yield the probes up to and including this number. One with no reply is lost."""
        while self._next is not None and self._next <= number:
            nearby = self._replies.get(self._next + 1) or self.last
            yield self._replies.pop(self._next, nearby._replace(latency_ms=None))
            self._next += 1

    def sum_up(self, line: Reading, sent: int, received: int) -> Rows:
        """Check the run against ping's summary line, and yield the remaining probes.

        If the run's start is missing from the file, the summary may count more replies than were
        read.
        """
        counts = f"{received} replies are counted, but {self.reply_count} shown"
        if received < self.reply_count or (received > self.reply_count > 0 and self._is_whole):
            raise UsageError(
                f"Line {line.line}: {counts}. Remove that line to import them all the same."
            )
        if received > self.reply_count:
            yield BadRow(line.line, counts)
        self.last = self.last if self.last.line else line
        if received == self.reply_count or self.reply_count:
            yield from self.finish(sent if received == self.reply_count else 0)

    def finish(self, sent: int = 0) -> Iterator[Reading]:
        """Yield the remaining probes.

        `sent` is the number of probes sent, if known. It reveals the losses after the last reply.
        """
        if self.last.line or sent:
            end = (self.first or 0) + sent - 1 if self.first in (0, 1) else 0
            yield from self.give_through(
                max(self._highest, min(end, self._highest + _SEQUENCE_RANGE))
            )


def read(sample: Sequence[Line], lines: Iterator[Line], options: ReadOptions) -> Rows:
    lines = ((number, text.replace("\xa0", " ")) for number, text in lines)
    run, time_s, host, before = _Run(), None, "", ""
    windows: list[Reading] | None = None  # the probes of a run whose first line was seen
    in_windows_run = False
    for (number, text), following in itertools.pairwise(itertools.chain(lines, [(0, "")])):
        if stamp := _STAMP.match(text):
            time_s = parse_time_s(stamp[1] or stamp[2]) or time_s
        reading = Reading(number, _latency_ms(text), time_s=time_s, series=host)
        is_reply = bool(_LOOKS_LIKE_A_REPLY.search(text)) or reading.latency_ms is not None
        if is_reply and reading.latency_ms is None:
            if following[0]:
                raise UsageError(
                    f"Line {number} looks like a reply, but has no time that can be read."
                )
            yield BadRow(number, "this reply is cut short")
        elif sequence := _SEQUENCE.search(text) or _IPUTILS_REPLY.search(text):
            if re.search(r"dup!|\(\w+[!！]\)", text, re.I) and "bad" not in text.lower():
                continue
            printed = int(sequence[1])
            if is_reply and printed <= 1 and run.has_passed(printed):
                yield from run.finish()  # a new run whose first line was not saved
                run = _Run()
            yield from run.note(printed, reading, is_reply)
        elif summary := _SUMMARY.search(text) or (
            _SUMMARY_HEADING.search(before) and _TWO_COUNTS.match(text)
        ):
            yield from run.sum_up(reading._replace(latency_ms=None), *map(int, summary.groups()))
            run = _Run()
        elif _WINDOWS_START.search(text):
            windows, in_windows_run = [], True
        elif start := _UNIX_START.search(text):
            yield from run.finish()
            # macOS and BusyBox count from 0, and Linux from 1.
            run, host = _Run(0 if re.search(r"\): |^PING6\(", text) else 1), start[1]
            windows, in_windows_run = None, False
        elif (
            windows is not None and not in_windows_run and (summary := _WINDOWS_SUMMARY.match(text))
        ):
            yield from _check_windows_run(windows, number, *map(int, summary.groups()[:2]))
            windows = None
        elif in_windows_run and text.rstrip().endswith((":", "：")):
            in_windows_run = False
        elif _is_a_windows_probe(text, reading, in_windows_run, run):
            if windows is not None:
                windows.append(reading)
            yield reading
        before = text
    yield from run.finish()


def _is_a_windows_probe(text: str, reading: Reading, in_a_run: bool, run: _Run) -> bool:
    if reading.latency_ms is not None:
        return in_a_run or bool(_WINDOWS_REPLY.search(text))
    # In any language, the other sentences of a run tell of a loss.
    is_a_sentence = in_a_run and re.search(r"\w[.。]\s*$", text)
    return bool(
        is_a_sentence
        or (run.first is None and "bytes from" not in text and _WINDOWS_LOSS.search(text))
    )


def _check_windows_run(probes: list[Reading], line: int, sent: int, received: int) -> Rows:
    """Check a run against Windows's summary, and yield a last probe that Ctrl-C cut short.

    Windows counts a router's "unreachable" as received, so fewer probes than `received` may have a
    latency.
    """
    answered = sum(probe.latency_ms is not None for probe in probes)
    if (len(probes), answered) == (sent - 1, received):  # Ctrl-C cut the last probe short
        yield Reading(line, None)
    elif answered > received or len(probes) != sent:
        raise UsageError(
            f"Line {line} counts {sent} probes and {received} replies, but {len(probes)} and "
            f"{answered} were read. Remove that line to import them all the same."
        )


def _latency_ms(text: str) -> float | None:
    if not (match := _LATENCY.search(text)):
        reply = _IPUTILS_REPLY.search(text)
        return reply and float(reply[2].replace(",", "."))
    return float(match[2].replace(",", ".")) * (_BELOW_RESOLUTION if match[1] == "<" else 1)
