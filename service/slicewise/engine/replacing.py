"""Decide what becomes of a slice that exists: it keeps its chain, takes another, or is refused."""

import math

from slicewise.engine.batch import Batch
from slicewise.engine.changes import (
    Allocation,
    CannotPromise,
    Change,
    Decision,
    NoOtherChain,
    NoRoom,
    Refusal,
    Stay,
    TooLarge,
    terms_of,
)
from slicewise.engine.risk import assessment_of
from slicewise.learning import steering
from slicewise.learning.layout import BPS_PER_MBPS, reservation_bps
from slicewise.learning.learner import Carried, Choice, Demand, NoPromise, rounded_reliability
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
    own_promise, slice_ = batch.set_promise_aside(held), _Slice(batch, held, terms)
    reason: MoveReason = "changed" if change.aim == "keep" else "requested"
    answer: Choice | Refusal | Stay
    if change.aim == "steer":
        answer, reason = slice_.steer() or (Stay(), reason)
    elif change.aim == "leave":
        answer = slice_.elsewhere()
    else:
        answer = slice_.on_its_chain()
        if terms.movable and not isinstance(answer, Choice | TooLarge):
            answer = (
                other
                if isinstance(other := slice_.best_other(terms.reliability), Choice)
                else answer
            )
    if isinstance(answer, Choice):
        return Allocation(slice_.take(answer, reason), reason)
    batch.take_promise_back(own_promise)
    return answer


class _Slice:
    """A slice as it is held, and the terms that it should meet."""

    def __init__(self, batch: Batch, held: SliceRecord, terms: SliceTerms) -> None:
        self._batch, self._held, self._terms = batch, held, terms
        self._learner, self._chain = (
            batch.inventory.learner,
            batch.inventory.chain_of(held["blocks"]),
        )
        self._growth_bps = reservation_bps(terms.load_mbps) - held["load_bps"]
        self._grows = terms.load_mbps > held["load_mbps"]

    def on_its_chain(self) -> Choice | Refusal:
        """Terms that ask for no more are always granted, even while its promise is at risk."""
        batch, terms, keys = self._batch, self._terms, self._batch.inventory.keys
        if refusal := self._grows and self._refuse_growth():
            return refusal
        batch.reserve(self._chain, self._growth_bps)
        network = batch.network()
        batch.reserve(self._chain, -self._growth_bps)
        [now] = self._learner.assess(
            network, [Carried(self._chain, terms.load_mbps, terms.latency_ms)]
        )
        hops_ms = zip(now.predicted_ms, self._held["predicted_ms"], strict=True)
        now = now._replace(predicted_ms=[then if math.isnan(ms) else ms for ms, then in hops_ms])
        if terms.reliability is None or not self._asks_for_more(terms.reliability):
            return now
        if misfits := [keys[block] for block in self._chain if batch.misfits[block]]:
            return CannotPromise(NoPromise(0, None), keys, misfits)
        reliability = rounded_reliability(terms.reliability)
        if now.p_meet >= reliability:
            return now
        lowest_ms = self._learner.lowest_target_ms(
            network, self._chain, terms.load_mbps, reliability
        )
        return CannotPromise(
            NoPromise(now.p_meet, lowest_ms if lowest_ms < math.inf else None), keys
        )

    def _asks_for_more(self, reliability: float) -> bool:
        held, tighter = self._held, self._terms.latency_ms < self._held["latency_ms"]
        return self._grows or tighter or reliability > held.get("reliability", 0)

    def _refuse_growth(self) -> Refusal | None:
        batch, inventory = self._batch, self._batch.inventory
        if self._terms.load_mbps > inventory.network.max_load_mbps:
            return TooLarge(inventory.network.max_load_mbps)
        room_bps = batch.room_bps
        tightest = min(self._chain, key=room_bps.item)
        if room_bps[tightest] < self._growth_bps:
            most_mbps = (max(room_bps.item(tightest), 0) + self._held["load_bps"]) / BPS_PER_MBPS
            domain, block = split_block_key(inventory.keys[tightest])
            return NoRoom(domain, most_mbps, block)
        if not self._learner.is_harmless(
            batch.network(), self._chain, self._growth_bps / BPS_PER_MBPS
        ):
            return CannotPromise(NoPromise(0, None, protects_promises=True), inventory.keys)
        return None

    def best_other(self, reliability: float | None, at_best: bool = False) -> Choice | Refusal:
        """Every other chain lacks one of this one's blocks, so leave each out in turn."""
        batch, terms, layout = self._batch, self._terms, self._batch.inventory.layout
        already_on = () if self._grows else self._chain
        demand = Demand(terms.load_mbps, terms.latency_ms, reliability, at_best, already_on)
        with_rivals = [b for b in self._chain if layout.domain_sizes[layout.domain_of[b]] > 1]
        before_bps = batch.reserved_bps.copy()
        batch.reserve(self._chain, -self._held["load_bps"])
        answers = [batch.choose([demand], without_block=block)[0] for block in with_rivals]
        batch.reserved_bps = before_bps

        def rank(choice: Choice) -> tuple[float, ...]:
            if reliability is None:
                return (-choice.expected_reward,)
            holds = choice.p_meet >= reliability
            return not holds, batch.cost_of(choice) * holds, -choice.p_meet

        if choices := [answer for answer in answers if isinstance(answer, Choice)]:
            return min(choices, key=rank)
        refusals = [answer for answer in answers if isinstance(answer, CannotPromise)]
        return max(refusals, key=lambda r: r.reason.best_p_meet) if refusals else NoOtherChain()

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
        carried = Carried(self._chain, self._held["load_mbps"], self._held["latency_ms"])
        return self._learner.assess(self._batch.network(), [carried])[0]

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
            return batch.cost_of(other) < batch.cost_of(now)

        is_displaced = held["cost"] > held.get("home_cost", math.inf)
        return steering.steer(
            held["promised"], account, now.p_meet, best_other, is_cheaper if is_displaced else None
        )

    def take(self, choice: Choice, reason: MoveReason) -> SliceRecord:
        held = self._held
        self._batch.reserve(self._chain, -held["load_bps"])
        record = self._batch.allocate(held["id"], self._terms, choice)
        if "first_terms" in held or self._terms != terms_of(held):
            record["first_terms"] = held.get("first_terms") or terms_of(held).model_dump_json(
                exclude_defaults=True
            )
        asked = [(each["load_mbps"], each["latency_ms"], each["blocks"]) for each in (held, record)]
        if asked[0] == asked[1]:  # so that it still shows what has got worse since it was placed
            record["assessment"] = assessment_of(choice)
            record["p_meet"], record["predicted_ms"] = held["p_meet"], held["predicted_ms"]
            record["expected_reward"] = held["expected_reward"]
        if reason == "at_risk":
            record["home_cost"] = held.get("home_cost", held["cost"])
        elif "home_cost" in held and (reason == "cheaper" or choice.chain == self._chain):
            record["home_cost"] = held["home_cost"]
        return record
