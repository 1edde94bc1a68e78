"""Requests that are small, or legal, and ask for as much work as they can."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from slicewise import limits

_DOMAINS = [f"d{number}" for number in range(16)]
_EARTH = {
    "type": "Polygon",
    "coordinates": [[[-90, -80], [90, -80], [90, 80], [-90, 80], [-90, -80]]],
}
DOCUMENT = {
    "max_load_mbps": 100,
    "learner": "measured",
    "domains": [
        {"name": name, "blocks": [{"name": "a", "area": _EARTH}, {"name": "b"}]}
        for name in _DOMAINS
    ],
}
"""The network that they are sent to. It must have a slice with the id `s`."""
_PROFILES = "/NSProvMnS/v1/ServiceProfiles"


class Heavy(NamedTuple):
    name: str
    method: str
    path: str
    body: Any
    status: int

    @property
    def content(self) -> bytes:
        return json.dumps(self.body, separators=(",", ":")).encode()


def _comb(teeth: int, is_turned: bool) -> dict[str, Any]:
    corners = [
        (x + dx, y)
        for x in range(0, 2 * teeth, 2)
        for dx, y in ((0, 0), (0, 500), (1, 500), (1, 0))
    ]
    corners += [(2 * teeth, -1), (0, -1)]
    pairs = [(y, x) if is_turned else (x, y) for x, y in corners]
    return {"geoPolygon": [{"longitude": x / 10, "latitude": y / 10} for x, y in pairs]}


def _histogram(buckets: int) -> dict[str, Any]:
    return {"bounds_ms": list(range(1, buckets + 1)), "counts": [1] * (buckets + 1)}


def _network(blocks: int, **fields: Any) -> dict[str, Any]:
    listed = [{"name": f"b{number}", **fields} for number in range(blocks)]
    return {
        "max_load_mbps": 100,
        "learner": "measured",
        "domains": [{"name": "d", "blocks": listed}],
    }


def requests() -> Iterator[Heavy]:
    def batch(name: str, report: dict[str, Any], count: int, status: int = 200) -> Heavy:
        return Heavy(name, "POST", "/reports", {"reports": [report] * count}, status)

    probe, most = {"domain": "d0", "block": "a"}, limits.REPORTS_PER_BATCH
    yield batch("5,000 probes", probe | {"latency_ms": 1}, most)
    yield batch("5,000 end-to-end samples", {"slice_id": "s", "latency_ms": 1}, most)
    yield batch("5,000 end-to-end histograms", {"slice_id": "s", "histogram": _histogram(20)}, most)
    yield batch("680 of 1,000 bounds", {"slice_id": "s", "histogram": _histogram(1000)}, 680)
    yield batch("680 probes of 1,000 bounds", probe | {"histogram": _histogram(1000)}, 680)
    negative = {"bounds_ms": [], "counts": [-1] * 1_300_000}
    yield batch("1.3 million negative counts", probe | {"histogram": negative}, 1, 422)
    strange = {f"{number:x}": 0 for number in range(limits.FIELDS - 1)}
    yield batch("5,000 reports of unknown fields", {f"x{n}": 0 for n in range(23)}, most, 422)
    yield batch("a report of unknown fields", strange, 1, 422)

    profile = {"dLLatency": 10, "dLThptPerSlice": {"guaThpt": 1}}
    combs = [_comb(190, is_turned) for is_turned in (False, True)]
    yield Heavy("two combs that cross", "POST", _PROFILES, profile | {"coverageArea": combs}, 400)

    def trial(name: str, document: dict[str, Any], status: int) -> Heavy:
        return Heavy(name, "PUT", "?dry_run=true", document, status)

    yield trial("a network of unknown fields", strange, 422)
    yield trial("a network of too many fields", {f"{n:x}": 0 for n in range(400_000)}, 422)
    yield trial("a network of bad links", _network(600, links=[1] * 3000), 422)
    area = {"type": "Polygon", "coordinates": [[[]] * 80]}
    yield trial("a network of bad corners", _network(3000, area=area), 422)
    window = {"starts_at": "2100-01-01T00:00:00Z", "ends_at": "2100-01-02T00:00:00Z"}
    yield trial("a network of windows", _network(1000, maintenance=[window] * 32), 422)
    triangle = {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [0, 1], [0, 0]]]}
    yield Heavy(
        "a network of 3,000 areas", "PUT", "-new?dry_run=true", _network(3000, area=triangle), 200
    )
    many = {
        "type": "MultiPolygon",
        "coordinates": [
            [[[x, y], [x + 1, y], [x, y + 1], [x, y]]]
            for x in range(0, 36, 2)
            for y in range(0, 36, 2)
        ],
    }
    yield trial("a network of 100,000 triangles", _network(310, area=many), 422)
    yield Heavy(
        "the most areas that a network may have", "PUT", "-areas", _network(100, area=many), 201
    )
    unknown = {"down": [f"d0/{number}" for number in range(limits.BLOCKS)]}
    yield Heavy("a what-if on unknown blocks", "POST", "/what-if", unknown, 404)
