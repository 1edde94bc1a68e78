"""Labels and areas. Areas are GeoJSON geometries (RFC 7946), taken as flat."""

from collections.abc import Sequence
from operator import not_
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from slicewise import limits
from slicewise.schemas.base import Input

if TYPE_CHECKING:
    import shapely
    from shapely import Geometry

STORED = object()
"""The validation context for stored data, whose polygons need not be checked again."""

_SMALL_DEGREES, _MOST_CROSSINGS = 15, 4 * limits.VERTICES
_MOST_POSITIONS = 2 * limits.VERTICES  # per ring; lax, so `_is_sound` can state the excess
_LARGEST_UNUSED_NUMBER = 1e9

LABEL_PATTERN = r"^[^=\x00-\x1f\x7f-\x9f]+$"


def _check_text(values: Any) -> Any:
    """Check a label's values ahead of the union type, which would give an error for each form."""
    listed = values if isinstance(values, list) else [values]
    if not 0 < len(listed) <= limits.LABEL_VALUES:
        raise ValueError(f"a list must hold 1 to {limits.LABEL_VALUES} values")
    if not all(isinstance(text, str) and 0 < len(text) <= limits.NAME_LENGTH for text in listed):
        raise ValueError(f"a label's value is text of 1 to {limits.NAME_LENGTH} characters")
    return values


LabelName = Annotated[str, Field(max_length=limits.NAME_LENGTH, pattern=LABEL_PATTERN)]
LabelValue = Annotated[str, Field(min_length=1, max_length=limits.NAME_LENGTH)]
Labels = Annotated[dict[LabelName, LabelValue], Field(max_length=limits.LABELS)]
_LabelValues = Annotated[list[LabelValue], Field(max_length=limits.LABEL_VALUES)]
Where = Annotated[
    dict[LabelName, Annotated[LabelValue | _LabelValues, BeforeValidator(_check_text)]],
    Field(max_length=limits.LABELS),
]


def _check_position(position: list[float]) -> list[float]:
    longitude, latitude = position[:2]
    if abs(latitude) > 90 or abs(longitude) > 180:
        could_swap = abs(latitude) <= 180 and abs(longitude) <= 90
        advice = "its coordinates look swapped" if could_swap else "they must be degrees (WGS 84)"
        raise ValueError(
            f"{position} is not on Earth. Longitude comes first and latitude second; {advice}"
        )
    return position if _are_short(position) else position[:2]


def _are_short(numbers: list[float]) -> bool:
    """Say whether the numbers of an altitude or a bounding box are small enough to keep.

    Slicewise never uses either, and vast numbers would fill snapshots with their digits.
    """
    return max(map(abs, numbers), default=0) <= _LARGEST_UNUSED_NUMBER


def _check_ring(ring: list[list[float]]) -> list[list[float]]:
    if len(ring) < 4 or ring[0][:2] != ring[-1][:2]:
        raise ValueError("a ring has at least four positions, and ends with its first")
    return ring


Position = Annotated[
    list[float], Field(min_length=2, max_length=3), AfterValidator(_check_position)
]
_Ring = Annotated[
    list[Position], Field(max_length=_MOST_POSITIONS, fail_fast=True), AfterValidator(_check_ring)
]
Rings = Annotated[list[_Ring], Field(min_length=1, max_length=limits.VERTICES, fail_fast=True)]


class _Geometry(Input):
    bbox: Annotated[list[float], AfterValidator(lambda box: box * _are_short(box))] | None = Field(
        None,
        exclude_if=not_,
        max_length=6,
        description="GeoJSON's optional bounding box. Slicewise accepts it but does not use it.",
    )


class Point(_Geometry):
    """A GeoJSON point."""

    type: Literal["Point"] = Field(
        description="The GeoJSON geometry type, which is always `Point`."
    )
    coordinates: Position = Field(
        description="The point's longitude and then its latitude, in degrees (WGS 84)."
    )

    def shape(self) -> "Geometry":
        import shapely  # slow, and most commands need none of it

        return shapely.Point(self.coordinates[:2])


def _parts_of(rings: list[list[list[float]]]) -> list["shapely.Polygon"]:
    """Return a polygon whole, or in two parts if it lies across longitude 180.

    GeoJSON asks for such an area to be cut there, but map tools seldom do so. A small area near
    that line is far likelier than a thin band around the rest of the Earth.
    """
    import shapely

    whole = shapely.Polygon(rings[0], rings[1:])
    west, south, east, north = whole.bounds
    is_near = all(abs(longitude) > 180 - _SMALL_DEGREES for longitude, _ in rings[0])
    if not (west < 0 < east and is_near and north - south < 2 * _SMALL_DEGREES):
        return [whole]
    shifted = [[[longitude % 360, latitude] for longitude, latitude in ring] for ring in rings]
    if not (across := shapely.Polygon(shifted[0], shifted[1:])).is_valid:
        return [whole]
    eastern, western = (across & shapely.box(x, -90, x + 180, 90) for x in (0, 180))
    halves = [eastern, shapely.transform(western, lambda points: points - [360, 0])]
    return [part for part in shapely.get_parts(halves) if part.area]


