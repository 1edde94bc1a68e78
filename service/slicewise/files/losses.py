"""Find what a table says about lost probes.

A table shows losses as a share, as a count, or as gaps in its probes' sequence numbers. A column
that looks like a loss is never silently ignored: it is read, or the user is asked.
"""

import itertools
import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

from slicewise.errors import UsageError, suggest
from slicewise.files.names import same_name, words_of
from slicewise.files.readings import BadRow, Reading, Rows

_SHARE_WORDS = {"loss", "percent", "percentage", "pct", "perc", "rate", "ratio", "fraction", "plr"}
_COUNT_WORDS = {"lost", "losses", "drop", "drops", "dropped", "timeouts", "unanswered"}
_LOSS_WORDS = _COUNT_WORDS | {"loss", "plr", "packetloss", "pktloss"}
_OF_PROBES = {"packet", "packets", "pkt", "pkts", "ping", "pings", "probe", "probes", "icmp", "is"}
_NUMBER_WORDS = {"count", "cnt", "num", "number", "n", "of", "total"}
_OTHER_THINGS = {"db", "dbm", "insertion", "propagation", "return", "pathloss"}
_OTHER_THINGS |= {"threshold", "limit", "target", "budget", "sla", "allowed"}
_UNITS_OF_SHARES = _SHARE_WORDS - {"loss"}
_SENT, _RECEIVED = {"sent", "snt", "transmitted", "xmt"}, {"received", "rcv", "rcvd", "recv"}
_NUMBERINGS = ("snd", "seq", "seqno", "seq no", "icmp seq", "sequence", "sequence number")
_REORDERED_WITHIN, _LONGEST_GAP = 100, 100_000


@dataclass(frozen=True)
class LossColumns:
    """The indexes of a table's columns about lost probes. A column that it lacks is None."""

    share: int | None = None
    lost: int | None = None
    """A column that holds a count of losses, or true and false."""
    sent: int | None = None
    received: int | None = None
    numbering: int | None = None
    """A column of sequence numbers. It is used only if no other column tells of losses."""

    @classmethod
    def find(cls, header: Sequence[str], chosen: str | None) -> "LossColumns":
        if chosen == "none":
            return cls()
        words = list(map(_words_in, header))

        def counting(what: set[str]) -> int | None:
            plain = what | _OF_PROBES | _NUMBER_WORDS
            return next((i for i, w in enumerate(words) if w & what and w <= plain), None)

        sent, received = counting(_SENT), counting(_RECEIVED)
        found = [i for i, w in enumerate(words) if w & _LOSS_WORDS and not w & _OTHER_THINGS]
        if chosen and not (found := [i for i, n in enumerate(header) if same_name(n, chosen)]):
            hint = suggest(chosen, header)
            raise UsageError(f"--loss-column: there is no column {chosen!r}. {hint}")
        shares = [i for i in found if _is_a_share(words[i])]
        shares = [i for i in shares if words[i] & _UNITS_OF_SHARES] or shares
        shares = [i for i in shares if words[i] <= _SHARE_WORDS | _OF_PROBES][:1] or shares
        if chosen:
            lost = next((i for i in found if i not in shares), None)
        else:
            others = ({"failed"} if sent is not None else set()) | (set() if shares else {"loss"})
            lost = counting(_COUNT_WORDS | others)
        if len(shares) > 1 or (found and not shares and lost is None):
            names = ", ".join(repr(header[i]) for i in shares or found)
            raise UsageError(
                f"Lost probes may be in {names}. Name the column with --loss-column, or pass "
                "--loss-column none."
            )
        numbered = (i for i, name in enumerate(header) if " ".join(words_of(name)) in _NUMBERINGS)
        is_told = found or lost is not None or None not in (sent, received)
        return cls(
            next(iter(shares), None),
            lost,
            sent,
            received,
            None if is_told else next(numbered, None),
        )


def _words_in(name: str) -> set[str]:
    """Split a column's name into words, after rewriting the phrases that would be misread.

    For example, `path loss` is about radio power, and `loss (packets)` is a count and not a share.
    """
    name = re.sub(r"(?i)loss(?=rate|ratio|pct|perc)", "loss ", name).replace("%", " percent ")
    name = re.sub(r"(?i)^path[\W_]*loss$", "pathloss", name.strip())
    name = re.sub(r"(?i)loss\W*[(\[](packets|pkts)[)\]]", "loss count", name)
    return set(words_of(re.sub(r"(?i)^(snd|rcv)#$", "numbering", name)))


def _is_a_share(words: set[str]) -> bool:
    is_a_count = words & _NUMBER_WORDS and not words & _UNITS_OF_SHARES
    return bool(words & (_SHARE_WORDS | {"packetloss", "pktloss"})) and not is_a_count


def is_in_percent(name: str) -> bool:
    return bool(re.search("%|perc|pct|^pingloss", name, re.I))


class Gaps:
    """A tracker that turns the gaps in one run's sequence numbers into lost probes.

    A reply that comes late fills its gap.
    """

    def __init__(self, first: int | None = None) -> None:
        self._next, self._missing = first, dict[int, Reading]()

    def note_reply(self, number: int, reading: Reading) -> Rows:
        """Note the reply with this sequence number, and yield the earlier probes now known as lost.

        A missing probe counts as lost once it is over `_REORDERED_WITHIN` numbers behind, or the
        numbering restarts. The reply itself is not yielded. A lost probe takes its line and time
        from the `reading` that revealed its gap.
        """
        expected = number if self._next is None else self._next
        if self._missing.pop(number, None) or (
            expected - _REORDERED_WITHIN < number < expected and number > 1
        ):
            return
        if number < expected or number - expected > _LONGEST_GAP:
            yield from self.rest()
            if number > expected:
                yield BadRow(reading.line, f"{number - expected:,} numbers before it are missing")
        else:
            self._missing |= dict.fromkeys(
                range(expected, number), reading._replace(latency_ms=None)
            )
        self._next = number + 1
        for old in list(
            itertools.takewhile(lambda n: n < number - _REORDERED_WITHIN, self._missing)
        ):
            yield self._missing.pop(old)

    def rest(self) -> Iterator[Reading]:
        """End the run, and return the probes that are still missing as losses."""
        missing, self._missing = self._missing, {}
        return iter(missing.values())


class NumberedRows:
    """A tracker of the gaps in a table's column of sequence numbers.

    Each series is tracked on its own, unless the sample shows that all share one counter.
    """

    def __init__(self, column: int, sample: Sequence[Sequence[str]]) -> None:
        numbers = [_whole(row[column]) for row in sample if _whole(row[column]) is not None]
        self._column, self._runs = column, dict[Hashable, Gaps]()
        self._is_one_count = len(set(numbers)) == len(numbers)
        # Numbers that never follow each other count something else, or rows were left out.
        self.counts_probes = any(n is not None and n + 1 in set(numbers[:50]) for n in numbers[:50])

    def losses_before(self, cells: Sequence[str], reading: Reading) -> Rows:
        if (number := _whole(cells[self._column])) is not None:
            key = None if self._is_one_count else (reading.domain, reading.block, reading.series)
            yield from self._runs.setdefault(key, Gaps()).note_reply(number, reading)

    def rest(self) -> Iterator[Reading]:
        return itertools.chain.from_iterable(run.rest() for run in self._runs.values())


def _whole(text: str) -> int | None:
    found = re.fullmatch(r"([0-9]{1,15})(?:[.,]0+)?", text)
    return int(found[1]) if found else None
