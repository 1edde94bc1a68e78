"""Check that a network's reservations, indexes and slices agree, even while it is in use."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from slicewise.engine import EMPTY, Engine, Period, Reader, Span, View, blocks_of, span_of
from slicewise.learning.layout import BPS_PER_MBPS
from slicewise.orchestration.presenting import state_at
from slicewise.schemas.checks import Check
from slicewise.schemas.slices import LIVE_STATES

_INDEXES = ("starts", "booked", "active", "expiries", "ended", "promises", "tenant_slices")
_TENANT_TOTALS = ("slices", "active_bps", "booked_bps")
_SHOWN = 100
_ATTEMPTS = 3


async def check(engine: Engine, network: str) -> Check:
    """Check a network, and return the problems that were found.

    Concurrent changes can look like problems, whereas real damage persists. So a pass that finds
    problems is repeated, and only the last pass counts.
    """
    count, problems = await engine.read(network, _look)
    for _ in range(_ATTEMPTS - 1):
        if problems:
            count, problems = await engine.read(network, _look)
    return Check(slices=count, problem_count=len(problems), problems=problems[:_SHOWN])


async def _look(view: View, reader: Reader) -> tuple[int, list[str]]:
    """Make one pass over a network, and return the number of slices and the problems.

    Totals are compared as of one event, and each index entry as of the moment when it is read.
    """
    (usage, tenants), meta = await reader.usage(), reader.latest
    held: dict[str, Counter[str]] = defaultdict(Counter)
    problems, seen, counts = [], set(), Counter[str]()
    carried: dict[str, dict[str, list[Span]]] = defaultdict(lambda: {"active": [], "booked": []})
    async for record, missing_from in reader.inspect_slices(meta["events"]):
        if record["id"] in seen:
            continue
        seen.add(record["id"])
        problems += [f"Slice {record['id']!r} is not in the index `{i}`." for i in missing_from]
        state = state_at(record, meta["events"])
        if state in LIVE_STATES and record["serial"] <= meta["serial"]:
            counts[state] += 1
            if "tenant" in record:
                held[record["tenant"]].update({"slices": 1, f"{state}_bps": record["load_bps"]})
            for key in blocks_of(record):
                carried[key][state].append(span_of(record | {"state": state}))

    for index in _INDEXES:
        strays = sorted(await reader.strays(index))
        problems += [f"The index `{index}` has a stray entry for {name!r}." for name in strays]
    for state, counted in (("active", meta["active"]), ("booked", meta["booked"])):
        if counts[state] != counted:
            problems.append(f"It counts {counted} {state} slices, and holds {counts[state]}.")
    problems += [
        f"Slices pass through {key}, which is no block." for key in sorted(carried.keys() - usage)
    ]
    for name in sorted(held.keys() | tenants.keys()):
        stored: Mapping[str, object] = tenants.get(name, {})
        if any(stored.get(total, 0) != held[name][total] for total in _TENANT_TOTALS):
            problems.append(f"The totals of tenant {name!r} are not those of its slices.")
    for key, block in sorted(usage.items()):
        totals = {
            "active": ("reserves", block["slices"], block["reserved_bps"]),
            "booked": ("books", block.get("bookings", 0), block.get("booked_bps", 0)),
        }
        for kind, (verb, count, total_bps) in totals.items():
            spans = carried[key][kind]
            if (count, total_bps) != (len(spans), carried_bps := sum(s.load_bps for s in spans)):
                problems.append(
                    f"Block {key} {verb} {_mbps(total_bps)} for {count} slices, and "
                    f"carries {len(spans)} with {_mbps(carried_bps)}."
                )
        peak_bps = block["reserved_bps"]
        if booked := carried[key]["booked"]:
            peak_bps = EMPTY.with_spans(carried[key]["active"] + booked).peak_bps(Period(0))
        if peak_bps > block["capacity_bps"]:
            problems.append(f"Block {key} is overbooked, with {_mbps(peak_bps)}.")
    return len(seen), problems


def _mbps(load_bps: int) -> str:
    return f"{load_bps / BPS_PER_MBPS:.12g} Mbps"