class _Surface(_Geometry):
    def polygons(self) -> list[list[list[list[float]]]]:
        raise NotImplementedError

    def vertex_count(self) -> int:
        return sum(len(ring) - 1 for rings in self.polygons() for ring in rings)

    def shape(self) -> "Geometry":
        import shapely

        flat = [[[at[:2] for at in ring] for ring in rings] for rings in self.polygons()]
        return shapely.MultiPolygon([part for rings in flat for part in _parts_of(rings)])

    @model_validator(mode="after")
    def _is_sound(self, info: ValidationInfo) -> Self:
        if info.context is STORED:
            return self
        import shapely

        if (count := self.vertex_count()) > limits.VERTICES:
            raise ValueError(f"an area has at most {limits.VERTICES:,} vertices, not {count:,}")
        fault, _, place = shapely.is_valid_reason(self.shape()).partition("[")
        if place:
            what = "crosses itself" if "intersection" in fault else f"is not valid ({fault})"
            what += ", or its parts share an edge," * (len(self.polygons()) > 1)
            raise ValueError(f"the polygon {what} at [{place.replace(' ', ', ')}")
        return self


class Polygon(_Surface):
    """A GeoJSON polygon."""

    type: Literal["Polygon"] = Field(
        description="The GeoJSON geometry type, which is always `Polygon`."
    )
    coordinates: Rings = Field(
        description="The polygon's rings: its outline, and then any holes. Each ring is a list of "
        "`[longitude, latitude]` in degrees, and ends with its first position."
    )

    def polygons(self) -> list[list[list[list[float]]]]:
        return [self.coordinates]


class MultiPolygon(_Surface):
    """A GeoJSON area that consists of several polygons."""

    type: Literal["MultiPolygon"] = Field(
        description="The GeoJSON geometry type, which is always `MultiPolygon`."
    )
    coordinates: list[Rings] = Field(
        min_length=1,
        max_length=limits.VERTICES,
        fail_fast=True,
        description="The polygons, which must not overlap. Each is a list of rings, as in a "
        "`Polygon`.",
    )

    def polygons(self) -> list[list[list[list[float]]]]:
        return self.coordinates


def outline(corners: Sequence[tuple[float, float]]) -> Polygon:
    """Build a polygon from (longitude, latitude) corners. Raise ValueError if it is not valid."""
    ring = [list(corner) for corner in (*corners, corners[0])]
    try:
        return Polygon(type="Polygon", coordinates=[ring])
    except ValidationError as error:
        raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None


def _check_crossings(polygons: Sequence[Polygon | MultiPolygon]) -> None:
    """Refuse polygons whose edges cross so often that their union would take seconds to build."""
    import numpy as np

    rings = [ring for each in polygons for rings in each.polygons() for ring in rings]
    if (count := sum(len(ring) - 1 for ring in rings)) > _MOST_CROSSINGS:
        raise ValueError(f"an area has at most {limits.VERTICES:,} vertices, not {count:,}")
    starts = np.array([complex(*at[:2]) for ring in rings for at in ring[:-1]])
    ends = np.array([complex(*at[:2]) for ring in rings for at in ring[1:]])

    def straddle(start: Any, end: Any, first: Any, second: Any) -> Any:
        along = np.conj(end - start)
        return (along * (first - start)).imag * (along * (second - start)).imag < 0

    crossings = 0
    for edge, (start, end) in enumerate(zip(starts, ends, strict=True)):
        before = starts[:edge], ends[:edge]
        crossings += int((straddle(start, end, *before) & straddle(*before, start, end)).sum())
        if crossings > _MOST_CROSSINGS:
            raise ValueError(f"the polygons' edges cross over {_MOST_CROSSINGS:,} times")


def union(polygons: Sequence[Polygon | MultiPolygon]) -> MultiPolygon:
    """Join polygons that may overlap. Raises ValueError if the result is too intricate."""
    import shapely

    _check_crossings(polygons)
    parts = shapely.get_parts(shapely.union_all([polygon.shape() for polygon in polygons]))
    return MultiPolygon.model_validate_json(shapely.to_geojson(shapely.MultiPolygon(list(parts))))


Coverage = Annotated[Polygon | MultiPolygon, Field(discriminator="type")]
Area = Annotated[Point | Polygon | MultiPolygon, Field(discriminator="type")]
