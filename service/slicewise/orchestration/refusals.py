"""Say why a slice is refused, and what would help."""

import math

import numpy as np

from slicewise.errors import SlicewiseError
from slicewise.learning.arrays import Floats
from slicewise.learning.layout import BPS_PER_MBPS
from slicewise.learning.learner import (
    NoPromise,
)
from slicewise.orchestration.plan import Plan
from slicewise.schemas import SliceRequest
from slicewise.schemas.base import split_block_key


def no_room(plan: Plan, request: SliceRequest, room_bps: Floats) -> SlicewiseError:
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


def no_promise(plan: Plan, request: SliceRequest, refusal: NoPromise) -> SlicewiseError:
    protecting = (
        f"Adding {request.load_mbps:.12g} Mbps to any chain that would do would break a promise "
        "already made. Ask for less, release a slice, or report latency at the higher load."
    )
    if request.reliability is None:
        return SlicewiseError("no_capacity", protecting, protects_promises=True)
    falling_short = (
        f"No chain meets {request.latency_ms:.12g} ms with reliability {request.reliability}; "
        f"the best has a chance of {math.floor(refusal.best_p_meet * 1e4) / 1e4:g}."
    )
    sentences = [protecting if refusal.protects_promises else falling_short]
    lowest_ms = refusal.lowest_latency_ms and _round_up(refusal.lowest_latency_ms)
    if lowest_ms:
        sentences.append(f"The lowest latency that could be promised is {lowest_ms:g} ms.")
    lacking = [plan.keys[block] for block in refusal.blocks_lacking_evidence]
    if lacking:
        more = f" and {len(lacking) - 8} more" if len(lacking) > 8 else ""
        sentences.append(
            f"More reports are needed from {', '.join(lacking[:8])}{more}: "
            "send probes at this load, or place slices without a reliability."
        )
    if not (lowest_ms or lacking or refusal.protects_promises):
        sentences.append("Too many probes are lost for any target to be met so reliably.")
    return SlicewiseError(
        "cannot_promise",
        " ".join(sentences),
        best_p_meet=refusal.best_p_meet,
        lowest_latency_ms=lowest_ms,
        protects_promises=refusal.protects_promises,
        blocks_lacking_evidence=[
            dict(zip(("domain", "block"), split_block_key(key), strict=True)) for key in lacking
        ],
    )


def _round_up(value: float) -> float:
    """To four digits, and upward, so that asking for the figure shown succeeds."""
    step = 10 ** (math.floor(math.log10(value)) - 3)
    return float(f"{math.ceil(value * (1 + 1e-6) / step) * step:.4g}")
