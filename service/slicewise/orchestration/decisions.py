"""Decide a batch of slice requests from a view, as if they had come one after another."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from slicewise.errors import SlicewiseError
from slicewise.learning.arrays import Floats, Rng
from slicewise.learning.layout import BPS_PER_MBPS, to_bps
from slicewise.learning.learner import (
    Choice,
    Demand,
    NetworkState,
    NoPromise,
    Promise,
    rounded_reliability,
)
from slicewise.orchestration import refusals
from slicewise.orchestration.plan import Plan
from slicewise.orchestration.view import View
from slicewise.schemas import SliceRequest
from slicewise.store.records import SliceRecord

Decision = SliceRecord | SlicewiseError

_NUMBERS_PER_CALL = 200_000  # bounds the arrays of one call to the learner


@dataclass
class Stream:
    """What one worker carries from each decision to the next."""

    rng: Rng
    memory: dict[str, Floats] = field(default_factory=dict)


def decide_all(view: View, requests: Sequence[SliceRequest], stream: Stream) -> list[Decision]:
    decider = _Decider(view, stream)
    per_call = max(1, _NUMBERS_PER_CALL // view.plan.decision_size)
    if view.plan.learner.needs(
        view.plan.layout
    ).guard:  # then each slice changes the next one's answer
        per_call = 1
    decisions: list[Decision] = []
    while len(decisions) < len(requests):
        decisions += decider.decide_some(requests[len(decisions) :][:per_call])
    return decisions


class _Decider:
    def __init__(self, view: View, stream: Stream) -> None:
        self._plan, self._stream = view.plan, stream
        self._step = view.meta["slice_reports"] / len(view.plan.network.domains)
        self._states = [record.state for record in view.records]
        self._reserved_bps = [usage["reserved_bps"] for usage in view.usage]
        self._promises = {(p.chain, p.reliability, p.at_risk): p for p in view.promises}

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
            reserved_mbps, promises = reserved_bps / BPS_PER_MBPS, list(self._promises.values())
            network = NetworkState(
                plan.layout, self._states, reserved_mbps, promises, self._step, self._stream.memory
            )
            demands = [_demand(requests[i]) for i in asked]
            found = plan.learner.decide(network, demands, allowed[asked], self._stream.rng)
            answers = dict(zip(asked, found, strict=True))

        decisions: list[Decision] = []
        for i, request in enumerate(requests):
            answer = answers.get(i)
            if answer is None:
                decisions.append(refusals.no_room(plan, request, room_bps))
            elif isinstance(answer, NoPromise):
                decisions.append(refusals.no_promise(plan, request, answer))
            elif self._reserve(answer, loads_bps[i]):
                decisions.append(record := _record(plan, request, answer, loads_bps[i]))
                if "promised" in record:
                    self._note(Promise(answer.chain, record["promised"], request.latency_ms))
            else:
                break
        return decisions

    def _note(self, promise: Promise) -> None:
        group = (promise.chain, promise.reliability, False)
        self._promises[group] = min(promise, self._promises.get(group, promise))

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
        "predicted_ms": choice.predicted_ms,
        "expected_reward": choice.expected_reward,
        "p_meet": choice.p_meet,
        "cost": sum([plan.costs[block] for block in choice.chain]),
        "load_bps": load_bps,
    }
    if request.reliability is not None:
        record["reliability"] = request.reliability
        record["promised"] = rounded_reliability(request.reliability)
    if request.ttl_s is not None:
        record["ttl_s"] = request.ttl_s
    return record
