"""Translate a 3GPP ServiceProfile into a slice request for one network."""

from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError

from slicewise import limits
from slicewise.errors import SlicewiseError
from slicewise.schemas.explain import explain
from slicewise.schemas.networks import Network
from slicewise.schemas.places import MultiPolygon, Polygon, outline, union
from slicewise.schemas.service_profile import (
    KBPS_PER_MBPS,
    ServiceProfile,
    Throughput,
    amount_or_none,
)
from slicewise.schemas.slices import SliceRequest

_MOST_LISTED = 100
_SITE = "site"  # the label that a coverage's name stands for
_LATENCIES = ("dLLatency", "uLLatency")
_RELIABILITIES = ("reliability", "dLReliability", "uLReliability")
_PER_SLICE = ("dLThptPerSlice", "uLThptPerSlice")
_PER_UE = ("dLThptPerUE", "uLThptPerUE")
_DIRECTIONS = tuple(zip(_PER_SLICE, _PER_UE, ("expDataRateDL", "expDataRateUL"), strict=True))

Loads = dict[str, float]
"""Throughputs in kbit/s, by the name of the attribute that asks for each."""


def translate(profile: ServiceProfile, network: Network) -> tuple[SliceRequest, list[str]]:
    """Return the slice request for a profile, and the names of the attributes that it ignores."""
    latencies = _given(profile, *_LATENCIES) or _given(profile, "latency")
    if not latencies:
        raise _bad("The profile has no latency: give dLLatency or uLLatency.", *_LATENCIES)
    loads, settings = _loads(profile, network.max_load_mbps), network.service_profiles
    shares = _reliabilities(profile) if settings.apply_reliability else {}
    place, is_all_applied = _coverage(profile.coverageArea, network)
    request = SliceRequest(
        id=profile.serviceProfileId,
        load_mbps=sum(loads.values()) / KBPS_PER_MBPS,
        latency_ms=min(latencies.values()),
        reliability=max(shares.values(), default=None),
        movable=settings.movable,
        **place,
    )
    applied = {"serviceProfileId", *latencies, *loads, *shares}
    if any(name.startswith(_PER_UE) for name in loads):
        applied.add("maxNumberofUEs")
    if is_all_applied:
        applied.add("coverageArea")
    unused = sorted(set(_attributes(profile)) - applied)
    return request, [name[: limits.NAME_LENGTH] for name in unused[:_MOST_LISTED]]


def _given(profile: ServiceProfile, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(profile, name)) is not None}


def _attributes(profile: ServiceProfile) -> Iterator[str]:
    for name, value in profile.model_dump(exclude_none=True).items():
        if name in _PER_SLICE + _PER_UE:
            yield from (f"{name}.{field}" for field in value)
        else:
            yield name


def _loads(profile: ServiceProfile, max_load_mbps: float) -> Loads:
    """Choose the throughputs to reserve: for each direction, the first figure above 0.

    If their sum exceeds `max_load_mbps`, fall back to the first per-slice figures, or else the
    first per-UE figures, even if they are 0. An earlier release accepted such profiles, so they
    must still be accepted.
    """
    figures = [list(_figures(profile, *names)) for names in _DIRECTIONS]
    if not any(figures):
        if any(_fields(getattr(profile, name)) for name in _PER_UE):
            raise _bad("A throughput for each UE needs maxNumberofUEs.", "maxNumberofUEs")
        raise _bad("The profile has no throughput: give guaThpt in dLThptPerSlice.", *_PER_SLICE)
    full = dict(next((f for f in found if f[1]), found[0]) for found in figures if found)
    firsts = [found[0] for found in figures if found]
    least = {name: kbps for name, kbps in firsts if name.startswith(_PER_SLICE)} or {
        name: kbps for name, kbps in firsts if name.startswith(_PER_UE)
    }
    for loads in (full, least):
        if loads and sum(loads.values()) / KBPS_PER_MBPS <= max_load_mbps:
            return loads
    total_mbps = sum(full.values()) / KBPS_PER_MBPS
    raise _bad(
        f"The throughput, {total_mbps:.12g} Mbps, is above this network's max_load_mbps.", *full
    )


