import pytest

from tests.calls import chain_of, network_document, two_sites
from tests.camara.bookings import teach

LOAD = {"dLThptPerSlice": {"guaThpt": 1000}}


def allocate(net, profile):
    return net.http.post(f"{net.path}/NSProvMnS/v1/ServiceProfiles", json=profile)


def test_a_profile_is_allocated_once_and_released(net):
    profile = {
        "serviceProfileId": "plant 7",
        "dLLatency": "30",
        "uLLatency": 25.5,
        "dLThptPerSlice": {"guaThpt": "150000", "maxThpt": 900000},
        "uLThptPerSlice": {"maxThpt": 50000},
        "sST": 2,
        "plmnInfoList": [{"plmnId": {"mcc": "001", "mnc": "01"}}],
    }
    reply = allocate(net, profile)
    assert (reply.status_code, reply.headers["location"]) == (201, reply.json())
    assert reply.json().endswith("/NSProvMnS/v1/ServiceProfiles/plant%207")
    assert allocate(net, profile).json() == reply.json()
    assert allocate(net, profile | {"uLLatency": 1}).json()["badAttributes"] == ["serviceProfileId"]

    [placed] = net.slices()
    assert net.http.get(reply.links["related"]["url"]).json() == placed
    assert (placed["id"], placed["load_mbps"], placed["latency_ms"]) == ("plant 7", 200, 25.5)
    assert placed["not_applied"] == ["dLThptPerSlice.maxThpt", "plmnInfoList", "sST"]
    assert (
        net.http.delete(reply.json(), params={"networkSliceDN": "NetworkSlice=1"}).status_code
        == 204
    )
    assert set(net.reserved_mbps().values()) == {0}
    assert allocate(net, profile).status_code == 409


def test_release_16_latency_and_throughput_for_each_ue(net):
    each = {"dLThptPerUE": {"guaThpt": 300}, "uLThptPerUE": {"maxThpt": 100}}
    allocate(net, {"latency": 20, "maxNumberofUEs": "500", **each})
    [placed] = net.slices()
    assert (placed["load_mbps"], placed["latency_ms"], placed["not_applied"]) == (200, 20, [])


@pytest.mark.parametrize(
    ("profile", "attribute"),
    [
        ({}, "dLLatency"),
        ({"dLLatency": -1, **LOAD}, "dLLatency"),
        ({"dLLatency": 5, "uLLatency": "NaN", **LOAD}, "uLLatency"),
        ({"latency": True, **LOAD}, "latency"),
        ({"dLLatency": 5}, "dLThptPerSlice"),
        ({"dLLatency": 5, "dLThptPerSlice": {"guaThpt": "fast"}}, "dLThptPerSlice.guaThpt"),
        ({"dLLatency": 5, "dLThptPerSlice": {"guaThpt": 2e6}}, "dLThptPerSlice.guaThpt"),
        ({"dLLatency": 5, "dLThptPerUE": {"guaThpt": 1}}, "maxNumberofUEs"),
    ],
)
def test_a_bad_profile_is_refused_in_the_standards_shape(net, profile, attribute):
    error = allocate(net, profile).json()
    assert list(error) == ["type", "status", "title", "reason", "badAttributes"]
    assert (error["type"], error["status"], error["badAttributes"][0]) == (
        "VALIDATION_ERROR",
        "400",
        attribute,
    )


def test_other_errors_have_that_shape_too(net):
    root = f"{net.path}/NSProvMnS/v1/ServiceProfiles"
    assert net.http.delete(f"{root}/never").json()["type"] == "IE_NOT_FOUND"
    assert net.http.post(root, content=b"").json()["status"] == "400"
    assert net.http.get(root).json()["status"] == "405"


def slice_for(net, **profile):
    reply = allocate(net, {"dLLatency": 90, **profile})
    assert reply.status_code == 201, reply.text
    return net.http.get(reply.links["related"]["url"]).json()


UPLINK_PER_UE = {"uLThptPerUE": {"guaThpt": 500}, "maxNumberofUEs": 10}


