"""Say why a slice is refused, and what would help."""

import math
from collections.abc import Iterator, Sequence

from slicewise import limits
from slicewise.engine import (
    CannotPromise,
    HasStarted,
    Invalid,
    LimitReached,
    NoOtherChain,
    NoRoom,
    NoRoute,
    OverQuota,
    Refusal,
)
from slicewise.errors import SlicewiseError
from slicewise.orchestration.presenting import place_of
from slicewise.schemas.slices import SliceTerms

_NAMED = 8
_NEEDS = {
    "where": "matches `where`",
    "area": "covers the area",
    "links": "is linked from a block that fits",
}
_TIED = (
    ' The slice is not movable, so only its own chain was tried: add "movable": true to try others.'
)


def explain(
    refusal: Refusal, terms: SliceTerms, is_tied_to_its_chain: bool = False
) -> SlicewiseError:
    if isinstance(refusal, Invalid):
        return SlicewiseError(
            "invalid_request", f"{refusal.field}: {refusal.detail}", fields=[refusal.field]
        )
    if isinstance(refusal, HasStarted):
        detail = "The slice has started, so starts_at cannot change. Change ttl_s, or book another."
        return SlicewiseError("slice_started", detail)
    if isinstance(refusal, NoOtherChain):
        detail = (
            f"No other chain has room for {terms.load_mbps:.12g} Mbps. Enable a block, or add one."
        )
        return SlicewiseError("no_capacity", detail)
    if isinstance(refusal, LimitReached):
        detail = "This network has its limit of slices. Release some or raise --max-active-slices."
        return SlicewiseError("limit_reached", detail)
    if isinstance(refusal, OverQuota):
        return _over_quota(refusal.room_mbps)
    if isinstance(refusal, NoRoute):
        error = _no_route(refusal, is_tied_to_its_chain)
    elif isinstance(refusal, NoRoom):
        error = _no_room(refusal, terms)
    else:
        error = _no_promise(refusal, terms)
    return SlicewiseError(error.code, error.detail + _TIED * is_tied_to_its_chain, **error.extra)


def _over_quota(room_mbps: float | None) -> SlicewiseError:
    if room_mbps is None:
        detail = f"A tenant has at most {limits.TENANT_SLICES:,} slices at once. Release some."
        return SlicewiseError("quota_exceeded", detail)
    detail = (
        f"Your quota leaves {room_mbps:.12g} Mbps for this slice, at some time in its period. "
        "Ask for less or for another time, or release a slice."
    )
    return SlicewiseError("quota_exceeded", detail, room_mbps=room_mbps)


def _no_route(refusal: NoRoute, is_its_own: bool) -> SlicewiseError:
    needs = " and ".join(_NEEDS[condition] for condition in refusal.conditions)
    whose = "of its chain " * is_its_own
    detail = f"No block {whose}in domain {refusal.domain!r} {needs}."
    if refusal.looks_swapped:
        detail += " The area's coordinates look swapped: longitude comes first, and then latitude."
    return SlicewiseError("no_route", detail, domain=refusal.domain, conditions=refusal.conditions)


def _no_room(refusal: NoRoom, terms: SliceTerms) -> SlicewiseError:
    domain, room_mbps = refusal.domain, refusal.room_mbps
    blocks = f"block in domain {domain!r}" + " on a route that fits" * refusal.is_narrowed
    if room_mbps is None:
        detail = f"Every {blocks} is disabled. Enable one."
    else:
        lacking = f"Block {domain}/{refusal.block} has no" if refusal.block else f"No {blocks} has"
        period, ways = "", "Ask for less"
        if refusal.is_planned:
            period = " throughout its period" if terms.ttl_s else " from its start on, with no end"
            ways += " or for another time" if terms.ttl_s else ", give it a ttl_s"
        detail = (
            f"{lacking} room for {terms.load_mbps:.12g} Mbps{period}; the most is "
            f"{room_mbps:.12g}. {ways}, release a slice, or add capacity."
        )
    return SlicewiseError("no_capacity", detail, domain=domain, room_mbps=room_mbps or 0.0)


def _no_promise(refusal: CannotPromise, terms: SliceTerms) -> SlicewiseError:
    reason = refusal.reason
    protecting = (
        f"Adding {terms.load_mbps:.12g} Mbps to any chain that would do would break a promise "
        "already made. Ask for less, release a slice, or report latency at the higher load."
    )
    if terms.reliability is None:
        return SlicewiseError(
            "no_capacity", protecting, protects_promises=True, exact_search=reason.is_exact
        )
    falling_short = (
        f"No chain meets {terms.latency_ms:.12g} ms with reliability {terms.reliability}; "
        f"the best has a chance of {math.floor(reason.best_p_meet * 1e4) / 1e4:g}."
    )
    lowest_ms = reason.lowest_latency_ms and _round_up(reason.lowest_latency_ms)
    advice = list(_advice(refusal, lowest_ms))
    if not (advice or reason.protects_promises):
        advice.append("Too many probes are lost for any target to be met so reliably.")
    places = [place_of(refusal.keys[probes.block]) for probes in reason.probes]
    return SlicewiseError(
        "cannot_promise",
        " ".join([protecting if reason.protects_promises else falling_short, *advice]),
        best_p_meet=reason.best_p_meet,
        lowest_latency_ms=lowest_ms,
        protects_promises=reason.protects_promises,
        blocks_lacking_evidence=places,
        probes=[
            place | {"load_mbps": probes.load_mbps, "count": probes.count_needed}
            for place, probes in zip(places, reason.probes, strict=True)
        ],
        exact_search=reason.is_exact,
        misfit_blocks=list(map(place_of, refusal.misfits)),
    )


def _advice(refusal: CannotPromise, lowest_ms: float | None) -> Iterator[str]:
    reason = refusal.reason
    if not reason.is_exact:
        yield "The search gave up before it had ruled out every chain."
    if lowest_ms:
        yield f"The lowest latency that could be promised is {lowest_ms:g} ms."
    if reason.probes:
        wanted = [
            f"{refusal.keys[block]} about {count:,} times at {load_mbps:.6g} Mbps"
            for block, load_mbps, count in reason.probes
        ]
        yield f"More reports are needed. Probe {_listed(wanted)}; or place slices with no promise."
    if refusal.misfits:
        yield (
            f"No promise passes through {_listed(refusal.misfits)}, whose reports are a misfit: "
            "see `slicewise status`, or `misfit_message` in GET /blocks."
        )


def _listed(items: Sequence[str]) -> str:
    more = f" and {len(items) - _NAMED} more" if len(items) > _NAMED else ""
    return ", ".join(items[:_NAMED]) + more


def _round_up(value: float) -> float:
    """To four digits, and upward, so that asking for the figure shown succeeds."""
    step = 10 ** (math.floor(math.log10(value)) - 3)
    return float(f"{math.ceil(value * (1 + 1e-6) / step) * step:.4g}")
