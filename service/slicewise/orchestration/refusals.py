"""Say why a slice is refused, and what would help."""

import math
from collections.abc import Iterator
from typing import Any

from slicewise.engine import CannotPromise, Refusal, Refused
from slicewise.errors import SlicewiseError, listed
from slicewise.learning.promises.promise import promised_chance
from slicewise.schemas.base import place_of
from slicewise.schemas.slices import SliceTerms

ABOUT_CHAINS = ("no_route", "no_capacity", "cannot_promise")
_PROMISES_NAMED = 3
_TIED = (
    ' The slice is not movable, so only its own chain was tried: add "movable": true to try others.'
)


def explain(
    refusal: Refused, terms: SliceTerms, is_tied_to_its_chain: bool = False
) -> SlicewiseError:
    """Turn the engine's refusal of these terms into the error that the caller gets.

    `is_tied_to_its_chain` adds that only the slice's own chain was tried, since it is not movable.
    """
    code, detail, extra, _ = (
        refusal if isinstance(refusal, Refusal) else _no_promise(refusal, terms)
    )
    is_tied = is_tied_to_its_chain and code in ABOUT_CHAINS
    return SlicewiseError(code, detail + _TIED * is_tied, **extra)


def _no_promise(refusal: CannotPromise, terms: SliceTerms) -> Refusal:
    """Explain that the slice's promise cannot be made, or that its load would break another's."""
    reason, protects = refusal.reason, refusal.protects_promises
    in_the_way = [
        {
            "slice_id": promise.slice_id or None,
            "latency_ms": promise.latency_ms,
            "reliability": promise.promised,
            "blocks": [refusal.keys[block] for block in blocks],
        }
        for promise, blocks in refusal.in_the_way[:_PROMISES_NAMED]
    ]
    cause = (
        f"Adding {terms.load_mbps:.12g} Mbps to any chain that would do would break a promise "
        f"already made.{''.join(map(_in_words, in_the_way))} "
        "Ask for less, release a slice, or report latency at the higher load."
    )
    extra: dict[str, Any] = {"protects_promises": protects, "exact_search": reason.is_exact}
    extra |= {"protected_promises": in_the_way} if in_the_way else {}
    if terms.reliability is None:
        return Refusal("no_capacity", cause, extra)
    if not protects:
        promised = promised_chance(terms.reliability)
        rounded = f", which is promised as {promised}" * (promised != terms.reliability)
        route = "pair of chains" if terms.protection == "always" else "chain"
        route += ", alone or with a second," * (terms.protection == "on_demand")
        cause = (
            f"No {route} meets {terms.latency_ms:.12g} ms with reliability {terms.reliability}"
            f"{rounded}; the best has a chance of {math.floor(reason.best_p_meet * 1e4) / 1e4:g}."
        )
    lowest_ms = reason.lowest_latency_ms and _round_up(reason.lowest_latency_ms)
    advice, remarks = list(_advice(refusal, lowest_ms)), [each.detail for each in refusal.remarks]
    if not (advice or remarks or protects):
        advice.append("Too many probes are lost for any target to be met so reliably.")
    places = [place_of(refusal.keys[probes.block]) for probes in reason.probes]
    extra |= {
        "best_p_meet": reason.best_p_meet,
        "lowest_latency_ms": lowest_ms,
        "blocks_lacking_evidence": places,
        "probes": [
            place | {"load_mbps": probes.load_mbps, "count": probes.count_needed}
            for place, probes in zip(places, reason.probes, strict=True)
        ],
        "misfit_blocks": [],
        "down_blocks": [],
        "silent_blocks": [],
    }
    for remark in refusal.remarks:
        extra |= remark.extra
    return Refusal("cannot_promise", " ".join([cause, *remarks, *advice]), extra)


def _in_words(promise: dict[str, Any]) -> str:
    holder = f"slice {promise['slice_id']!r}" if promise["slice_id"] else "another slice"
    return (
        f" On {listed(promise['blocks'])}, {holder} is promised {promise['latency_ms']:g} ms "
        f"with reliability {promise['reliability']:g}."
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
        yield f"More reports are needed. Probe {listed(wanted)}; or place slices with no promise."


def _round_up(value: float) -> float:
    """Round up to four significant digits, so that asking for the figure shown succeeds."""
    step = 10 ** (math.floor(math.log10(value)) - 3)
    return float(f"{math.ceil(value * (1 + 1e-6) / step) * step:.4g}")
