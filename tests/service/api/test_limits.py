"""Every list, map and text has a limit, and a request at the limits gets a proper answer."""

import json
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import heavy
from slicewise import limits
from slicewise.schemas.reports import NOT_TAKEN
from tests.calls import box, network_document, problem
from tests.guarded import guarding
from tests.harness import command, serving, wait_for
from tests.past import restored

_LIMIT_OF = {"array": "maxItems", "string": "maxLength", "object": "maxProperties"}


@pytest.fixture(scope="module")
def api(server):
    return server.http.get("/openapi.json").json()


def resolved(api, schema):
    return (
        api["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        if "$ref" in schema
        else schema
    )


def bodies(api):
    """Return each body's schema, by method and path. A snapshot is read piece by piece instead."""
    return {
        (method, path): operation["requestBody"]["content"]["application/json"]["schema"]
        for path, methods in api["paths"].items()
        for method, operation in methods.items()
        if "requestBody" in operation and not path.endswith("/snapshot")
    }


def unlimited(api, schema, place):
    schema = resolved(api, schema)
    is_fixed = schema.keys() & {"enum", "const", "format", "properties"}
    if schema.get("type") in _LIMIT_OF and not is_fixed and _LIMIT_OF[schema["type"]] not in schema:
        yield place
    inner = [*schema.get("anyOf", ()), *schema.get("oneOf", ()), schema.get("items")]
    inner += [*schema.get("patternProperties", {}).values(), schema.get("additionalProperties")]
    for each in inner:
        yield from unlimited(api, each, place) if isinstance(each, dict) else ()
    for name, each in schema.get("properties", {}).items():
        yield from unlimited(api, each, f"{place}.{name}")


def test_every_list_map_and_text_in_a_body_has_a_stated_limit(api):
    assert [p for (_, path), s in bodies(api).items() for p in unlimited(api, s, path)] == []


def at_the_limits(api, schema, rng, room):
    """Build a value in which lists, maps and texts are full, for as long as `room[0]` lasts."""
    schema, room[0] = resolved(api, schema), room[0] - 1
    if forms := [
        s for s in schema.get("anyOf", schema.get("oneOf", ())) if s.get("type") != "null"
    ]:
        return at_the_limits(api, rng.choice(forms), rng, room)
    if (
        choices := schema.get("enum") or [schema["const"]] * ("const" in schema)
        if schema.keys() & {"enum", "const"}
        else ()
    ):
        return rng.choice(choices)
    if "properties" in schema:
        names = [
            n for n in schema["properties"] if n in schema.get("required", ()) or rng.random() < 0.3
        ]
        return {name: at_the_limits(api, schema["properties"][name], rng, room) for name in names}
    kind = schema.get("type")
    count = schema.get(_LIMIT_OF.get(kind), 1) if room[0] > 0 and rng.random() < 0.6 else 1
    if kind == "array":
        room[0] -= count
        return [
            at_the_limits(api, schema["items"], rng, room)
            for _ in range(max(count, schema.get("minItems", 0)))
        ]
    if kind == "object":
        values = next(iter(schema.get("patternProperties", {"": {}}).values()))
        return {f"k{n}": at_the_limits(api, values, rng, room) for n in range(count)}
    if kind == "string":
        room[0] -= count // 10
        return (
            "9999-12-31T23:59:59Z"
            if "format" in schema
            else f"{rng.random()}".ljust(count, "x")[-count:]
        )
    bounds = [schema[n] for n in ("minimum", "maximum") if n in schema] or [1]
    return (
        rng.random() < 0.5
        if kind == "boolean"
        else (int if kind == "integer" else float)(rng.choice(bounds))
    )


@pytest.mark.slow
@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 2**32))
def test_a_body_at_the_limits_is_answered_and_leaves_the_network_sound(server, api, seed):
    rng, net = random.Random(seed), server.network(network_document("measured"), name="limits")
    net.place(id="s")
    (method, path), schema = rng.choice(sorted(bodies(api).items()))
    body = at_the_limits(api, schema, rng, room=[rng.choice([2000, 20_000])])
    path = path.format(network="limits", id="s", domain="ran")
    reply = net.http.request(method, path, json=body, timeout=60)
    assert reply.status_code < 500, reply.text
    assert reply.is_success or len(reply.content) < 2**21
    assert net.http.post(f"{net.path}/check").json()["problems"] == []
    net.http.delete(net.path)


