"""What a block's outages mean for decisions. store/lua/outages.lua says when it is down."""

import math

from slicewise.store.records.networks import BlockUsage, Meta

# Repeated outages are forgotten once the block has stayed up for this many times the mean gap
# between them, and for at least this many samples.
_CALM_GAPS, _CALM_SAMPLES = 10, 10_000


def is_down(block: BlockUsage) -> bool:
    return "health" in block and "down_since_ms" in block["health"]


def up_share(block: BlockUsage) -> float:
    """Return the chance that a block is not in an outage. The chance is 0 while it is down.

    A single outage says nothing about the next, so it does not lower the chance. With several, each
    outage but the last gives a share: the losses in later outages, divided by the samples since
    that outage ended. The chance is 1 minus the largest share. A share no longer counts once the
    block has stayed up for long enough.
    """
    if "health" not in block or is_down(block):
        return float("health" not in block)
    outages, samples, worst = block["health"]["outages"], block["health"]["samples"], 0.0
    for number, earlier in enumerate(outages[:-1]):
        later, last = outages[number + 1 :], outages[-1]["until_sample"]
        gap = (last - earlier["until_sample"]) / len(later)
        if samples - last < max(_CALM_GAPS * gap, _CALM_SAMPLES):
            lost = sum(outage["lost"] for outage in later)
            worst = max(worst, lost / max(samples - earlier["until_sample"], lost, 1))
    # Rounded to two digits, so that most reports change no forecast.
    return 1 - round(worst, 1 - math.floor(math.log10(worst))) if worst else 1.0


def is_due_for_a_trial(block: BlockUsage, meta: Meta, now_ms: int) -> bool:
    """Say whether a new slice should be placed on a down block, to see if the block is back.

    A block that an operator has declared down gets no trial.
    """
    if not is_down(block) or "is_declared" in (health := block["health"]):
        return False
    is_late = now_ms >= health.get("trial_ms", 0)
    return is_late or meta["placed"] >= health.get("trial_placed", math.inf)
