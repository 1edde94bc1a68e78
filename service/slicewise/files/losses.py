"""Find what a table says about lost probes. A column that looks like a loss is never passed over.

A table shows losses as a share, as a count, or as gaps in its probes' numbers.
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
_NUMBER_WORDS = {"count", "cnt", "num", "number", "n", "of"}
_OF_RADIO = {"path", "db", "dbm", "insertion", "propagation"}
_SENT, _RECEIVED = {"sent", "snt", "transmitted", "xmt"}, {"received", "rcv", "rcvd", "recv"}
_NUMBERINGS = ("snd", "seq", "seqno", "seq no", "icmp seq", "sequence", "sequence number")
_REORDERED_WITHIN, _LONGEST_GAP = 100, 100_000


@dataclass(frozen=True)
class LossColumns:
    """The places of the columns that tell of losses."""

    share: int | None = None
    lost: int | None = None
    """It holds a count, or true and false."""
    sent: int | None = None
    received: int | None = None
    numbering: int | None = None

    @classmethod
    def find(cls, header: Sequence[str], chosen: str | None) -> "LossColumns":
        if chosen == "none":
            return cls()
        words = [set(words_of(name)) | ({"percent"} if "%" in name else set()) for name in header]

        def counting(what: set[str]) -> int | None:
            plain = what | _OF_PROBES | _NUMBER_WORDS
            fits = (
                i for i, w in enumerate(words) if w & what and w <= plain and "#" not in header[i]
            )
            return next(fits, None)

        found = [i for i, w in enumerate(words) if w & _LOSS_WORDS and not w & _OF_RADIO]
        if chosen and not (
            found := [i for i, name in enumerate(header) if same_name(name, chosen)]
        ):
            raise UsageError(
                f"--loss-column: there is no column {chosen!r}. {suggest(chosen, header)}"
            )
        shares = [i for i in found if _is_a_share(words[i])]
        lost = (
            next((i for i in found if i not in shares), None)
            if chosen
            else counting(_COUNT_WORDS | ({"loss"} if not shares else set()))
        )
        plainest = [i for i in shares if words[i] <= _SHARE_WORDS | _OF_PROBES]
        shares = plainest[:1] or shares
        if len(shares) > 1 or (found and not shares and lost is None):
            names = ", ".join(repr(header[i]) for i in shares or found)
            raise UsageError(
                f"Lost probes may be in {names}. Name the column with --loss-column, or pass "
                "--loss-column none."
            )
        sent, received = counting(_SENT), counting(_RECEIVED)
        numbered = (i for i, name in enumerate(header) if " ".join(words_of(name)) in _NUMBERINGS)
        numbering = (
            None if found or (sent is not None and received is not None) else next(numbered, None)
        )
        return cls(next(iter(shares), None), lost, sent, received, numbering)


def _is_a_share(words: set[str]) -> bool:
    return bool(words & (_SHARE_WORDS | {"packetloss", "pktloss"})) and not words & _NUMBER_WORDS


def is_in_percent(name: str) -> bool:
    return bool(re.search("%|perc|pct|^pingloss", name, re.I))


class Gaps:
    """Turns the gaps in one run of numbered probes into losses. A late reply fills its gap."""

    def __init__(self, first: int | None = None) -> None:
        self._next, self._missing = first, dict[int, Reading]()

    def before(self, number: int, reading: Reading) -> Rows:
        """Note a probe's reply, and yield the losses that can no longer be late replies."""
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
        missing, self._missing = self._missing, {}
        return iter(missing.values())


class NumberedRows:
    """Finds the gaps in a table's numbering: of each series, or of all if they share one count."""

    def __init__(self, column: int, sample: Sequence[Sequence[str]]) -> None:
        numbers = [_whole(row[column]) for row in sample if _whole(row[column]) is not None]
        self._column, self._runs = column, dict[Hashable, Gaps]()
        self._is_one_count = len(set(numbers)) == len(numbers)
        # Numbers that never follow each other count something else, or rows were left out.
        self.counts_probes = any(n is not None and n + 1 in set(numbers[:50]) for n in numbers[:50])

    def losses_before(self, cells: Sequence[str], reading: Reading) -> Rows:
        if (number := _whole(cells[self._column])) is not None:
            key = None if self._is_one_count else (reading.domain, reading.block, reading.series)
            yield from self._runs.setdefault(key, Gaps()).before(number, reading)

    def rest(self) -> Iterator[Reading]:
        return itertools.chain.from_iterable(run.rest() for run in self._runs.values())


def _whole(text: str) -> int | None:
    found = re.fullmatch(r"([0-9]{1,15})(?:[.,]0+)?", text)
    return int(found[1]) if found else None