@pytest.mark.slow
@pytest.mark.parametrize("name", [each.name for each in heavy.requests()])
def test_a_heavy_request_is_served_whole_or_refused(server, name):
    [each], net = [r for r in heavy.requests() if r.name == name], server.network(heavy.DOCUMENT)
    net.place(id="s")
    reply = net.http.request(each.method, net.path + each.path, content=each.content, timeout=120)
    assert reply.status_code == each.status, reply.text[:500]
    if each.path == "/reports" and reply.is_success:
        assert reply.json()["accepted"] == len(each.body["reports"])
    causes = {"combs": "edges cross", "too many fields": "120,000 fields", "triangles": "000 lists"}
    assert all(cause in reply.text for word, cause in causes.items() if word in name)


def test_a_batch_that_is_cut_short_says_which_reports_were_counted(server):
    net = server.network(heavy.DOCUMENT)
    net.place(id="s")
    report = {"slice_id": "s", "histogram": {"bounds_ms": [1], "counts": [1, 0]}}
    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(net.report, *[report] * limits.REPORTS_PER_BATCH)
        wait_for(lambda: net.slice("s")["sla"]["samples"], pause_s=0)
        net.http.delete(net.path)
    receipt = sending.result().json()
    assert sending.result().status_code == 200
    left = [(each["index"], each["code"]) for each in receipt["rejected"]]
    assert (
        left == [(n, NOT_TAKEN) for n in range(receipt["accepted"], limits.REPORTS_PER_BATCH)] != []
    )


def test_vast_altitudes_do_not_swell_a_snapshot(net):
    area = box(0, 0, 1, 1)
    area["coordinates"] = [[[*corner, 1e308] for corner in area["coordinates"][0]]]
    assert net.place(area=area | {"bbox": [1e308] * 6}).status_code == 201
    snapshot = net.get("/snapshot").json()
    assert len(json.dumps(snapshot["slices"])) < 1000
    assert len(restored(net, snapshot).slices()) == 1


@pytest.mark.slow
def test_what_could_not_be_restored_is_not_exported(tmp_path):
    with serving(tmp_path, "--max-snapshot-mb", 0.005) as server:
        assert (
            "--max-snapshot-mb"
            in problem(server.network().get("/snapshot"), 409, "limit_reached")["detail"]
        )


@pytest.fixture
def roomy(tmp_path):
    """A server of the test's own, which waits for a store that a busy machine holds up."""
    with serving(tmp_path, "--store-timeout-s", 30) as server:
        yield server


