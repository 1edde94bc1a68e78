"""Read `iperf3 --json`: a TCP sender's round trip in each interval, at that interval's rate."""

from collections.abc import Iterator, Sequence
from typing import Any

from slicewise.errors import UsageError
from slicewise.files.json_objects import Item, number_in
from slicewise.files.readings import AVERAGES, BadRow, Reading, ReadOptions, Rows, parse_time_s


def recognises(sample: Sequence[Item], options: ReadOptions) -> bool:
    return any(
        isinstance(item, dict) and {"start", "intervals"} <= item.keys() for _, item in sample[:1]
    )


def read(sample: Sequence[Item], items: Iterator[Item], options: ReadOptions) -> Rows:
    options.on_note(AVERAGES)  # TCP smooths its round trip
    has_one = False
    for number, item in items:
        match item:
            case {"intervals": list(intervals), "start": {"timestamp": {"timesecs": started}}}:
                for interval in intervals:
                    for reading in _readings(number, interval, number_in(started) or 0):
                        has_one = True
                        yield reading
            case _:
                yield BadRow(number, "it is no iperf3 result with a start time")
    if not has_one:
        raise UsageError("No interval has an `rtt`. iperf3 gives one only for TCP, on the sender.")


def _readings(number: int, interval: Any, started_s: float) -> Iterator[Reading]:
    match interval:
        case {"sum": {"omitted": True}}:
            pass
        case {"streams": list(streams), "sum": {"bits_per_second": rate, "end": end}}:
            load_bps, time_s = number_in(rate), parse_time_s(str(started_s + (number_in(end) or 0)))
            for stream in streams:
                if (
                    isinstance(stream, dict)
                    and not stream.get("omitted")
                    and (rtt_us := number_in(stream.get("rtt")))
                ):
                    yield Reading(number, rtt_us / 1000, load_bps and load_bps / 1e6, time_s)
