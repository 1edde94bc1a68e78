import pytest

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