@pytest.mark.slow
def test_a_network_too_large_for_one_call_to_the_store_is_restored_and_loaded(roomy):
    net, rng = roomy.network(network_document("measured", ["0"], ["d"])), np.random.default_rng(0)
    for _ in range(12):
        samples = zip(rng.gamma(9, 1, 5000), rng.uniform(0, 1000, 5000), strict=True)
        net.report(
            *({"domain": "d", "block": "0", "latency_ms": ms, "load_mbps": x} for ms, x in samples)
        )
    snapshot = net.get("/snapshot").json()
    names = [str(number) for number in range(2**20 * 96 // len(snapshot["blocks"]["d/0"]))]
    snapshot["network"] = network_document("measured", names, ["d"])
    snapshot["blocks"] = {f"d/{name}": snapshot["blocks"]["d/0"] for name in names}
    net.http.timeout = 120
    copy = restored(net, snapshot)
    assert copy.get("/snapshot").json()["blocks"] == snapshot["blocks"]


@pytest.mark.slow
def test_one_domain_cannot_use_up_anothers_series(net):
    snapshot = net.get("/snapshot").json()
    snapshot["series"] = [{"key": f"ran/a\t{n:024x}", "highest": 1} for n in range(limits.SERIES)]
    net, new = restored(net, snapshot), {"block": "a", "latency_ms": 1, "id": "new", "sequence": 1}
    receipt = net.report(new | {"domain": "ran"}, new | {"domain": "core"}).json()
    assert [(each["index"], each["code"]) for each in receipt["rejected"]] == [(0, "limit_reached")]
    restored(net, net.get("/snapshot").json())


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with guarding(tmp_path_factory.mktemp("guarded")) as guarded:
        yield guarded


@pytest.mark.parametrize(("flags", "admits_others"), [([], True), (["--margin", "0"], False)])
def test_a_tenants_tightest_promise_leaves_room_for_others(guarded, flags, admits_others):
    net = guarded.network(
        network_document("measured", blocks=["a"], domains=["wan"], capacity_mbps=1000)
    )
    rng = np.random.default_rng(0)
    for load_mbps in (0, 100):
        net.probe("wan/a", rng.gamma(9, 1 + load_mbps / 1000, 1000), load_mbps=load_mbps)
    guarded.create(net.name, "tenant", "--network", net.name, *flags)
    tenant = guarded.net(net.name, net.name)
    lowest_ms = tenant.place(0, 0.001, reliability=0.9).json()["lowest_latency_ms"]
    assert tenant.place(0, lowest_ms, id="tight", reliability=0.9).status_code == 201
    assert tenant.change("tight", latency_ms=0.9 * lowest_ms).status_code == 409
    assert net.place(50, 1000).is_success == admits_others


def test_a_manager_of_no_domain_is_not_told_the_others_and_a_viewer_may_try_a_document(guarded):
    net = guarded.network(network_document())
    guarded.grant("stray", "domain-manager", network=net.name, domain="cor")
    stray = guarded.net("stray", net.name)
    replies = [
        stray.get(path) for path in ("", "/blocks", "/events", "/slices", "/blocks/cor/a/particles")
    ]
    replies.append(stray.report({"domain": "cor", "block": "a", "latency_ms": 1}))
    assert [reply.text for reply in replies if "core" in reply.text or "ran'" in reply.text] == []
    viewer = guarded.net("viewer", net.name)
    assert [
        viewer.put("", network_document(), dry_run=dry).status_code for dry in (True, False)
    ] == [200, 403]


def test_an_escape_in_a_label_does_not_reach_the_terminal(server):
    net = server.network(network_document(labels={"site": "\x1b]0;x\x07\x9b2J"}))
    net.place(id="s", where={"site": "\x1b]0;x\x07\x9b2J"})
    shown = command("slicewise", "status", net.name, "s", SLICEWISE_URL=server.url).stdout
    assert "\\x1b]0;x\\x07\\x9b2J" in shown and "\x1b" not in shown


def test_a_release_19_profile_is_accepted(server):
    net = server.network(network_document(area=box(13, 52, 14, 53)))
    corners = [
        {"longitude": x, "latitude": y} for x, y in ((13.1, 52.1), (13.2, 52.1), (13.1, 52.2))
    ]
    profile = {
        "dLLatency": 20,
        "dLThptPerUE": {"guaThpt": 1000},
        "maxNumberofUEs": {"3GPPNoOfUEs": 10},
    }
    reply = net.http.post(
        f"{net.path}/NSProvMnS/v1/ServiceProfiles",
        json=profile | {"coverageArea": [{"geoPolygon": corners}]},
    )
    assert reply.status_code == 201, reply.text
    [placed] = net.slices()
    assert (placed["load_mbps"], placed["area"]["type"]) == (10, "MultiPolygon")


@pytest.mark.slow
def test_a_network_too_many_is_refused_in_a_dry_run_too(tmp_path):
    with serving(tmp_path, "--max-networks", 1) as server:
        first = server.network()
        for query in ("", "?dry_run=true"):
            refused = server.http.put(f"/v1/networks/second{query}", json=network_document())
            assert "--max-networks" in problem(refused, 409, "limit_reached")["detail"]
            assert server.http.put(f"{first.path}{query}", json=network_document()).is_success
