"""Decide what becomes of a slice that exists: it keeps its chain, takes another, or is refused."""

import math

import numpy as np

from slicewise.engine.monitoring.risk import assessment_of
from slicewise.engine.scheduling.batch import Batch
from slicewise.engine.scheduling.changes import (
    Allocation,
    CannotPromise,
    Change,
    Decision,
    NoOtherChain,
    NoRoom,
    NoRoute,
    Refusal,
    Stay,
    terms_of,
)
from slicewise.engine.scheduling.explaining import fill_in
from slicewise.engine.scheduling.placement import Placement
from slicewise.learning.arrays import Floats
from slicewise.learning.layout import BPS_PER_MBPS
from slicewise.learning.learner import Choice, NoPromise, rounded_reliability
from slicewise.learning.promises import steering
from slicewise.schemas.base import split_block_key
from slicewise.schemas.slices import MoveReason, SliceTerms
from slicewise.store.records import SliceRecord

_NO_WORSE = 0.01  # chances this close differ only by sampling


def decide_replacement(
    batch: Batch, change: Change, held: SliceRecord, terms: SliceTerms
) -> Decision:
    if not all(key in batch.inventory.numbers for key in held["blocks"]):
        return NoOtherChain()  # it has moved or ended since it was read, as the store will say
    if change.aim == "keep" and terms == terms_of(held):
        return Stay()
    slice_ = _Slice(batch, held, terms)
    if (invalid := slice_.placement.invalid(terms_of(held))) is not None:
        return invalid
    reason: MoveReason = "changed" if change.aim == "keep" else "requested"
    answer: Choice | Refusal
    if change.aim == "steer":
        return slice_.take(*move) if (move := slice_.steer()) else Stay()
    answer = slice_.elsewhere() if change.aim == "leave" else slice_.on_its_chain()
    is_tied = change.aim == "keep" and (isinstance(answer, Choice) or not terms.movable)
    if change.aim == "keep" and not is_tied:
        other = slice_.best_other(terms.reliability)
        # If its own chain is in the wrong place, what the others lack says more.
        if isinstance(other, Choice) or isinstance(answer, NoRoute):
            answer = other
        elif isinstance(answer, CannotPromise) and isinstance(other, CannotPromise):
            answer = _nearest([answer, other])
    if change.grounds:
        fill_in(change.grounds, slice_.placement, answer, is_tied)
    return slice_.take(answer, reason) if isinstance(answer, Choice) else answer


def _nearest(refusals: list[CannotPromise]) -> CannotPromise:
    """One refusal for several searches, each over some of the chains."""
    reasons, best = (
        [each.reason for each in refusals],
        max(refusals, key=lambda r: r.reason.best_p_meet),
    )
    return best._replace(
        reason=best.reason._replace(
            lowest_latency_ms=min(
                filter(None, (r.lowest_latency_ms for r in reasons)), default=None
            ),
            protects_promises=any(reason.protects_promises for reason in reasons),
            is_exact=all(reason.is_exact for reason in reasons),
        ),
        misfits=list(dict.fromkeys(key for each in refusals for key in each.misfits)),
    )


