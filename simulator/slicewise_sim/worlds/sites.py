"""The realistic world with two sites, where some slices are booked a few seconds ahead."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any, ClassVar

from slicewise.schemas import SliceRequest
from slicewise.toolkit import Rng
from slicewise_sim.worlds.realistic import RealisticWorld

_BOOKED_SHARE, _MOST_AHEAD_S = 0.2, 20
_EASIER = 1.4


class SitesWorld(RealisticWorld):
    name = "sites"
    about = "two simulated sites, with SLAs and bookings"
    places: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "macro": {"labels": {"site": "a"}, "links": ["fibre", "microwave"]},
        "small-cell": {"labels": {"site": "a"}, "links": ["fibre"]},
        "indoor": {"labels": {"site": "b"}, "links": ["microwave", "leased"]},
        "leased": {"links": ["regional", "central"]},
    }

    def next_request(self, rng: Rng) -> SliceRequest:
        terms: dict[str, Any] = {"where": {"site": "aab"[rng.integers(3)]}}
        if rng.random() < _BOOKED_SHARE:
            terms["starts_at"] = datetime.now(UTC) + timedelta(
                seconds=rng.uniform(1, _MOST_AHEAD_S)
            )
        return super().next_request(rng).model_copy(update=terms)


class EverydaySitesWorld(SitesWorld):
    """The two sites with targets that most chains can meet, so that a slowed link stands out."""

    def next_request(self, rng: Rng) -> SliceRequest:
        request = super().next_request(rng)
        return request.model_copy(update={"latency_ms": round(_EASIER * request.latency_ms, 1)})
