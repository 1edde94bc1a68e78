"""How promises stand now: which marks are no longer right, and what a slice can expect."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from slicewise.engine.view import Group, View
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


def groups_to_check(view: View, unsettled: Collection[str]) -> list[str]:
    """Those that the last turn touched, or that pass through a block that it touched."""
    if not (view.touched_blocks or view.touched_groups or unsettled):
        return []
    return [
        name
        for name, group in view.groups.items()
        if name in view.touched_groups
        or name in unsettled
        or not view.touched_blocks.isdisjoint(group.chain)
    ]


def wrong_marks(view: View, names: list[str]) -> dict[str, Marks]:
    learner, network = view.inventory.learner, view.for_the_learner()
    # A group from format 1 has no loads yet. It gets them when it is marked, even with nothing.
    found: dict[str, Marks] = {n: {} for n in names if "low_mbps" not in view.groups[n].stored}
    promises = [(n, made) for n in names if n not in found for made in view.groups[n].deciding]
    carried = [_doubtful_case(view.groups[name], made) for name, made in promises]
    for (name, made), case, now in zip(
        promises, carried, learner.assess(network, carried), strict=True
    ):
        needed = made.reliability
        if made.at_risk:
            needed = 1 - _MISSES_TO_RECOVER * (1 - needed)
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
    """None for a slice that is not active."""
    inventory = view.inventory
    carried = {
        number: Carried(
            inventory.chain_of(record["blocks"]), record["load_mbps"], record["latency_ms"]
        )
        for number, record in enumerate(records)
        if record["state"] == "active" and all(key in inventory.numbers for key in record["blocks"])
    }
    choices = inventory.learner.assess(view.for_the_learner(), list(carried.values()))
    by_number = dict(zip(carried, choices, strict=True))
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
