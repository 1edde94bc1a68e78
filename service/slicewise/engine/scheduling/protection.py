"""Choose whether a protected slice gets one chain or two, and word its refusals."""

import math

from slicewise.engine.scheduling.case import Case
from slicewise.engine.scheduling.changes import CannotPromise, Refusal, Refused
from slicewise.engine.scheduling.filtering import Filtered
from slicewise.engine.scheduling.one_chain import best_by_latest_samples, find_chain
from slicewise.engine.scheduling.proposing import Plan
from slicewise.engine.scheduling.two_chains import Pairs, find_pair
from slicewise.errors import listed
from slicewise.learning.learner import Chain, NoPromise
from slicewise.learning.promises import protecting, steering
from slicewise.learning.promises.promise import promised_chance
from slicewise.learning.promises.routes import Flow, Route, blocks_on

_NO_PAIR = "There are no two chains that share no block and no risk{}. "
_TOO_SHORT = "Its chain is from before a domain was added, so it can have no backup."
_NAME_TWO = "The named blocks must carry both chains, so name two blocks of a domain."
_WAYS_OUT = {
    "no_route": "Add a block, check the blocks' `risks` and `links`, or ask for no protection.",
    "no_capacity": "Ask for less or for no protection, or see `slicewise status` for the blocks.",
}


def find_route(case: Case) -> Plan | Refused:
    """Find the best route for a protected slice, other than the route that it has.

    With protection `always`, the route is a pair. The exception is a fleeing slice with no chain in
    service, which takes a single chain if it can get no pair.
    """
    if case.terms.protection == "on_demand":
        return _on_demand(case)
    pair = promised_pair(case)
    has_no_chain = case.held and all(map(case.draft.view.is_out, case.held.route))
    # One chain is better than none. The slice gets its second back when there is one to be had.
    return (
        find_chain(case)
        if case.is_fleeing and has_no_chain and not isinstance(pair, Plan)
        else pair
    )


def _on_demand(case: Case) -> Plan | Refused:
    """Find a route for a slice that has protection on demand, with two chains only if needed.

    One chain is enough if it holds the promise with a margin for bursts, or lacks that margin only
    because it has too few reports. Otherwise a pair is preferred, if the pair has the margin or is
    clearly safer than the best chain.
    """
    promised = promised_chance(case.terms.reliability or 0)
    wanted = protecting.chance_to_choose(promised, case.account)
    chance, best = best_by_latest_samples(case, wanted) or (0, None)
    if (
        best
        and chance < wanted
        and protecting.is_limited_only_by_evidence(best.choice, promised, chance)
    ):
        # The best chain lacks the margin only for want of reports, so try for a cheaper such chain.
        chance, cheapest = best_by_latest_samples(case, promised) or (chance, best)
        return (
            cheapest
            if protecting.is_limited_only_by_evidence(cheapest.choice, promised, chance)
            else best
        )
    if chance < wanted and (pair := find_pair(case.settling_for_the_safest(wanted))[0]):
        with_two = chance_just_now(case, pair.route)
        if not best or with_two >= min(wanted, 1 - steering.CLEARLY_BETTER * (1 - chance)):
            best = pair
    if best and (case.demand.settles_for_the_safest or best.choice.p_meet >= promised):
        return best
    if isinstance(one := find_chain(case), Plan):
        return one
    two = promised_pair(case)
    return one if isinstance(two, Refusal) else two


def promised_pair(case: Case, keeps: Chain | None = None) -> Plan | Refused:
    """Find the cheapest pair that holds the slice's promise, or say why there is none.

    With `keeps`, the pair must include that chain. A slice that has no promise, or settles for the
    safest route, is refused only if no pair can be admitted at all.
    """
    if keeps and len(keeps) < len(case.inventory.layout.domains):
        return Refusal("no_route", _TOO_SHORT, {"conditions": ["protection"]})
    plan, pairs, protects_promises = find_pair(case, keeps)
    promised = 0 if case.demand.settles_for_the_safest else case.demand.reliability or 0
    if plan and plan.choice.p_meet >= promised:
        return plan
    one = find_chain(case)
    if not (plan or protects_promises):
        return _no_pair(case, one, pairs.is_exact)
    lowest_ms = pairs.lowest_target_ms() if plan else math.inf
    probes = one.reason.probes if isinstance(one, CannotPromise) else ()
    chance, offer_ms = (
        plan.choice.p_meet if plan else 0,
        lowest_ms if lowest_ms < math.inf else None,
    )
    reason = NoPromise(chance, offer_ms, probes, is_exact=pairs.is_exact)
    return Filtered(case).cannot_promise(reason, protects_promises)


def _no_pair(case: Case, one: Plan | Refused, is_exact: bool) -> Refused:
    """Return the refusal for a slice with no open pair. `one` is the answer for one chain."""
    filtered = Filtered(case)
    if not isinstance(one, Plan) and filtered.refusal():
        return one
    anywhere = case.on(case.draft)
    anywhere.held, anywhere.rejected = None, ()
    code = "no_capacity" if next(iter(Pairs(anywhere, filtered.in_place)), None) else "no_route"
    rest = ", other than its own" * bool(case.held and len(case.held.route) > 1)
    rest += f", and are up with room for {case.terms.load_mbps:.12g} Mbps" * (code == "no_capacity")
    rest += f", through only {listed(case.change.to)}" if case.change.to else ""
    detail = _NO_PAIR.format(rest) + "The search was not exhaustive. " * (not is_exact)
    detail += _NAME_TWO if case.change.to and code == "no_route" else _WAYS_OUT[code]
    return Refusal(code, detail, {"conditions": ["protection"]})


def chance_just_now(case: Case, route: Route) -> float:
    """Return a route's chance, lowered if its blocks' latest samples would miss the target."""
    target_ms, chains = case.terms.latency_ms, case.assess([(chain,) for chain in route])
    chances = [
        steering.lowered(each.p_meet, list(map(case.latest_ms, each.chain)), target_ms)
        for each in chains
    ]
    forecaster = case.draft.view.forecaster(case.others_bps(blocks_on(route)) + case.load_bps)
    return forecaster.chance_from(Flow(route, case.terms.load_mbps, target_ms), *chances)
