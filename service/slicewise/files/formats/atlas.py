"""Read RIPE Atlas ping results. Each holds a few packets, and a lost packet has no `rtt`."""

from collections.abc import Iterator, Sequence

from slicewise.files.json_objects import Item, number_in
from slicewise.files.readings import BadRow, Reading, ReadOptions, Rows, parse_time_s


def recognises(sample: Sequence[Item], options: ReadOptions) -> bool:
    return any(
        isinstance(item, dict) and {"prb_id", "result"} <= item.keys() for _, item in sample[:3]
    )


def read(sample: Sequence[Item], items: Iterator[Item], options: ReadOptions) -> Rows:
    for number, item in items:
        if not (
            isinstance(item, dict)
            and isinstance(item.get("result"), list)
            and item.get("type", "ping") == "ping"
        ):
            yield BadRow(number, "it is no ping result")
            continue
        series = f"prb_id={item.get('prb_id')} msm_id={item.get('msm_id')}"
        lost = Reading(number, None, time_s=parse_time_s(str(item.get("timestamp"))), series=series)
        for packet in item["result"]:
            match packet:
                case {"dup": _} | {"late": _}:
                    pass
                case {"rtt": rtt} if (latency_ms := number_in(rtt)) is not None:
                    yield lost._replace(latency_ms=latency_ms)
                case {"x": _} | {"error": _}:
                    yield lost
                case _:
                    yield BadRow(number, "a packet has neither a time nor a loss")
