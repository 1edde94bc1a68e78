"""Name an imported file and its readings, so that the store counts each reading once."""

import hashlib
import unicodedata
from collections import Counter, defaultdict

import msgpack

from slicewise.files.readings import Reading

_READINGS_THAT_NAME_A_LOG = 20
_MOST_OUT_OF_ORDER = 200_000  # by default the store remembers no more fingerprints than this


def folded(name: str) -> str:
    """Return a name in a form that ignores letter case, and how its accents are encoded."""
    return unicodedata.normalize("NFC", name).casefold()


class FileIdentity:
    """Works out a file's id from its readings, so the id does not depend on how it was saved.

    The store remembers how many readings of each block it has had under an id, and skips that many
    when the id comes again. That suits a log that grows at its end, so a log's id is a hash of its
    first timed readings only.

    Any other file's id is a hash of all its readings. That includes a file that lists a block's
    series one after another, since such a file also grows in the middle.
    """

    def __init__(self) -> None:
        self._whole, self._opening = hashlib.sha256(), ""
        self._timed_count = 0
        self._orders: defaultdict[str, _SeriesOrder] = defaultdict(_SeriesOrder)

    @property
    def id(self) -> str:
        is_a_log = self._opening and not any(each.is_by_series for each in self._orders.values())
        return self._opening if is_a_log else self._whole.hexdigest()

    def add(self, reading: Reading, load_mbps: float | None) -> None:
        block, time_s = folded(f"{reading.domain}/{reading.block}"), reading.time_s
        self._whole.update(msgpack.packb([block, reading.latency_ms, load_mbps, time_s]))
        if time_s is None:
            return
        if reading.latency_ms is not None:  # a loss may be read long after its place in the file
            self._orders[block].add(reading.series, time_s)
        self._timed_count += 1
        if self._timed_count == _READINGS_THAT_NAME_A_LOG:
            self._opening = self._whole.hexdigest()


class _SeriesOrder:
    """Tells whether a file lists one block's series one after another, or mixes them by time."""

    def __init__(self) -> None:
        self._seen: set[str] = set()
        self._last_series, self._last_time_s = "", 0.0
        self._has_gone_back = self._has_resumed = False

    @property
    def is_by_series(self) -> bool:
        """Whether some series starts back in time, and no series resumes after another."""
        return self._has_gone_back and not self._has_resumed

    def add(self, series: str, time_s: float) -> None:
        if series in self._seen:
            self._has_resumed |= series != self._last_series
        else:
            self._has_gone_back |= time_s < self._last_time_s
        self._seen.add(series)
        self._last_series, self._last_time_s = series, time_s


class Fingerprints:
    """Names each timed reading, so that it is recognised in another file that overlaps this one."""

    def __init__(self) -> None:
        self._latest: dict[tuple[str, str], tuple[float, float, Counter[float | None]]] = {}
        self._out_of_order: Counter[tuple[object, ...]] = Counter()

    def of(self, key: str, reading: Reading) -> str | None:
        """Return a reading's fingerprint, or None if the reading has no time.

        Equal readings at one time are numbered to tell them apart. While a series' times only rise
        or only fall, that needs no memory of earlier times. Readings that are out of order are
        remembered one by one, and get None once there are too many.
        """
        source, time_s = (key, reading.series), reading.time_s
        if time_s is None:
            return None
        fields = [reading.series, time_s, reading.latency_ms]
        last_s, direction, counts = self._latest.get(source, (time_s, 0.0, Counter()))
        if (time_s - last_s) * direction >= 0:
            if time_s != last_s:
                direction, counts = time_s - last_s, Counter()
            counts[reading.latency_ms] += 1
            self._latest[source] = (time_s, direction, counts)
            number = counts[reading.latency_ms]
        elif len(self._out_of_order) < _MOST_OUT_OF_ORDER:
            self._out_of_order[key, *fields] += 1
            number = -self._out_of_order[key, *fields]  # unlike any reading's that was in order
        else:
            return None
        return hashlib.blake2b(repr([*fields, number]).encode(), digest_size=12).hexdigest()
