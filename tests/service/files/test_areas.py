"""Areas as map tools save them, and nulls, in a network's file."""

import json
from typing import get_args

import pytest
import shapely
from pydantic import BaseModel
from pydantic_core import PydanticUndefined

from slicewise.cli.terms import parse_area
from slicewise.errors import UsageError
from slicewise.files import network_file
from slicewise.schemas import Network, Polygon, SliceRequest, networks
from tests.calls import box, network_document


def saved(*geometries):
    features = [{"type": "Feature", "properties": None, "geometry": each} for each in geometries]
    return {"type": "FeatureCollection", "features": features}


@pytest.fixture
def read(tmp_path):
    def read_document(document):
        (tmp_path / "n.json").write_text(json.dumps(document))
        return network_file.read_network(tmp_path / "n.json")

    return read_document


@pytest.fixture(params=["network file", "--area"])
def shape_of(request, read):
    def shape(given):
        if request.param == "--area":
            area = parse_area(json.dumps(given))
            return SliceRequest(load_mbps=1, latency_ms=1, area=area).area.shape()
        return read(network_document(area=given)).domains[0].blocks[0].area.shape()

    return shape


@pytest.mark.parametrize(
    ("given", "bounds", "area"),
    [
        (saved(box(13, 52, 14, 53)), (13, 52, 14, 53), 1),
        (saved(box(0, 0, 2, 1), box(1, 0, 3, 1), box(5, 0, 6, 1)), (0, 0, 6, 1), 4),
        (saved(box(-346.7, 52, -345.7, 53)), (13.3, 52, 14.3, 53), 1),
        (box(179.5, -17, -179.5, -16), (-180, -17, 180, -16), 1),
        (saved(box(179.5, -17, 180.5, -16)), (-180, -17, 180, -16), 1),
        (box(-179, -80, 179, 80), (-179, -80, 179, 80), 358 * 160),
    ],
)
def test_an_area_is_read_as_it_was_drawn(shape_of, given, bounds, area):
    shape = shape_of(given)
    assert (*shape.bounds, shape.area) == pytest.approx((*bounds, area))


def test_a_line_is_not_an_area(shape_of):
    with pytest.raises(UsageError, match="a line is not an area"):
        shape_of(saved({"type": "LineString", "coordinates": [[0, 0], [1, 1]]}))


def test_an_area_across_longitude_180_holds_fiji_and_not_bolivia():
    shape = Polygon(**box(179.8, -17, -179.8, -16.6)).shape()
    assert [shape.covers(shapely.Point(x, -16.8)) for x in (179.9, -179.9, -65)] == [1, 1, 0]


def test_a_null_stays_wherever_it_differs_from_the_default(read):
    document = read(network_document() | {"camara": {"reliability": None}})
    assert document.camara.reliability is None
    assert read(json.loads(document.model_dump_json())) == document
    models = [
        m for m in vars(networks).values() if isinstance(m, type) and issubclass(m, BaseModel)
    ]
    meaningful = {
        name
        for model in {Network, *models} - {BaseModel}
        for name, field in model.model_fields.items()
        if type(None) in get_args(field.annotation)
        and field.default not in (None, PydanticUndefined)
    }
    assert meaningful == {name for _, name in network_file._NULL_IS_NOT_THE_DEFAULT}
