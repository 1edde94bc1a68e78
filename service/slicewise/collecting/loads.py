"""Read the load that each block carried, from a PromQL query of the user's."""

from bisect import bisect_right

from slicewise.collecting.prometheus import Prometheus
from slicewise.collecting.sources import Source
from slicewise.errors import UsageError

_LEAST_STEP_MS, _MOST_STEPS = 5000, 1000
_STALE_MS = 300_000  # as long as Prometheus itself looks back

_Points = tuple[list[int], list[float]]


class Loads:
    """The loads that a source's `load` query gives, over one stretch of time."""

    def __init__(
        self, prometheus: Prometheus, source: Source, after_ms: int, until_ms: int
    ) -> None:
        self._source = source
        step_ms = max((until_ms - after_ms) // _MOST_STEPS, _LEAST_STEP_MS)
        found = prometheus.evaluated(source.load or "", after_ms, until_ms, step_ms)
        # By the labels of `load_on` that a series has, and then by their values.
        self._series: dict[tuple[str, ...], dict[tuple[str | None, ...], list[_Points]]] = {}
        for series in found:
            names = tuple(name for name in source.load_on if name in series.labels)
            alike = self._series.setdefault(names, {})
            points = list(series.values), list(series.values.values())
            alike.setdefault(tuple(map(series.labels.get, names)), []).append(points)

    def mbps_at(self, labels: dict[str, str], time_ms: int) -> float | None:
        """Return the load for a probe with these labels, or None if there is no recent value.

        A load series matches if it agrees with the probe on each label of `load_on` that the series
        has. Raises UsageError if several match.
        """
        found = [
            points
            for names, alike in self._series.items()
            for points in alike.get(tuple(map(labels.get, names)), ())
        ]
        if len(found) > 1:
            wanted = {name: labels.get(name) for name in self._source.load_on}
            raise UsageError(
                f"{len(found)} series of {self._source.load!r} match {wanted}. "
                "Add them up with `sum by`, or name the labels that pair them in `load_on`."
            )
        times_ms, values = found[0] if found else ([], [])
        place = max(bisect_right(times_ms, time_ms) - 1, 0)
        if not times_ms or abs(time_ms - times_ms[place]) > _STALE_MS:
            return None
        return max(values[place], 0) * self._source.mbps_per_unit
