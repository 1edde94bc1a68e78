import math
import uuid
from datetime import datetime

import numpy as np
import pytest
import shapely

from slicewise.schemas.camara import CircleArea
from tests.calls import ahead, chain_of, two_sites
from tests.camara.bookings import ROOT, bookable, booking, circle
from tests.guarded import guarding


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with guarding(tmp_path_factory.mktemp("camara")) as guarded:
        yield guarded


@pytest.fixture(scope="module")
def net(guarded):
    return bookable(guarded)


def call(net, method, slice_id="", body=None):
    path = f"{net.path}{ROOT}/slices/{slice_id}".removesuffix("/")
    reply = net.http.request(method, path, json=body, headers={"x-correlator": "a/{1}"})
    assert reply.headers["x-correlator"] == "a/{1}"
    return reply


def refusal(reply):
    body = reply.json()
    assert (reply.headers["content-type"], body["status"]) == (
        "application/json",
        reply.status_code,
    )
    return reply.status_code, body["code"].rpartition(".")[2]


def polygon(*corners):
    return {
        "areaType": "POLYGON",
        "boundary": [{"longitude": x, "latitude": y} for x, y in corners],
    }


@pytest.mark.parametrize("kind", ["rpts", "pts", "adaptive", "measured"])
def test_a_booking_is_a_native_slice_and_reads_back_as_it_was_sent(guarded, kind):
    tenant = guarded.tenant(net := bookable(guarded, kind))
    wanted = booking(polygon((17.2, 48.2), (17.6, 48.2), (17.4, 48.6)))
    reply = call(tenant, "POST", body=wanted | {"colour": "red"})
    slice_id = str(uuid.UUID(reply.json()["sliceId"]))
    assert (reply.status_code, reply.json()) == (201, wanted | {"sliceId": slice_id})
    native = net.slice(slice_id)
    terms = [
        native[name] for name in ("state", "load_mbps", "latency_ms", "reliability", "movable")
    ]
    assert (terms, chain_of(native)[0]) == (["booked", 6.5, 80, 0.98, False], "b")
    assert native["ttl_s"] == pytest.approx(3600, abs=1)

    assert net.put("/snapshot", net.get("/snapshot").json()).status_code == 200
    for reader in (tenant, guarded.net("viewer", net.name)):
        assert call(reader, "GET", slice_id.upper()).json() == reply.json()
    stranger = guarded.tenant(net)
    assert {refusal(call(stranger, m, slice_id)) for m in ("GET", "DELETE")} == {(404, "NOT_FOUND")}
    assert [call(tenant, m, slice_id).status_code for m in ("DELETE", "GET", "DELETE")] == [
        204,
        404,
        204,
    ]


def test_the_network_sets_the_reliability_and_whether_it_may_move(guarded):
    net = guarded.network(two_sites("measured"))
    assert refusal(call(net, "POST", body=booking())) == (422, "RESOURCES_INSUFFICIENT")
    net.put("", two_sites("measured") | {"camara": {"reliability": None, "movable": True}})
    wanted = booking() | {"serviceTime": {"startDate": ahead(-1)}}
    del wanted["sliceQosProfile"]["maxNumOfDevices"]
    native = net.slice(call(net, "POST", body=wanted).json()["sliceId"])
    terms = [native[name] for name in ("state", "load_mbps", "reliability", "movable", "ttl_s")]
    assert terms == ["active", 1.3, None, True, None]

    ends_at = net.change(native["id"], ttl_s=600).json()["expires_at"]
    shown = call(net, "GET", native["id"]).json()["serviceTime"]["endDate"]
    assert datetime.fromisoformat(shown) == datetime.fromisoformat(ends_at)


def during(start, end):
    return booking() | {"serviceTime": {"startDate": start, "endDate": end}}


def only(**profile):
    return booking() | {"sliceQosProfile": profile}


