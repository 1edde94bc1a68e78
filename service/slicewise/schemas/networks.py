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
    kind: LearnerKind = Field(
        "rpts",
        description="`measured` suits a real network. The others assume exponential latency.",
    )
    particles: int = Field(100, ge=2, le=limits.PARTICLES, description="For each block.")
    seed: int | None = Field(None, ge=0, lt=2**63, description="Makes a run repeatable.")
    delete_fraction: Share = Field(0.8, description="The paper's f_del.")
    inactive_weight: Share = Field(0.001, description="The paper's w_inact.")
    new_weight: Share = Field(0.01, description="The paper's w_new.")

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

    starts_at: Instant = Field(description="Movable slices leave a minute before this.")
    ends_at: Instant = Field(description="They return after this.")

    @model_validator(mode="after")
    def _ends_after_its_start(self) -> Self:
        if self.ends_at <= self.starts_at:
            raise ValueError("a maintenance window must end after it starts")
        return self


class Block(Input):
    name: Name = Field(description="Unique within its domain.")
    capacity_mbps: LoadMbps | None = Field(None, description="Unlimited if absent.")
    cost: float = Field(
        1.0,
        ge=0,
        le=limits.COST,
        description="What a slice pays to use it, in any unit. A promise takes the cheapest chain.",
    )
    enabled: bool = Field(True, description="A disabled block keeps its slices and gets no more.")
    # Left out when they are absent, so that an earlier release can read the document.
    labels: Labels = Field({}, exclude_if=not_, description="For a request's `where`.")
    links: Annotated[list[Name], Field(fail_fast=True)] | None = Field(
        None,
        max_length=limits.BLOCKS,
        exclude_if=not_,
        description="The next domain's blocks that it reaches. Absent: all.",
    )
    area: Coverage | None = Field(None, exclude_if=not_, description="Absent: everywhere.")
    risks: list[LabelValue] = Field(
        [],
        max_length=limits.RISKS,
        exclude_if=not_,
        description="What it may fail with, such as a duct. A slice's two chains share none.",
    )
    maintenance: list[MaintenanceWindow] = Field(
        [],
        max_length=limits.BLOCK_WINDOWS,
        exclude_if=not_,
        description="When it is worked on. A window that is over does no harm.",
    )


class Domain(Input):
    name: Name = Field(description="Such as `ran`. Reports name it.")
    blocks: list[Block] = Field(
        min_length=1, max_length=limits.BLOCKS, description="A slice gets one of them."
    )

    @model_validator(mode="after")
    def _blocks_differ(self) -> Self:
        _refuse_repeats("block", (block.name for block in self.blocks))
        return self


class CamaraSettings(Input):
    """What a CAMARA booking has no field for."""

    reliability: Share | None = Field(
        0.98, description="By default, what TS 23.501 gives ordinary flows. Null: no promise."
    )
    movable: bool = Field(False, description="Slicewise may move these slices by itself.")


class ProfileSettings(Input):
    """How 3GPP ServiceProfiles are read."""

    apply_reliability: bool = Field(
        False, description="Promise a profile's reliability, or refuse."
    )
    movable: bool = Field(False, description="Slicewise may move these slices by itself.")


class Network(Input):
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
        ge=1e-6, le=limits.LOAD_MBPS, description="The largest load that one slice may ask for."
    )
    latency_scale_ms: float | None = Field(
        None,
        ge=1e-9,
        le=limits.LATENCY_MS,
        description="The largest baseline, and the largest rise at full load, of any block.",
    )
    learner: LearnerSettings = Field(
        LearnerSettings(), description="How it learns, and chooses chains. Its kind alone will do."
    )
    prefer: Preference = Field(
        "reward",
        exclude_if="reward".__eq__,
        description="For slices with no promise. `reward` is the paper's, and favours a chain that "
        "only just meets the target. `cheapest` takes the cheapest that has a chance of 0.9.",
    )
    domains: list[Domain] = Field(
        min_length=1,
        max_length=limits.DOMAINS,
        description="In the order that traffic crosses them.",
    )
    max_report_age_s: float | None = Field(
        None,
        gt=0,
        le=limits.TTL_S,
        exclude_if=not_,
        description="A block with no newer report backs no new promise. Absent: no limit.",
    )
    camara: CamaraSettings = Field(
        CamaraSettings(),
        exclude_if=CamaraSettings().__eq__,
        description="For slices that are booked through CAMARA.",
    )
    service_profiles: ProfileSettings = Field(
        ProfileSettings(),
        exclude_if=ProfileSettings().__eq__,
        description="For slices that come as 3GPP profiles.",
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
        """Every block in order, under the key `domain/block`."""
        return {block_key(d.name, block.name): block for d in self.domains for block in d.blocks}


class NetworkSummary(Reply):
    name: str = Field(description="As in its path.")


class NetworkPage(Reply):
    networks: list[NetworkSummary] = Field(description="In order of name.")
    next: str | None = Field(description="Pass as `after` for the next page; null on the last.")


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
