"""Name an imported file and its readings, so that the store counts each reading once."""

import hashlib
import unicodedata
from collections import Counter

import msgpack

from slicewise.files.readings import Reading

_READINGS_THAT_NAME_A_LOG = 20


def folded(name: str) -> str:
    """Return a name in a form that ignores letter case, and how its accents are encoded."""
    return unicodedata.normalize("NFC", name).casefold()


class FileIdentity:
    """Works out a file's id from its readings, so the id does not depend on how it was saved.

    The store skips as many of a block's readings as it has already had under the id. So a log whose
    new readings come last is named by its first timed readings, and keeps its id as it grows. Any
    other file is named by all of its readings. That includes a file that lists a block's series one
    after another, since it grows at the end of each series.
    """

    def __init__(self) -> None:
        self._whole, self._opening = hashlib.sha256(), ""
        self._timed_count = 0
        self._series: set[tuple[str, str]] = set()
        self._last_times_s: dict[str, float] = {}
        self._grows_at_its_end = True

    @property
    def id(self) -> str:
        is_a_log = self._opening and self._grows_at_its_end
        return self._opening if is_a_log else self._whole.hexdigest()

    def add(self, reading: Reading, load_mbps: float | None) -> None:
        block, time_s = folded(f"{reading.domain}/{reading.block}"), reading.time_s
        self._whole.update(msgpack.packb([block, reading.latency_ms, load_mbps, time_s]))
        if time_s is None:
            return
        starts_a_series = (block, reading.series) not in self._series
        if self._opening and starts_a_series and time_s < self._last_times_s.get(block, time_s):
            self._grows_at_its_end = False
        self._series.add((block, reading.series))
        self._last_times_s[block] = time_s
        self._timed_count += 1
        if self._timed_count == _READINGS_THAT_NAME_A_LOG:
            self._opening = self._whole.hexdigest()


class Fingerprints:
    """Names each timed reading, so that it is recognised in another file that overlaps this one."""

    def __init__(self) -> None:
        self._latest: dict[tuple[str, str], tuple[float, float, Counter[float | None]]] = {}
        self._unordered: set[tuple[str, str]] = set()

    def of(self, key: str, reading: Reading) -> str | None:
        """Return a reading's fingerprint, or None if the reading has no time.

        Equal readings at one time are numbered to tell them apart. That needs a series whose times
        only rise or only fall. Once a series breaks its order, its remaining readings get None.
        """
        source, time_s = (key, reading.series), reading.time_s
        if time_s is None or source in self._unordered:
            return None
        last_s, direction, counts = self._latest.get(source, (time_s, 0.0, Counter()))
        if (time_s - last_s) * direction < 0:
            self._unordered.add(source)
            return None
        if time_s != last_s:
            direction, counts = time_s - last_s, Counter()
        counts[reading.latency_ms] += 1
        self._latest[source] = (time_s, direction, counts)
        fields = [reading.series, time_s, reading.latency_ms, counts[reading.latency_ms]]
        return hashlib.blake2b(repr(fields).encode(), digest_size=12).hexdigest()
