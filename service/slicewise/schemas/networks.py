"""The network document: domains of blocks, and the learner that chooses among them."""

from collections import Counter
from collections.abc import Iterable
from operator import not_
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from slicewise import limits
from slicewise.errors import suggest
from slicewise.schemas.base import Input, LoadMbps, Name, Reply, Share, block_key, examples
from slicewise.schemas.places import Coverage, Labels, LabelValue
from slicewise.schemas.times import Instant

LearnerKind = Literal["rpts", "pts", "adaptive", "measured"]
Preference = Literal["reward", "cheapest"]


class LearnerSettings(Input):
    """The algorithm that learns the blocks' latency from reports, and its parameters."""

    kind: LearnerKind = Field(
        "rpts",
        description="The learning algorithm. Use `measured` for a real network. `rpts` "
        "(regenerative particle Thompson sampling), `pts` and `adaptive` assume that latency is "
        "exponentially distributed.",
    )
    particles: int = Field(
        100,
        ge=2,
        le=limits.PARTICLES,
        description="The number of weighted guesses (particles) at each block's latency that "
        "`rpts` and `pts` keep.",
    )
    seed: int | None = Field(
        None,
        ge=0,
        lt=2**63,
        description="The seed for the learner's random choices, which makes a run on one worker "
        "repeatable. If absent, the choices differ from run to run.",
    )
    delete_fraction: Share = Field(
        0.8,
        description="The share of a block's particles, the least likely ones, that `rpts` "
        "replaces in a regeneration. It is f_del in the RPTS paper.",
    )
    inactive_weight: Share = Field(
        0.001,
        description="The threshold for a regeneration: `rpts` replaces the least likely particles "
        "once their total weight is at most this. It is w_inact in the RPTS paper.",
    )
    new_weight: Share = Field(
        0.01,
        description="The total weight that `rpts` gives to the new particles in a regeneration. "
        "It must exceed `inactive_weight`, and is w_new in the RPTS paper.",
    )

    @model_validator(mode="before")
    @classmethod
    def _from_its_kind(cls, given: Any) -> Any:
        """Read `learner: measured` as `learner: {kind: measured}`."""
        return {"kind": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _new_particles_survive(self) -> Self:
        if self.new_weight <= self.inactive_weight:
            raise ValueError("new_weight must exceed inactive_weight, or new particles die at once")
        return self


class MaintenanceWindow(Input):
    """A period in which a block is worked on, and may lose all its traffic."""

    starts_at: Instant = Field(
        description="When the work starts, with a time zone. Movable slices leave the block a "
        "minute earlier."
    )
    ends_at: Instant = Field(
        description="When the work ends, with a time zone. The slices that left may then return."
    )

    @model_validator(mode="after")
    def _ends_after_its_start(self) -> Self:
        if self.ends_at <= self.starts_at:
            raise ValueError("a maintenance window must end after it starts")
        return self


class Block(Input):
    """One resource in a domain that can carry slices, such as a cell or a link."""

    name: Name = Field(description="The block's name, which must be unique within its domain.")
    capacity_mbps: LoadMbps | None = Field(
        None,
        description="The most bandwidth that slices may reserve on the block, in Mbps. If absent, "
        "there is no limit.",
    )
    cost: float = Field(
        1.0,
        ge=0,
        le=limits.COST,
        description="What a slice pays to use the block, in any unit. A slice with a "
        "`reliability` gets the cheapest chain of blocks that can meet it.",
    )
    enabled: bool = Field(
        True,
        description="Whether the block takes new slices. A disabled block keeps the slices that "
        "it has.",
    )
    # The fields below are left out when empty, so that an earlier release can read the document.
    labels: Labels = Field(
        {},
        exclude_if=not_,
        description='Names and values, such as `{"site": "a"}`, by which a request\'s `where` '
        "selects blocks. A block that lacks a label matches every value of it.",
    )
    links: Annotated[list[Name], Field(fail_fast=True)] | None = Field(
        None,
        max_length=limits.BLOCKS,
        exclude_if=not_,
        description="The names of the blocks in the next domain that this block connects to. If "
        "absent, it connects to all of them.",
    )
    area: Coverage | None = Field(
        None,
        exclude_if=not_,
        description="The area that the block covers, as a GeoJSON polygon or multipolygon. If "
        "absent, the block covers every place.",
    )
    risks: list[LabelValue] = Field(
        [],
        max_length=limits.RISKS,
        exclude_if=not_,
        description="The names of the block's shared-risk groups, such as a duct or a mast. The "
        "two chains of a protected slice are chosen to share no risk. If absent, the block is in "
        "no group.",
    )
    maintenance: list[MaintenanceWindow] = Field(
        [],
        max_length=limits.BLOCK_WINDOWS,
        exclude_if=not_,
        description="The block's maintenance windows. Windows that are over may stay in the list. "
        "If absent, no maintenance is planned.",
    )


class Domain(Input):
    """One segment of the network that every slice crosses, such as radio, transport or core."""

    name: Name = Field(
        description="The domain's name, such as `ran`, by which reports and domain managers refer "
        "to it."
    )
    blocks: list[Block] = Field(
        min_length=1,
        max_length=limits.BLOCKS,
        description="The domain's resources, such as its cells or links. A slice's chain has one "
        "block from each domain.",
    )

    @model_validator(mode="after")
    def _blocks_differ(self) -> Self:
        _refuse_repeats("block", (block.name for block in self.blocks))
        return self


class CamaraSettings(Input):
    """The terms of slices that are booked through CAMARA, which has no fields for them."""

    reliability: Share | None = Field(
        0.98,
        description="The share of latency samples that must meet the target, for every CAMARA "
        "booking. The default is what 3GPP TS 23.501 gives ordinary flows. If null, nothing is "
        "promised.",
    )
    movable: bool = Field(
        False,
        description="Whether Slicewise may move slices that were booked through CAMARA by itself, "
        "for example in an outage.",
    )


class ProfileSettings(Input):
    """The settings for slices that are requested as 3GPP ServiceProfiles."""

    apply_reliability: bool = Field(
        False,
        description="Whether to promise a profile's reliability, and refuse the profile if that "
        "cannot be promised. By default the reliability is ignored, and listed in the slice's "
        "`not_applied`.",
    )
    movable: bool = Field(
        False,
        description="Whether Slicewise may move slices that came from 3GPP profiles by itself, "
        "for example in an outage.",
    )


class Network(Input):
    """A network's document: its domains and blocks, and how their latency is learned."""

    MOST_BYTES: ClassVar[int] = limits.NETWORK_BYTES
    model_config = examples(
        {
            "max_load_mbps": 20000,
            "latency_scale_ms": 10,
            "learner": {"kind": "rpts", "particles": 100, "seed": 7},
            "domains": [
                {"name": "ran", "blocks": [{"name": "macro", "cost": 3}, {"name": "small-cell"}]},
                {"name": "core", "blocks": [{"name": "edge", "capacity_mbps": 5000}]},
            ],
        }
    )

    max_load_mbps: float = Field(
        ge=1e-6,
        le=limits.LOAD_MBPS,
        description="The most bandwidth that one slice may ask for, in Mbps.",
    )
    latency_scale_ms: float | None = Field(
        None,
        ge=1e-9,
        le=limits.LATENCY_MS,
        description="An upper bound, in milliseconds, on any block's mean latency at no load, and "
        "on what full load adds to it. It is required unless the learner is `measured`.",
    )
    learner: LearnerSettings = Field(
        LearnerSettings(),
        description="The algorithm that learns the blocks' latency. Give its name, such as "
        "`measured`, or an object with its parameters. If absent, the learner is `rpts`.",
    )
    prefer: Preference = Field(
        "reward",
        exclude_if="reward".__eq__,
        description="How the chain is chosen for a slice that has no `reliability` and no "
        "`prefer` of its own. `cheapest` takes the cheapest chain with a 90% chance of meeting the "
        "target. `reward`, the default, favours a chain that only just meets the target, as the "
        "RPTS paper does.",
    )
    domains: list[Domain] = Field(
        min_length=1,
        max_length=limits.DOMAINS,
        description="The network's segments, such as radio, transport and core, in the order that "
        "traffic crosses them.",
    )
    max_report_age_s: float | None = Field(
        None,
        gt=0,
        le=limits.TTL_S,
        exclude_if=not_,
        description="How recent, in seconds, a block's newest report must be for a new "
        "`reliability` to be promised through the block. If absent, reports of any age will do.",
    )
    camara: CamaraSettings = Field(
        CamaraSettings(),
        exclude_if=CamaraSettings().__eq__,
        description="The terms of slices that are booked through the CAMARA API. If absent, they "
        "have a reliability of 0.98 and are not movable.",
    )
    service_profiles: ProfileSettings = Field(
        ProfileSettings(),
        exclude_if=ProfileSettings().__eq__,
        description="The settings for slices that are requested as 3GPP ServiceProfiles. If "
        "absent, their reliability is ignored and they are not movable.",
    )

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        _refuse_repeats("domain", (domain.name for domain in self.domains))
        count = sum(len(domain.blocks) for domain in self.domains)
        if count > limits.BLOCKS:
            raise ValueError(f"a network has at most {limits.BLOCKS} blocks, not {count}")
        if count * self.learner.particles > limits.NETWORK_PARTICLES:
            raise ValueError(
                f"a network has at most {limits.NETWORK_PARTICLES} particles over all its blocks: "
                "lower learner.particles"
            )
        if self.latency_scale_ms is None and self.learner.kind != "measured":
            raise ValueError(
                f"the {self.learner.kind} learner needs latency_scale_ms: "
                "the largest baseline, and the largest rise at full load, of any block. "
                "A real network wants `learner: measured`, which needs no scale"
            )
        areas = [block.area for domain in self.domains for block in domain.blocks if block.area]
        if sum(area.vertex_count() for area in areas) > limits.NETWORK_VERTICES:
            raise ValueError(f"a network's areas have at most {limits.NETWORK_VERTICES:,} vertices")
        if sum(len(b.maintenance) for d in self.domains for b in d.blocks) > limits.NETWORK_WINDOWS:
            raise ValueError(
                f"a network has at most {limits.NETWORK_WINDOWS:,} maintenance windows"
            )
        for domain, following in zip(self.domains, [*self.domains[1:], None], strict=True):
            _check_links(domain, following)
        return self

    def blocks_by_key(self) -> dict[str, Block]:
        """Return every block in the document's order, under the key `domain/block`."""
        return {block_key(d.name, block.name): block for d in self.domains for block in d.blocks}


class NetworkSummary(Reply):
    name: str = Field(description="The network's name, as used in `/v1/networks/{network}`.")


class NetworkPage(Reply):
    networks: list[NetworkSummary] = Field(
        description="The networks on this page, in order of name."
    )
    next: str | None = Field(
        description="The value to pass as `after` to get the next page. Null on the last page."
    )


def _refuse_repeats(what: str, names: Iterable[str]) -> None:
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"the {what} name {name!r} is used {count} times; names must differ")


def _check_links(domain: Domain, following: Domain | None) -> None:
    names = dict.fromkeys(block.name for block in following.blocks) if following else {}
    for block in domain.blocks:
        key = block_key(domain.name, block.name)
        if block.links is None or not (following or block.links):
            continue
        if following is None:
            raise ValueError(f"{key} has links, but no domain follows {domain.name!r}")
        if not block.links:
            raise ValueError(
                f"{key} is a dead end: it links to no block of {following.name!r}. "
                "Name some, leave `links` out to reach all, or set `enabled: false`"
            )
        for name in block.links:
            if name not in names:
                raise ValueError(
                    f"{key} links to {name!r}, which is no block of the next domain, "
                    f"{following.name!r}. {suggest(name, names)}"
                )
