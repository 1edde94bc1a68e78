"""Read a saved reply of Prometheus's `query` or `query_range`, in which each value is a latency.

Counters and histograms are refused.
"""

import itertools
import statistics
from collections.abc import Iterator, Sequence
from typing import Any

from slicewise.errors import UsageError
from slicewise.files.columns import LATENCY_UNITS, unit_factor
from slicewise.files.json_objects import Item, number_in
from slicewise.files.readings import BadRow, Reading, ReadOptions, Rows, parse_time_s

_Points = list[tuple[float | None, float | None]]


def recognises(sample: Sequence[Item], options: ReadOptions) -> bool:
    return any(
        isinstance(item, dict)
        and isinstance(item.get("data"), dict)
        and "resultType" in item["data"]
        for _, item in sample[:1]
    )


def read(sample: Sequence[Item], items: Iterator[Item], options: ReadOptions) -> Rows:
    for number, item in items:
        found = list(_series(item))
        successes = {
            _probe_of(labels): dict(points)
            for labels, points in found
            if labels.get("__name__") == "probe_success"
        }
        has_rtt = any(labels.get("phase") == "rtt" for labels, _ in found)
        for labels, points in found:
            name = labels.get("__name__", "")
            if name == "probe_success" or (
                has_rtt and labels.get("phase") != "rtt" and name.startswith("probe_")
            ):
                continue
            if name.endswith(("_bucket", "_count", "_sum", "_total")) or "le" in labels:
                raise UsageError(
                    f"{name or 'A series'} counts up over time. Use `slicewise collect`."
                )
            if (factor := unit_factor(options.latency_unit or name, LATENCY_UNITS)) is None:
                raise UsageError(f"The series {name!r} gives no clear unit. Pass --latency-unit.")
            series = " ".join(f"{label}={value}" for label, value in sorted(labels.items()))
            succeeded = successes.get(_probe_of(labels), {})
            for time_s, value in _without_repeats(points, options):
                if value is None:
                    yield BadRow(number, "a value is not a number")
                    continue
                is_lost = _means_a_loss(value, options) or succeeded.get(time_s) == 0
                latency_ms = None if is_lost else float(f"{value * factor:.15g}")
                yield Reading(
                    number,
                    latency_ms,
                    None,
                    time_s,
                    labels.get("domain"),
                    labels.get("block"),
                    series,
                )


def _series(item: Any) -> Iterator[tuple[dict[str, str], _Points]]:
    try:
        for series in item["data"]["result"]:
            pairs = series["values"] if "values" in series else [series["value"]]
            labels = {label: str(value) for label, value in series["metric"].items()}
            yield labels, [(parse_time_s(str(time)), number_in(value)) for time, value in pairs]
    except (TypeError, KeyError, ValueError, AttributeError):
        raise UsageError("It is no Prometheus reply with series of values.") from None


def _probe_of(labels: dict[str, str]) -> frozenset[tuple[str, str]]:
    """Return the labels that identify a probe, which all of that probe's metrics share."""
    return frozenset(pair for pair in labels.items() if pair[0] not in ("__name__", "phase"))


def _means_a_loss(value: float | None, options: ReadOptions) -> bool:
    return value == 0 or value in (options.lost_value or ())  # blackbox_exporter gives 0


def _without_repeats(points: _Points, options: ReadOptions) -> _Points:
    """Drop the points that only repeat a sample.

    `query_range` repeats a sample at every step until the next scrape. So the shortest runs of
    equal values are taken as one sample each, and longer runs as several samples that happen to be
    equal. The first and last runs may be cut short, so they count towards the length of a sample
    only if nothing but losses lies between them. One long outage would otherwise be one sample.
    """
    runs = [list(run) for _, run in itertools.groupby(points, key=lambda point: point[1])]
    has_only_losses_inside = all(_means_a_loss(run[0][1], options) for run in runs[1:-1])
    lengths = [len(run) for run in (runs if has_only_losses_inside else runs[1:-1])] or [1]
    shortest = min(lengths)
    has_repeats = shortest > 1 or max(lengths) == 2
    typical = statistics.mean(n for n in lengths if n <= shortest + 1) if has_repeats else 1
    kept = [
        run[len(run) * n // count]
        for run in runs
        for count in [max(round(len(run) / typical), 1)]
        for n in range(count)
    ]
    if len(kept) < len(points):
        options.on_note("Points that only repeat the one before were left out.")
    return kept
