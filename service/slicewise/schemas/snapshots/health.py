"""A block's losses and outages, as a snapshot saves them."""

from typing import Literal

from pydantic import Field

from slicewise.schemas.base import Input
from slicewise.schemas.snapshots.numbers import Count, TimeMs


class SavedRun(Input):
    """A run of consecutive losses on a block, which becomes an outage if it grows long enough."""

    length: Count = Field(description="The number of consecutive losses.")
    taught: Count = Field(
        description="The number of these losses that the learner has counted as ordinary loss, "
        "and must forget if the run becomes an outage."
    )
    began_ms: TimeMs
    since_s: float = Field(
        ge=0, description="When the first loss was measured, in seconds since 1970."
    )


class SavedOutage(Input):
    """One of a block's recent outages."""

    lost: Count = Field(description="The number of samples that the block lost in the outage.")
    until_sample: Count = Field(
        description="The block's count of `samples` at the outage's last loss."
    )


class SavedSpell(Input):
    """A period for which a block was down, from `from_ms` until `until_ms`."""

    from_ms: TimeMs
    until_ms: TimeMs


class SavedHealth(Input):
    """A block's outage state: whether it is down, and its recent losses and outages."""

    samples: Count = Field(description="The number of the block's samples since this record began.")
    usual_loss: float = Field(
        ge=0, le=1, description="The share of samples that the block loses outside outages."
    )
    outages: list[SavedOutage] = Field(
        max_length=16, description="The block's last few outages, oldest first."
    )
    spells: list[SavedSpell] = Field(
        max_length=10_000,
        description="The periods for which the block was down, kept until its slices have added "
        "them to their outage time.",
    )
    run: SavedRun | None = Field(
        None, description="The block's current run of losses. Absent if there is none."
    )
    past_run: SavedRun | None = Field(
        None,
        description="The current run of losses among the block's reports of the past, such as "
        "imported history. Absent if there is none.",
    )
    failed_s: float | None = Field(
        None,
        ge=0,
        description="When the latest loss of an outage was measured, in seconds since 1970. "
        "Absent if there has been no such loss.",
    )
    down_since_ms: TimeMs | None = Field(
        None,
        description="When the current outage began, in milliseconds since 1970. Absent while the "
        "block is up.",
    )
    is_declared: Literal[True] | None = Field(
        None,
        description="True if a caller declared the outage, which then lasts until the block is "
        "declared up. Otherwise absent.",
    )
    answers: Count = Field(
        0,
        description="The number of good reports that count towards the hold-down, after which the "
        "block is up again.",
    )
    trial_ms: float = Field(
        0,
        ge=0,
        description="The time from which a new slice may be put on the block to test whether its "
        "outage is over, in milliseconds since 1970.",
    )
    trial_placed: Count = Field(
        0,
        description="The network's count of placed slices at which such a trial may start ahead "
        "of `trial_ms`. Absent if only the time counts.",
    )
    trials: Count | None = Field(
        None,
        description="The number of trial slices that were put on the block since its last report. "
        "Absent if there has been no trial since its last loss.",
    )
