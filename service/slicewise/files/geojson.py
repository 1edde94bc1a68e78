"""Convert GeoJSON, as map tools save it, to the single geometry that the API takes as an area."""

from collections.abc import Iterator
from typing import Any

from slicewise.files.json_objects import number_in
from slicewise.schemas.places import MultiPolygon, Polygon, union

_MOST_TURNS = 10  # that a web map may have been panned around the Earth


def geometry_in(given: Any) -> Any:
    """Return the one geometry in a GeoJSON document, or the union of its polygons.

    Raises ValueError for a line, and for several geometries that are not all polygons.
    """
    found = [
        {"type": each["type"], "coordinates": _with_wrapped_longitudes(each["coordinates"])}
        for each in _geometries(given)
    ]
    kinds = {str(each["type"]) for each in found}
    if kinds & {"LineString", "MultiLineString"}:
        raise ValueError("a line is not an area. Draw a polygon around it")
    if len(found) == 1:
        return found[0]
    if not found or not kinds <= {"Polygon", "MultiPolygon"}:
        raise ValueError("the GeoJSON must hold one point, or one or more polygons")
    models: dict[str, type[Polygon | MultiPolygon]] = {
        "Polygon": Polygon,
        "MultiPolygon": MultiPolygon,
    }
    parts = [models[each["type"]].model_validate(each, strict=False) for each in found]
    return union(parts).model_dump()


def _geometries(given: Any) -> Iterator[dict[str, Any]]:
    match given:
        case {"features": list(members)} | {"geometries": list(members)}:
            for member in members:
                yield from _geometries(member)
        case {"geometry": geometry}:
            yield from _geometries(geometry)
        case {"type": _, "coordinates": _}:
            yield given


def _with_wrapped_longitudes(coordinates: Any) -> Any:
    """Wrap longitudes into -180 to 180, since a web map that is panned far counts beyond them."""
    match coordinates:
        case [list(), *_]:
            return [_with_wrapped_longitudes(each) for each in coordinates]
        case [east, north, *rest]:
            longitude, latitude = number_in(east) or 0, number_in(north) or 0
            if 180 < abs(longitude) < 360 * _MOST_TURNS and abs(latitude) <= 90:
                return [round((longitude + 180) % 360 - 180, 12), north, *rest]
    return coordinates
