"""How promises stand now: which marks are no longer right, and what a slice can expect."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from slicewise.engine.state.calendar import period_of
from slicewise.engine.state.view import Group, View
from slicewise.learning.layout import BPS_PER_MBPS
from slicewise.learning.learner import Carried, Choice, Promise
from slicewise.store.records import Assessment, Marks, SliceRecord

# A promise falls at its reliability, but recovers only with this share of the misses that it
# allows. One that hovers at the edge would otherwise flap.
_MISSES_TO_RECOVER = 0.75
_NOISE = 1e-9
_LEAST_RISE = 0.02  # of the chain's latency


class Prospects(NamedTuple):
    p_meet: float | None
    predicted_ms: list[float]
    blocks_to_blame: list[str]


def groups_to_check(view: View, unsettled: Mapping[str, Group]) -> dict[str, Group]:
    """Those that the last turn touched, or that pass through a block that it touched."""
    groups = view.groups_through(view.touched_blocks) | dict(view.touched_groups)
    for name, group in unsettled.items():
        if name in (now := view.groups_on[group.chain[0]]):
            groups[name] = now[name]
    return groups


def needed_chance(reliability: float, at_risk: bool) -> float:
    return 1 - _MISSES_TO_RECOVER * (1 - reliability) if at_risk else reliability


def wrong_marks(view: View, groups: Mapping[str, Group]) -> dict[str, Marks]:
    learner, network = view.inventory.learner, view.for_the_learner()
    # A group from format 1 has no loads yet. It gets them when it is marked, even with nothing.
    found: dict[str, Marks] = {n: {} for n in groups if "low_mbps" not in groups[n].stored}
    promises = [(n, made) for n in groups if n not in found for made in groups[n].deciding]
    carried = [_doubtful_case(groups[name], made) for name, made in promises]
    for (name, made), case, now in zip(
        promises, carried, learner.assess(network, carried), strict=True
    ):
        needed = needed_chance(made.reliability, made.at_risk)
        if (now.p_meet >= needed) == made.at_risk:
            lowest_ms = learner.lowest_target_ms(network, made.chain, case.load_mbps, needed)
            if made.at_risk and made.latency_ms >= lowest_ms:
                found.setdefault(name, {})["recovers_from_ms"] = lowest_ms
            elif not made.at_risk and made.latency_ms < lowest_ms:
                found.setdefault(name, {})["falls_below_ms"] = lowest_ms
            if name in found:  # each slice has a chance of its own, so that is left out
                found[name]["assessment"] = assessment_of(now)
                del found[name]["assessment"]["p_meet"]
    return found


def _doubtful_case(group: Group, made: Promise) -> Carried:
    """The load at which a mark is least likely to change, so that none changes back and forth."""
    load_mbps = group.stored["high_mbps"] if made.at_risk else group.stored["low_mbps"]
    return Carried(made.chain, load_mbps, made.latency_ms)


def prospects_of(view: View, records: Sequence[SliceRecord]) -> list[Prospects | None]:
    """None for a slice that has ended. A booking is judged at the highest load of its period."""
    inventory, network = view.inventory, view.for_the_learner()
    carried, by_number = {}, {}
    for number, record in enumerate(records):
        if "ended_ms" in record or not all(key in inventory.numbers for key in record["blocks"]):
            continue
        chain = inventory.chain_of(record["blocks"])
        carried[number] = Carried(chain, record["load_mbps"], record["latency_ms"])
        if record["state"] == "booked" and view.calendar and not inventory.needs.own_load:
            period = period_of(record)
            peaks_mbps = [view.timelines[b].peak_bps(period) / BPS_PER_MBPS for b in chain]
            then = network.carrying(chain, peaks_mbps)
            [by_number[number]] = inventory.learner.assess(then, [carried.pop(number)])
    by_number.update(
        zip(carried, inventory.learner.assess(network, list(carried.values())), strict=True)
    )
    return [
        prospects_by(record, assessment_of(by_number[number])) if number in by_number else None
        for number, record in enumerate(records)
    ]


def assessment_of(choice: Choice) -> Assessment:
    return {
        "predicted_ms": choice.predicted_ms,
        "delivered_shares": list(choice.delivered_shares),
        "p_meet": choice.p_meet,
    }


def prospects_by(record: SliceRecord, now: Assessment) -> Prospects:
    hops_ms = list(map(_unless_the_same, now["predicted_ms"], record["predicted_ms"]))
    blamed = []
    if record.get("at_risk"):
        rises_ms = [
            now_ms - then for now_ms, then in zip(hops_ms, record["predicted_ms"], strict=True)
        ]
        enough_ms = max(max(rises_ms) / 2, _LEAST_RISE * sum(record["predicted_ms"]))
        enough_loss = (1 - record["promised"]) / 2
        hops = zip(record["blocks"], rises_ms, now["delivered_shares"], strict=True)
        blamed = [
            key for key, rise_ms, share in hops if rise_ms >= enough_ms or 1 - share >= enough_loss
        ]
    p_meet = _unless_the_same(now["p_meet"], record["p_meet"]) if "p_meet" in now else None
    return Prospects(p_meet, hops_ms, blamed)


def _unless_the_same(now: float, then: float) -> float:
    """Batches of other sizes round differently, and that is no news. Nor is having no guess."""
    is_same = math.isnan(now) or math.isclose(now, then, rel_tol=_NOISE, abs_tol=_NOISE**2)
    return float(then if is_same else now)
