"""Decide a batch of slice requests from a view, as if they had come one after another."""

import math
from collections.abc import Sequence

import numpy as np

from slicewise.errors import SlicewiseError
from slicewise.learning.arrays import Floats, Rng
from slicewise.learning.layout import BPS_PER_MBPS, to_bps
from slicewise.learning.learner import Choice, Demand, NoPromise, Situation
from slicewise.orchestration.plan import Plan
from slicewise.orchestration.view import View
from slicewise.schemas import SliceRequest
from slicewise.schemas.base import split_block_key
from slicewise.store.records import UNKNOWN_MS, SliceRecord

Decision = SliceRecord | SlicewiseError

_NUMBERS_PER_CALL = 200_000  # bounds the arrays of one call to the learner


def decide_all(view: View, requests: Sequence[SliceRequest], rng: Rng) -> list[Decision]:
    decider = _Decider(view, rng)
    per_call = max(1, _NUMBERS_PER_CALL // view.plan.decision_size)
    decisions: list[Decision] = []
    while len(decisions) < len(requests):
        decisions += decider.decide_some(requests[len(decisions) :][:per_call])
    return decisions


class _Decider:
    def __init__(self, view: View, rng: Rng) -> None:
        self._plan, self._rng = view.plan, rng
        self._states = [record.state for record in view.records]
        self._reserved_bps = [usage["reserved_bps"] for usage in view.usage]

    def decide_some(self, requests: Sequence[SliceRequest]) -> list[Decision]:
        """Decide at least one request, stopping where an earlier one has taken the room."""
        plan, reserved_bps = self._plan, np.array(self._reserved_bps, dtype=float)
        room_bps = np.where(plan.enabled, plan.capacities_bps - reserved_bps, -1)
        loads_bps = [to_bps(request.load_mbps) for request in requests]
        allowed = room_bps >= np.array(loads_bps)[:, None]
        possible = np.logical_and.reduce(plan.layout.domains_with(allowed), axis=1).tolist()
        asked = [
            i
            for i, request in enumerate(requests)
            if possible[i] and request.load_mbps <= plan.network.max_load_mbps
        ]
        answers = {}
        if asked:
            situation = Situation(plan.layout, self._states, reserved_bps / BPS_PER_MBPS)
            demands = [_demand(requests[i]) for i in asked]
            found = plan.learner.decide(situation, demands, allowed[asked], self._rng)
            answers = dict(zip(asked, found, strict=True))

        decisions: list[Decision] = []
        for i, request in enumerate(requests):
            answer = answers.get(i)
            if answer is None:
                decisions.append(_no_room(plan, request, room_bps))
            elif isinstance(answer, NoPromise):
                decisions.append(_no_promise(plan, request, answer))
            elif self._reserve(answer, loads_bps[i]):
                decisions.append(_record(plan, request, answer, loads_bps[i]))
            else:
                break
        return decisions

    def _reserve(self, choice: Choice, load_bps: int) -> bool:
        reserved_bps, capacities_bps = self._reserved_bps, self._plan.capacities_bps
        if any(reserved_bps[block] + load_bps > capacities_bps[block] for block in choice.chain):
            return False
        for block in choice.chain:
            reserved_bps[block] += load_bps
        return True


def _demand(request: SliceRequest) -> Demand:
    return Demand(request.load_mbps, request.latency_ms, request.reliability)


def _record(plan: Plan, request: SliceRequest, choice: Choice, load_bps: int) -> SliceRecord:
    record: SliceRecord = {
        "load_mbps": request.load_mbps,
        "latency_ms": request.latency_ms,
        "blocks": [plan.keys[block] for block in choice.chain],
        "predicted_ms": [ms if math.isfinite(ms) else UNKNOWN_MS for ms in choice.predicted_ms],
        "expected_reward": choice.expected_reward,
        "p_meet": choice.p_meet,
        "cost": sum([plan.costs[block] for block in choice.chain]),
        "load_bps": load_bps,
    }
    if request.reliability is not None:
        record["reliability"] = request.reliability
    if request.ttl_s is not None:
        record["ttl_s"] = request.ttl_s
    return record


def _no_room(plan: Plan, request: SliceRequest, room_bps: Floats) -> SlicewiseError:
    if request.load_mbps > plan.network.max_load_mbps:
        return SlicewiseError(
            "invalid_request",
            f"load_mbps: {request.load_mbps:.12g} is above this network's max_load_mbps, "
            f"{plan.network.max_load_mbps:.12g}.",
        )
    largest_bps = np.maximum.reduceat(room_bps, plan.layout.domain_starts)
    domain = plan.network.domains[int(largest_bps.argmin())].name
    room_mbps = float(largest_bps.min()) / BPS_PER_MBPS
    if room_mbps < 0:
        detail = f"Every block in domain {domain!r} is disabled. Enable one."
    else:
        detail = (
            f"No block in domain {domain!r} has room for {request.load_mbps:.12g} Mbps; the most "
            f"is {room_mbps:.12g}. Ask for less, release a slice, or add capacity."
        )
    return SlicewiseError("no_capacity", detail, domain=domain, room_mbps=max(room_mbps, 0))


def _no_promise(plan: Plan, request: SliceRequest, refusal: NoPromise) -> SlicewiseError:
    sentences = [
        f"No chain meets {request.latency_ms:.12g} ms with reliability {request.reliability}; "
        f"the best has a chance of {math.floor(refusal.best_p_meet * 1e4) / 1e4:g}."
    ]
    lowest_ms = refusal.lowest_latency_ms and _round_up(refusal.lowest_latency_ms)
    if lowest_ms:
        sentences.append(f"The lowest latency that could be promised is {lowest_ms:g} ms.")
    lacking = [plan.keys[block] for block in refusal.blocks_lacking_evidence]
    if lacking:
        more = f" and {len(lacking) - 8} more" if len(lacking) > 8 else ""
        sentences.append(
            f"More reports are needed from {', '.join(lacking[:8])}{more}: "
            "send probes, or place slices without a reliability."
        )
    if not lowest_ms and not lacking:
        sentences.append("Too many probes are lost for any target. Ask for a lower reliability.")
    return SlicewiseError(
        "cannot_promise",
        " ".join(sentences),
        best_p_meet=refusal.best_p_meet,
        lowest_latency_ms=lowest_ms,
        blocks_lacking_evidence=[
            dict(zip(("domain", "block"), split_block_key(key), strict=True)) for key in lacking
        ],
    )


def _round_up(value: float) -> float:
    """To four digits, and upward, so that asking for the figure shown succeeds."""
    step = 10 ** (math.floor(math.log10(value)) - 3)
    return float(f"{math.ceil(value * (1 + 1e-6) / step) * step:.4g}")
