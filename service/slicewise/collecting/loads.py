"""The load that each block carried, from any query."""

from bisect import bisect_right

from slicewise.collecting.prometheus import Prometheus
from slicewise.collecting.sources import Source
from slicewise.errors import UsageError

_LEAST_STEP_MS, _MOST_STEPS = 1000, 1000
_STALE_MS = 300_000  # as long as Prometheus itself looks back


class Loads:
    """For one stretch of time."""

    def __init__(
        self, prometheus: Prometheus, source: Source, after_ms: int, until_ms: int
    ) -> None:
        self._source = source
        step_ms = max((until_ms - after_ms) // _MOST_STEPS, _LEAST_STEP_MS)
        found = prometheus.evaluated(source.load or "", after_ms, until_ms, step_ms)
        self._series = [
            (series.labels, list(series.values), list(series.values.values())) for series in found
        ]
        self._matches: dict[tuple[str | None, ...], tuple[list[int], list[float]]] = {}

    def mbps_at(self, labels: dict[str, str], time_ms: int) -> float | None:
        """A series of load matches if it agrees on those labels of `load_on` that it has."""
        key = tuple(labels.get(name) for name in self._source.load_on)
        if key not in self._matches:
            wanted = list(zip(self._source.load_on, key, strict=True))
            found = [
                (t, v) for own, t, v in self._series if all(own.get(k, x) == x for k, x in wanted)
            ]
            if len(found) > 1:
                raise UsageError(
                    f"{len(found)} series of {self._source.load!r} match {dict(wanted)}. "
                    "Add them up with `sum by`, or name the labels that pair them in `load_on`."
                )
            self._matches[key] = found[0] if found else ([], [])
        times_ms, values = self._matches[key]
        place = max(bisect_right(times_ms, time_ms) - 1, 0)
        if not times_ms or abs(time_ms - times_ms[place]) > _STALE_MS:
            return None
        return max(values[place], 0) * self._source.mbps_per_unit