class _Slice:
    """A slice as it is held, and the terms that it should meet."""

    def __init__(self, batch: Batch, held: SliceRecord, terms: SliceTerms) -> None:
        self._batch, self._held, self._terms = batch, held, terms
        self.placement = Placement(batch, held["id"], terms, held)
        assert self.placement.held
        self._chain, self._held_period = self.placement.held.chain, self.placement.held.period
        self._grows = terms.load_mbps > held["load_mbps"]

    def on_its_chain(self) -> Choice | Refusal:
        """Terms that ask for no more are always granted, even while its promise is at risk."""
        placement, terms, before = self.placement, self._terms, terms_of(self._held)
        inventory, chain, period = self._batch.inventory, list(self._chain), placement.period
        is_elsewhere = (terms.where, terms.area) != (before.where, before.area)
        if is_elsewhere and not placement.lies_in_place(self._chain):
            return placement.no_route(self._chain)
        others_bps = placement.peaks_bps(chain, period)
        is_earlier = period.start_ms < self._held_period.start_ms
        takes_more = self._grows or is_earlier or period.end_ms > self._held_period.end_ms
        if refusal := takes_more and self._refuse_more(others_bps):
            return refusal

        [now] = placement.assess([self._chain])
        hops_ms = zip(now.predicted_ms, self._held["predicted_ms"], strict=True)
        now = now._replace(predicted_ms=[then if math.isnan(ms) else ms for ms, then in hops_ms])
        is_busier = (
            not inventory.needs.own_load
            and (others_bps > placement.peaks_bps(chain, self._held_period)).any()
        )
        if terms.reliability is None or not (is_busier or self._asks_for_more(terms.reliability)):
            return now
        states = self._batch.view.states
        if misfits := [inventory.keys[b] for b in chain if inventory.learner.is_misfit(states[b])]:
            return CannotPromise(NoPromise(0, None), inventory.keys, misfits)
        reliability = rounded_reliability(terms.reliability)
        if now.p_meet >= reliability:
            return now
        network = self._batch.network(others_bps + placement.load_bps)
        lowest_ms = inventory.learner.lowest_target_ms(
            network, self._chain, terms.load_mbps, reliability
        )
        lowest = lowest_ms if lowest_ms < math.inf else None
        return CannotPromise(NoPromise(now.p_meet, lowest), inventory.keys)

    def _asks_for_more(self, reliability: float) -> bool:
        held, tighter = self._held, self._terms.latency_ms < self._held["latency_ms"]
        return self._grows or tighter or reliability > held.get("reliability", 0)

    def _refuse_more(self, others_bps: Floats) -> Refusal | None:
        """A disabled block lets a slice stay for longer, but not grow."""
        inventory, placement = self._batch.inventory, self.placement
        room_bps = inventory.capacities_bps - others_bps
        if self._grows:
            room_bps = np.where(
                inventory.enabled, room_bps, room_bps.clip(max=self._held["load_bps"])
            )
        tightest = min(self._chain, key=room_bps.item)
        if room_bps[tightest] < placement.load_bps:
            domain, block = split_block_key(inventory.keys[tightest])
            most_mbps = room_bps.item(tightest) / BPS_PER_MBPS
            return NoRoom(domain, most_mbps, block, is_planned=placement.is_planned)
        if placement.harms(self._chain):
            return CannotPromise(NoPromise(0, None, protects_promises=True), inventory.keys)
        return None

    def best_other(self, reliability: float | None, at_best: bool = False) -> Choice | Refusal:
        """Every other chain lacks one of this one's blocks, so leave each out in turn."""
        batch, placement, layout = self._batch, self.placement, self._batch.inventory.layout
        is_whole = len(self._chain) == len(layout.domains)
        if not (is_whole and placement.on_routes[list(self._chain)].all()):
            return placement.choose(reliability, at_best)
        with_rivals = [b for b in self._chain if layout.domain_sizes[layout.domain_of[b]] > 1]
        answers = [placement.choose(reliability, at_best, without_block=b) for b in with_rivals]

        def rank(choice: Choice) -> tuple[float, ...]:
            if reliability is None:
                return (-choice.expected_reward,)
            holds = choice.p_meet >= reliability
            return not holds, batch.cost_of(choice.chain) * holds, -choice.p_meet

        if choices := [answer for answer in answers if isinstance(answer, Choice)]:
            reasons = [a.reason for a in answers if isinstance(a, CannotPromise)]
            searches: list[Choice | NoPromise] = [*choices, *reasons]
            return min(choices, key=rank)._replace(is_exact=all(s.is_exact for s in searches))
        refusals = [answer for answer in answers if isinstance(answer, CannotPromise)]
        return _nearest(refusals) if refusals else NoOtherChain()

    def elsewhere(self) -> Choice | Refusal:
        """A promise that has fallen already may go to any chain that is no worse."""
        reliability = self._terms.reliability
        answer = self.best_other(reliability)
        if isinstance(answer, CannotPromise) and self._held.get("at_risk"):
            safest = self.best_other(reliability, at_best=True)
            if isinstance(safest, Choice) and safest.p_meet >= self._now().p_meet - _NO_WORSE:
                return safest
        return answer

    def _now(self) -> Choice:
        return self.placement.assess([self._chain])[0]

    def steer(self) -> steering.Move | None:
        batch, held = self._batch, self._held
        if not (self._terms.movable and "promised" in held):
            return None
        now = self._now()
        account = steering.Account(
            held.get("samples", 0),
            held.get("misses", 0),
            held.get("on_chain", 0),
            held.get("recent", 0).bit_count(),
            held.get("moves", 0),
        )

        def best_other(reliability: float) -> Choice | None:
            answer = self.best_other(reliability, at_best=True)
            return answer if isinstance(answer, Choice) else None

        def is_cheaper(other: Choice) -> bool:
            return batch.cost_of(other.chain) < batch.cost_of(now.chain)

        is_displaced = held["cost"] > held.get("home_cost", math.inf)
        return steering.steer(
            held["promised"], account, now.p_meet, best_other, is_cheaper if is_displaced else None
        )

    def take(self, choice: Choice, reason: MoveReason) -> Allocation:
        held, placement = self._held, self.placement
        allocation = self._batch.allocate(
            held["id"], self._terms, choice, placement.period, placement.held
        )
        record = allocation.record
        if choice.chain == self._chain and "inexact" in held:
            record["inexact"] = True
        if held["state"] == "booked" and not self._terms.starts_at:
            record["starts_ms"] = self._batch.view.now_ms
        if "first_terms" in held or self._terms != terms_of(held):
            record["first_terms"] = held.get("first_terms") or terms_of(held).model_dump_json(
                exclude_defaults=True
            )
        asked = [
            (each["load_mbps"], each["latency_ms"], each["blocks"], each.get("starts_ms"))
            for each in (held, record)
        ]
        if asked[0] == asked[1]:  # so that it still shows what has got worse since it was placed
            record["assessment"] = assessment_of(choice)
            record["p_meet"], record["predicted_ms"] = held["p_meet"], held["predicted_ms"]
            record["expected_reward"] = held["expected_reward"]
        if reason == "at_risk":
            record["home_cost"] = held.get("home_cost", held["cost"])
        elif "home_cost" in held and (reason == "cheaper" or choice.chain == self._chain):
            record["home_cost"] = held["home_cost"]
        return allocation._replace(reason=reason)
