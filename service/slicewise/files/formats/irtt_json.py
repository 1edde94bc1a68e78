"""Read the JSON of `irtt client -o FILE`, which holds every round trip of a run."""

from collections.abc import Iterator, Sequence
from typing import Any

from slicewise.errors import UsageError
from slicewise.files.json_objects import Item, number_in
from slicewise.files.readings import BadRow, Reading, ReadOptions, Rows, parse_time_s


def recognises(sample: Sequence[Item], options: ReadOptions) -> bool:
    return any(isinstance(item, dict) and "round_trips" in item for _, item in sample[:1])


def read(sample: Sequence[Item], items: Iterator[Item], options: ReadOptions) -> Rows:
    for _, item in items:
        if not (isinstance(item, dict) and isinstance(trips := item.get("round_trips"), list)):
            raise UsageError("An irtt result has no list of `round_trips`.")
        for number, trip in enumerate(trips, start=1):
            yield _reading(number, trip)


def _reading(number: int, trip: Any) -> Reading | BadRow:
    time_s = None
    match trip:
        case {"timestamps": {"client": {"send": {"wall": wall_ns}}}}:
            time_s = parse_time_s(str(wall_ns))
    match trip:
        case {"lost": True | "true" | "true_up" | "true_down"}:
            return Reading(number, None, time_s=time_s)
        case {"delay": {"rtt": given}} if (rtt_ns := number_in(given)) is not None:
            return Reading(number, rtt_ns / 1e6, time_s=time_s)
    return BadRow(number, "this round trip has no `rtt`, and is not lost")
