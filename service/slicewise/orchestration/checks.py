"""Check that a network's reservations, indexes and slices agree. It may be under traffic."""

from collections import Counter

from slicewise.engine import Engine, Reader, View
from slicewise.learning.layout import BPS_PER_MBPS
from slicewise.schemas.checks import Check

_INDEXES = ("starts", "active", "expiries", "ended", "promises")
_SHOWN = 100
_ATTEMPTS = 3


async def check(engine: Engine, network: str) -> Check:
    """Damage stays, so a problem counts only if it is still there at another look."""
    count, problems = await engine.read(network, _look)
    for _ in range(_ATTEMPTS - 1):
        if problems:
            count, problems = await engine.read(network, _look)
    return Check(slices=count, problem_count=len(problems), problems=problems[:_SHOWN])


async def _look(view: View, reader: Reader) -> tuple[int, list[str]]:
    """Totals are compared as of one event, and each index entry as of the moment it is read."""
    usage, meta = await reader.usage(), reader.latest
    problems, seen, active_count = [], set(), 0
    carried: Counter[str] = Counter()
    carried_bps: Counter[str] = Counter()
    async for record, missing_from in reader.inspect_slices(meta["events"]):
        if record["id"] in seen:
            continue
        seen.add(record["id"])
        problems += [f"Slice {record['id']!r} is not in the index `{i}`." for i in missing_from]
        was_active = record["state"] == "active" or record.get("ended_event", 0) > meta["events"]
        if was_active and record["serial"] <= meta["serial"]:
            active_count += 1
            for key in record["blocks"]:
                carried[key] += 1
                carried_bps[key] += record["load_bps"]

    for index in _INDEXES:
        strays = sorted(await reader.strays(index))
        problems += [f"The index `{index}` has a stray entry for {name!r}." for name in strays]
    if active_count != meta["active"]:
        problems.append(f"It counts {meta['active']} active slices, and holds {active_count}.")
    problems += [
        f"Slices pass through {key}, which is no block." for key in sorted(carried.keys() - usage)
    ]
    for key, block in sorted(usage.items()):
        reserved_bps = block["reserved_bps"]
        if (block["slices"], reserved_bps) != (carried[key], carried_bps[key]):
            problems.append(
                f"Block {key} reserves {_mbps(reserved_bps)} for {block['slices']} slices, and "
                f"carries {carried[key]} with {_mbps(carried_bps[key])}."
            )
        if reserved_bps > block["capacity_bps"]:
            problems.append(f"Block {key} is overbooked, with {_mbps(reserved_bps)}.")
    return len(seen), problems


def _mbps(load_bps: int) -> str:
    return f"{load_bps / BPS_PER_MBPS:.12g} Mbps"
