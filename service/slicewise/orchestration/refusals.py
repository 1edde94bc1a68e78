"""Say why a slice is refused, and what would help."""

import math

from slicewise.engine import CannotPromise, NoRoom, Refusal, TooLarge
from slicewise.errors import SlicewiseError
from slicewise.schemas.base import split_block_key
from slicewise.schemas.slices import SliceTerms


def explain(refusal: Refusal, terms: SliceTerms) -> SlicewiseError:
    if isinstance(refusal, TooLarge):
        return SlicewiseError(
            "invalid_request",
            f"load_mbps: {terms.load_mbps:.12g} is above this network's max_load_mbps, "
            f"{refusal.max_load_mbps:.12g}.",
        )
    if isinstance(refusal, NoRoom):
        return _no_room(refusal, terms)
    if isinstance(refusal, CannotPromise):
        return _no_promise(refusal, terms)
    detail = "This network has its limit of slices. Release some or raise --max-active-slices."
    return SlicewiseError("limit_reached", detail)


def _no_room(refusal: NoRoom, terms: SliceTerms) -> SlicewiseError:
    domain, room_mbps = refusal
    if room_mbps is None:
        detail = f"Every block in domain {domain!r} is disabled. Enable one."
    else:
        detail = (
            f"No block in domain {domain!r} has room for {terms.load_mbps:.12g} Mbps; the most "
            f"is {room_mbps:.12g}. Ask for less, release a slice, or add capacity."
        )
    return SlicewiseError("no_capacity", detail, domain=domain, room_mbps=room_mbps or 0.0)


def _no_promise(refusal: CannotPromise, terms: SliceTerms) -> SlicewiseError:
    reason, lacking = refusal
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
    sentences = [protecting if reason.protects_promises else falling_short]
    lowest_ms = reason.lowest_latency_ms and _round_up(reason.lowest_latency_ms)
    if lowest_ms:
        sentences.append(f"The lowest latency that could be promised is {lowest_ms:g} ms.")
    if lacking:
        more = f" and {len(lacking) - 8} more" if len(lacking) > 8 else ""
        sentences.append(
            f"More reports are needed from {', '.join(lacking[:8])}{more}: "
            "send probes at this load, or place slices without a reliability."
        )
    if not (lowest_ms or lacking or reason.protects_promises):
        sentences.append("Too many probes are lost for any target to be met so reliably.")
    return SlicewiseError(
        "cannot_promise",
        " ".join(sentences),
        best_p_meet=reason.best_p_meet,
        lowest_latency_ms=lowest_ms,
        protects_promises=reason.protects_promises,
        blocks_lacking_evidence=[
            dict(zip(("domain", "block"), split_block_key(key), strict=True)) for key in lacking
        ],
    )


def _round_up(value: float) -> float:
    """To four digits, and upward, so that asking for the figure shown succeeds."""
    step = 10 ** (math.floor(math.log10(value)) - 3)
    return float(f"{math.ceil(value * (1 + 1e-6) / step) * step:.4g}")
