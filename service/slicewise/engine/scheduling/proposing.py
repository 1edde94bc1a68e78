"""The last stage: build the record that a slice should get, and note it in the turn's draft."""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.causes import cause_of
from slicewise.engine.scheduling.changes import Allocation, Refused
from slicewise.engine.scheduling.filtering import Filtered
from slicewise.engine.state.allocations import Reservation, allocation_of, assessment_of
from slicewise.learning.learner import Choice
from slicewise.learning.promises.routes import Route, blocks_on
from slicewise.schemas.slices import MoveReason
from slicewise.store.records.slices import OnChains, SliceRecord, chains_of

_ASSESSED_TERMS = ("load_mbps", "latency_ms", "starts_ms")


class Plan(NamedTuple):
    """The route that a slice should take, what it can expect there, and why it would move."""

    route: Route
    choice: Choice
    reason: MoveReason = "changed"


Attempt = Callable[[Case], Plan | Refused]
Planner = Callable[[Case], Plan | Refused | None]


def propose(case: Case, plan: Plan) -> Allocation:
    """Build the record that a plan gives a slice, and note its reservation in the draft.

    Nothing is stored until the turn is committed.
    """
    draft, inventory, (route, choice, reason) = case.draft, case.inventory, plan
    record, blocks = allocation_of(case.terms, inventory), blocks_on(route)
    record["id"], record["cost"] = case.change.id, inventory.cost_of(blocks)
    record["blocks"] = inventory.keys_of(route[0])
    if len(route) > 1:
        record["backup"] = inventory.keys_of(route[1])
    record["predicted_ms"], record["p_meet"] = choice.predicted_ms, choice.p_meet
    record["expected_reward"] = choice.expected_reward
    if not choice.is_exact:
        record["inexact"] = True
    if "promised" in record:
        if choice.p_meet < record["promised"]:
            record["at_risk"] = True
        if any(inventory.learner.is_unproven(draft.view.states[block]) for block in blocks):
            record["unproven"] = True
    if draft.view.calendar:
        record["created_ms"] = draft.now_ms  # so the store and the calendar agree on its end
    record.update(case.change.origin or {})
    if case.terms.protection == "on_demand" and "promised" in record:
        record["home_cost"] = _lowest_cost(case)  # it may start in a burst, on a dearer route
    if case.record:
        _carry_over(case, plan, case.record, record)
    cause = cause_of(case, reason, route)
    draft.replace(Reservation.of(record, route, case.period), case.own_room)
    return Allocation(record, reason if case.record else None, cause)


def _lowest_cost(case: Case) -> float:
    """Return the cost of the cheapest chain that `where`, `area` and links allow."""
    layout = case.inventory.layout
    costs = np.where(Filtered(case).in_place, layout.costs, np.inf)
    return case.inventory.cost_of(layout.lowest_chains(costs).tolist())


def _carry_over(case: Case, plan: Plan, held: SliceRecord, record: SliceRecord) -> None:
    """Copy into a slice's new record the fields that must outlive a change.

    The store itself carries over the slice's SLA account.
    """
    stays = bool(case.held and plan.route == case.held.route)
    if "displaced" in held:
        record["displaced"] = held["displaced"]
    if case.avoids and not stays:
        record["avoids"] = case.avoids
    if "tenant" in held:
        record["tenant"] = held["tenant"]
    if stays:  # a block with no guess yet keeps the figure that it had
        hops_ms = zip(record["predicted_ms"], held["predicted_ms"], strict=True)
        record["predicted_ms"] = [then if math.isnan(now) else now for now, then in hops_ms]
    if stays and "inexact" in held:
        record["inexact"] = True
    if held["state"] == "booked" and not case.terms.starts_at:
        record["starts_ms"] = case.draft.view.now_ms
    if case.before and ("first_terms" in held or case.terms != case.before):
        first_terms = held.get("first_terms")
        record["first_terms"] = first_terms or case.before.model_dump_json(exclude_defaults=True)
    if stays and all(held.get(name) == record.get(name) for name in _ASSESSED_TERMS):
        # Keep the first forecast, so that readers still see what has got worse since placement.
        record["assessment"] = assessment_of(plan.choice) | {"predicted_ms": record["predicted_ms"]}
        record["p_meet"], record["predicted_ms"] = held["p_meet"], held["predicted_ms"]
        record["expected_reward"] = held["expected_reward"]
    _remember_home(case, plan, held, record)


def _remember_home(case: Case, plan: Plan, held: SliceRecord, record: SliceRecord) -> None:
    """Record the route that a slice was forced off, and its cost, so that it can return.

    The home is forgotten when the slice arrives there, changes its protection, or is moved by its
    caller without being forced.
    """
    assert case.held
    stays, is_steered = plan.route == case.held.route, case.change.aim == "steer"
    is_drained = (
        case.change.aim == "leave" and not case.inventory.enabled[[*case.held.blocks]].all()
    )
    is_forced = case.terms.movable and (case.is_fleeing or is_drained or plan.reason == "preempted")
    if is_forced or plan.reason == "at_risk" or ("home_cost" in held and (is_steered or stays)):
        record.setdefault("home_cost", held.get("home_cost", held["cost"]))
    home = held.get("home") if is_forced or is_steered or stays else None
    if is_forced and not home:
        home = cast(OnChains, dict(zip(("blocks", "backup"), chains_of(held), strict=False)))
    has_arrived = home and set(case.inventory.route_of(home) or ()) == set(plan.route)
    suits_it = held.get("protection") == case.terms.protection
    if home and suits_it and plan.reason != "returned" and not has_arrived:
        record["home"] = home