@pytest.mark.parametrize(
    ("profile", "load_mbps", "not_applied"),
    [
        ({"dLThptPerSlice": 100, "uLThptPerSlice": "20"}, 120, []),
        ({"dLThptPerUE": 3, "maxNumberofUEs": 10}, 30, []),
        ({"expDataRateDL": 100, "expDataRateUL": 50, "maxNumberofUEs": 9}, 150, ["maxNumberofUEs"]),
        ({"dLThptPerSlice": 0, "expDataRateDL": 40}, 40, ["dLThptPerSlice.guaThpt"]),
        ({"dLThptPerSlice": {"guaThpt": 0, "maxThpt": 100000}}, 100, ["dLThptPerSlice.guaThpt"]),
        (LOAD | UPLINK_PER_UE, 6, []),
        ({"uLThptPerSlice": {"guaThpt": 1000}, "expDataRateDL": 2}, 3, []),
        # The first release accepted these.
        (LOAD | {"uLThptPerUE": {"guaThpt": 500}}, 1, ["uLThptPerUE.guaThpt"]),
        (LOAD | {"expDataRateUL": "fast"}, 1, ["expDataRateUL"]),
        (LOAD | {"expDataRateUL": 5000}, 1, ["expDataRateUL"]),
        ({"dLThptPerSlice": {"guaThpt": 0, "maxThpt": 1e9}}, 0, ["dLThptPerSlice.maxThpt"]),
        (
            LOAD | {"reliability": "very", "dLReliability": 99.999},
            1,
            ["dLReliability", "reliability"],
        ),
        (LOAD | {"coverageArea": ["x", "y", {"convexGeoPolygon": 3}]}, 1, ["coverageArea"]),
    ],
)
def test_each_direction_is_reserved_on_its_own(net, profile, load_mbps, not_applied):
    placed = slice_for(net, **profile)
    assert (placed["load_mbps"], placed["not_applied"]) == (load_mbps, not_applied)


def test_both_spellings_of_the_path_name_the_same_profiles(net):
    root = f"{net.path}/NSProvMnS/v1/ServiceProfile"
    for name, path in (("a=b", "=a%3Db"), ("c", "s/c")):
        reply = net.http.post(root, json={"serviceProfileId": name, "latency": 9, **LOAD})
        assert reply.json().endswith(f"/ServiceProfile={name.replace('=', '%3D')}")
        assert net.http.delete(root + path).status_code == 204
        assert net.slice(name)["state"] == "released"


def corners(*pairs):
    return {"convexGeoPolygon": [{"longitude": x, "latitude": str(y)} for x, y in pairs]}


IN_A = corners((16.2, 48.2), (16.6, 48.2), (16.4, 48.6))
IN_B = corners((17.2, 48.2), (17.6, 48.2), (17.4, 48.6))
ALSO_IN_B = corners((17.3, 48.1), (17.7, 48.3), (17.4, 48.5))


@pytest.mark.parametrize("coverage", ["b", ["b", "b"], [IN_B], [IN_B, ALSO_IN_B], ["b", IN_B]])
def test_coverage_is_applied_where_the_network_has_sites_or_areas(server, coverage):
    net = server.network(two_sites())
    for _ in range(5):
        placed = slice_for(net, coverageArea=coverage, **LOAD)
        assert (chain_of(placed)[0], placed["not_applied"]) == ("b", [])


@pytest.mark.parametrize(
    ("coverage", "status", "cause"),
    [
        (["c"], "400", "no site 'c'"),
        (["a", "b"], "400", "each site"),
        ([{"polygon": []}], "400", "convexGeoPolygon"),
        ([corners((16, 48), (16, 98), (17, 48))], "400", "not on Earth"),
        ([corners((16, 48), (17, 49))], "400", "four positions"),
        ([IN_A, IN_B], "409", "covers the area"),
    ],
)
def test_coverage_that_no_chain_gives_is_refused(server, coverage, status, cause):
    error = allocate(server.network(two_sites()), {"latency": 9, "coverageArea": coverage, **LOAD})
    assert (error.json()["status"], cause in error.json()["title"]) == (status, True), error.text


def test_reliability_is_a_percentage_and_applied_only_if_the_network_says_so(server):
    settings = {"service_profiles": {"apply_reliability": True, "movable": True}}
    net = teach(server.network(network_document() | settings))
    for profile, share in (
        ({"reliability": "99.9"}, 0.999),
        ({"reliability": "95%"}, 0.95),
        ({"dLReliability": 90, "uLReliability": 97.5}, 0.975),
        ({"reliability": 0}, None),
    ):
        placed = slice_for(net, **profile, **LOAD)
        assert (placed["reliability"], placed["movable"]) == (share, True)
    for given in (0.99, 100, "very"):
        error = allocate(net, {"latency": 90, "reliability": given, **LOAD}).json()
        assert error["badAttributes"] == ["reliability"]
    error = allocate(net, {"latency": 1, "reliability": 99, **LOAD}).json()
    assert error["reason"] == "CANNOT_PROMISE"