RATE, BUDGET = {"value": 1, "unit": "Mbps"}, {"value": 1, "unit": "Nanoseconds"}
INVALID, RANGE = (400, "INVALID_ARGUMENT"), (400, "OUT_OF_RANGE")
ELSEWHERE, TOO_MUCH = (422, "SERVICEAREA_NOT_SUPPORTED"), (422, "RESOURCES_INSUFFICIENT")
REFUSALS = [
    (only(upStreamRatePerDevice=RATE), INVALID, "DelayBudget"),
    (only(upStreamDelayBudget=BUDGET), INVALID, "RatePerDevice"),
    (booking(upStreamRatePerDevice={"value": 1}), INVALID, "unit"),
    (booking(maxNumOfDevices=None), INVALID, "maxNumOfDevices"),
    (booking({"areaType": "SQUARE"}), INVALID, "CIRCLE"),
    (booking(polygon((0, 0), (1, 1), (0, 1), (1, 0))), INVALID, "crosses itself"),
    (booking() | {"sink": "https://shop.example"}, INVALID, "not offered"),
    (during("2031-01-01T09:00:00", ahead(hours=1)), INVALID, "zone"),
    (during("2031-02-30T09:00:00Z", ahead(hours=1)), INVALID, "startDate"),
    (booking(maxNumOfDevices=21), RANGE, "maxNumOfDevices"),
    (booking(circle(latitude=91)), RANGE, "latitude"),
    (during(ahead(hours=2), ahead(hours=1)), RANGE, "endDate"),
    (during(ahead(hours=-2), ahead(hours=1)), RANGE, "startDate"),
    (booking(circle(16.999)), ELSEWHERE, "area"),
    (booking(circle(radius=1e300)), ELSEWHERE, "pole"),
    (booking(downStreamRatePerDevice={"value": 30, "unit": "Mbps"}), TOO_MUCH, "room"),
    (booking(downStreamRatePerDevice={"value": 1024, "unit": "Tbps"}), TOO_MUCH, "at most"),
    (booking(upStreamDelayBudget=BUDGET), TOO_MUCH, "reliability"),
]


@pytest.mark.parametrize(("body", "expected", "cause"), REFUSALS, ids=range(len(REFUSALS)))
def test_a_refusal_has_camaras_code_and_its_cause_beside_it(net, body, expected, cause):
    reply = call(net, "POST", body=body)
    assert (refusal(reply), cause in reply.json()["detail"]) == (expected, True), reply.text


def test_errors_from_outside_the_adapter_have_camaras_shape_too(guarded, net):
    assert refusal(call(guarded.net(None, net.name), "POST")) == (401, "UNAUTHENTICATED")
    assert refusal(call(guarded.net("viewer", net.name), "POST")) == (403, "PERMISSION_DENIED")
    assert refusal(call(net, "GET")) == (405, "METHOD_NOT_ALLOWED")
    assert refusal(call(net, "GET", "seven")) == refusal(call(net, "POST")) == INVALID
    native_id = net.place(id=str(uuid.uuid4())).json()["id"]
    assert refusal(call(net, "DELETE", native_id)) == (404, "NOT_FOUND")
    tenant = guarded.tenant(net, quota_mbps=1, rate_per_s=0.001)
    codes = [refusal(call(tenant, "POST", body=booking())) for _ in "12"]
    assert codes == [(429, "QUOTA_EXCEEDED"), (429, "TOO_MANY_REQUESTS")]
    reply = net.http.post(
        f"{net.path}{ROOT}/slices", json=booking(), headers={"x-correlator": "a b"}
    )
    assert (refusal(reply), "x-correlator" in reply.headers) == (INVALID, False)


def test_a_credential_is_neither_stored_nor_shown(guarded, net):
    credential = {"credentialType": "ACCESSTOKEN", "accessToken": "hush-hush"}
    extras = [{"sinkCredential": credential}, {"sinkCredential": "hush-hush"}]
    extras.append({"sink": "https://hush-hush.example", "sinkCredential": credential})
    replies = [call(net, "POST", body=booking() | extra) for extra in extras]
    assert [reply.status_code for reply in replies] == [201, 400, 400]
    replies += [call(net, "GET", replies[0].json()["sliceId"]), net.get("/snapshot")]
    assert "hush-hush" not in "".join(reply.text for reply in replies) + guarded.server.log


@pytest.mark.parametrize("latitude", [0, 48, -78])
@pytest.mark.parametrize("radius_m", [1, 800, 50_000])
def test_a_circle_lies_within_its_polygon_and_nearly_fills_it(latitude, radius_m):
    """The rim comes from spherical trigonometry."""
    angle, north, bearings = radius_m / 6_371_000, math.radians(latitude), np.linspace(0, 7, 500)
    y = np.arcsin(np.sin(north) * np.cos(angle) + np.cos(north) * np.sin(angle) * np.cos(bearings))
    x = np.arctan2(
        np.sin(bearings) * np.sin(angle) * np.cos(north), np.cos(angle) - np.sin(north) * np.sin(y)
    )
    rim = shapely.MultiPoint(np.degrees([x, y]).T).convex_hull
    drawn = CircleArea(**circle(0, latitude, radius_m)).to_polygon().shape()
    assert drawn.covers(rim) and drawn.area < 1.07 * rim.area
