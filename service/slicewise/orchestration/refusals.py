"""Say why a slice is refused, and what would help."""

import math
from collections.abc import Iterator, Sequence

from slicewise.engine import CannotPromise, NoOtherChain, NoRoom, Refusal, TooLarge
from slicewise.errors import SlicewiseError
from slicewise.schemas.base import split_block_key
from slicewise.schemas.slices import SliceTerms

_NAMED = 8
_TIED = (
    ' The slice is not movable, so only its own chain was tried: add "movable": true to try others.'
)


def explain(
    refusal: Refusal, terms: SliceTerms, is_tied_to_its_chain: bool = False
) -> SlicewiseError:
    if isinstance(refusal, TooLarge):
        return SlicewiseError(
            "invalid_request",
            f"load_mbps: {terms.load_mbps:.12g} is above this network's max_load_mbps, "
            f"{refusal.max_load_mbps:.12g}.",
        )
    if isinstance(refusal, NoOtherChain):
        detail = (
            f"No other chain has room for {terms.load_mbps:.12g} Mbps. Enable a block, or add one."
        )
        return SlicewiseError("no_capacity", detail)
    if isinstance(refusal, NoRoom | CannotPromise):
        error = (
            _no_room(refusal, terms) if isinstance(refusal, NoRoom) else _no_promise(refusal, terms)
        )
        return SlicewiseError(
            error.code, error.detail + _TIED * is_tied_to_its_chain, **error.extra
        )
    detail = "This network has its limit of slices. Release some or raise --max-active-slices."
    return SlicewiseError("limit_reached", detail)


def _no_room(refusal: NoRoom, terms: SliceTerms) -> SlicewiseError:
    domain, room_mbps, block = refusal
    if room_mbps is None:
        detail = f"Every block in domain {domain!r} is disabled. Enable one."
    else:
        lacking = (
            f"Block {domain}/{block} has no" if block else f"No block in domain {domain!r} has"
        )
        detail = (
            f"{lacking} room for {terms.load_mbps:.12g} Mbps; the most is {room_mbps:.12g}. "
            "Ask for less, release a slice, or add capacity."
        )
    return SlicewiseError("no_capacity", detail, domain=domain, room_mbps=room_mbps or 0.0)


def _no_promise(refusal: CannotPromise, terms: SliceTerms) -> SlicewiseError:
    reason = refusal.reason
    protecting = (
        f"Adding {terms.load_mbps:.12g} Mbps to any chain that would do would break a promise "
        "already made. Ask for less, release a slice, or report latency at the higher load."
    )
    if terms.reliability is None:
        return SlicewiseError("no_capacity", protecting, protects_promises=True)
    falling_short = (
        f"No chain meets {terms.latency_ms:.12g} ms with reliability {terms.reliability}; "
        f"the best has a chance of {math.floor(reason.best_p_meet * 1e4) / 1e4:g}."
    )
    lowest_ms = reason.lowest_latency_ms and _round_up(reason.lowest_latency_ms)
    advice = list(_advice(refusal, lowest_ms))
    if not (advice or reason.protects_promises):
        advice.append("Too many probes are lost for any target to be met so reliably.")
    places = [_place(refusal.keys[probes.block]) for probes in reason.probes]
    return SlicewiseError(
        "cannot_promise",
        " ".join([protecting if reason.protects_promises else falling_short, *advice]),
        best_p_meet=reason.best_p_meet,
        lowest_latency_ms=lowest_ms,
        highest_reliability=reason.highest_reliability,
        protects_promises=reason.protects_promises,
        blocks_lacking_evidence=places,
        probes=[
            place | {"load_mbps": probes.load_mbps, "count": probes.count_needed}
            for place, probes in zip(places, reason.probes, strict=True)
        ],
        misfit_blocks=list(map(_place, refusal.misfits)),
    )


def _advice(refusal: CannotPromise, lowest_ms: float | None) -> Iterator[str]:
    reason = refusal.reason
    if lowest_ms:
        yield f"The lowest latency that could be promised is {lowest_ms:g} ms."
    if reason.highest_reliability:
        yield (
            "The samples that a block keeps can back a reliability of at most "
            f"{reason.highest_reliability:g} here, however many are sent. Ask for less."
        )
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


def _place(key: str) -> dict[str, object]:
    return dict(zip(("domain", "block"), split_block_key(key), strict=True))


def _round_up(value: float) -> float:
    """To four digits, and upward, so that asking for the figure shown succeeds."""
    step = 10 ** (math.floor(math.log10(value)) - 3)
    return float(f"{math.ceil(value * (1 + 1e-6) / step) * step:.4g}")