def _figures(
    profile: ServiceProfile, per_slice: str, per_ue: str, from_onap: str
) -> Iterator[tuple[str, float]]:
    """Yield one direction's throughputs as (attribute, kbit/s), in order of preference."""
    for name, count in ((per_slice, 1), (per_ue, profile.maxNumberofUEs)):
        if count is not None:
            for field, kbps in _fields(getattr(profile, name)).items():
                yield f"{name}.{field}", count * kbps
    if (mbps := amount_or_none(getattr(profile, from_onap))) is not None:
        yield from_onap, KBPS_PER_MBPS * mbps


def _fields(rate: Throughput | None) -> dict[str, float]:
    return rate.model_dump(include={"guaThpt", "maxThpt"}, exclude_none=True) if rate else {}


def _reliabilities(profile: ServiceProfile) -> dict[str, float]:
    """Convert the profile's reliabilities from percentages to shares, by attribute.

    ONAP sends 0 for none, so 0 is skipped. Any other figure up to 1 is refused: it is surely meant
    as a share, and as a percentage it would promise too little.
    """
    shares = {}
    for name, given in _given(profile, *_RELIABILITIES).items():
        percent = amount_or_none(given.removesuffix("%") if isinstance(given, str) else given)
        if percent is None or not (percent == 0 or 1 < percent < 99.999_999_999_999):
            raise _bad(f"{name} is a percentage above 1 and below 100, such as 99.9.", name)
        if percent:
            shares[name] = float(f"{percent / 100:.15g}")
    return shares


def _coverage(given: Any, network: Network) -> tuple[dict[str, Any], bool]:
    """Turn `coverageArea` into `where` and `area`, and say whether all of it was applied.

    A site applies only if some block has a `site` label, and a shape only if some block has an
    area.
    """
    blocks = [block for domain in network.domains for block in domain.blocks] if given else []
    sites = {block.labels[_SITE] for block in blocks if _SITE in block.labels}
    items = given if isinstance(given, list) else [given]
    names = {str(item) for item in items if isinstance(item, str | int)}
    shapes = [item for item in items if not isinstance(item, str | int)]
    place: dict[str, Any] = {}
    if names and sites:
        if unknown := names - sites:
            raise _bad(f"coverageArea: there is no site {min(unknown)!r:.140}.", "coverageArea")
        if len(names) > 1:
            detail = "coverageArea: a slice has one chain, so send a profile for each site."
            raise _bad(detail, "coverageArea")
        place["where"] = {_SITE: min(names)}
    if shapes and any(block.area for block in blocks):
        place["area"] = _area(shapes)
    return place, len(place) == bool(names) + bool(shapes)


def _area(shapes: list[Any]) -> MultiPolygon:
    try:
        return union(list(map(_polygon, shapes)))
    except ValidationError as error:
        raise _bad(f"coverageArea: {explain(error, MultiPolygon)}", "coverageArea") from None
    except ValueError as error:
        raise _bad(f"coverageArea: {error}.", "coverageArea") from None


def _corners_in(shape: Any) -> str:
    """Return the name of an area's list of corners, which Release 19 changed."""
    return "geoPolygon" if "geoPolygon" in shape else "convexGeoPolygon"


def _polygon(shape: Any) -> Polygon:
    try:
        corners = [(float(c["longitude"]), float(c["latitude"])) for c in shape[_corners_in(shape)]]
    except (TypeError, KeyError, ValueError, OverflowError):
        corners = []
    if not corners:
        raise ValueError(
            "give a geoPolygon or a convexGeoPolygon, with each corner's latitude and longitude"
        )
    return outline(corners)


def _bad(detail: str, *attributes: str) -> SlicewiseError:
    return SlicewiseError("invalid_request", detail, fields=list(attributes))
