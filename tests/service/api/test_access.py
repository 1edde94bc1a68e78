import re
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest
from fastapi import APIRouter
from fastapi.routing import APIRoute

from slicewise.api.app import routes_of
from slicewise.api.binding import BoundRoute
from tests.calls import network_document, problem
from tests.guarded import guarding
from tests.harness import command, wait_for

PROBE = {"domain": "ran", "block": "a", "latency_ms": 1}


EVERYONE = {"operator", "viewer", "ran", "acme"}
STAFF = {"operator", "viewer", "ran"}
BUYERS = {"operator", "acme"}
ALLOWED = {
    **dict.fromkeys(("list_networks", "list_slices", "get_slice", "follow_events"), EVERYONE),
    **dict.fromkeys(("get_network", "list_blocks", "get_reservations", "get_particles"), STAFF),
    **dict.fromkeys(("get_activity", "export_snapshot", "prometheus_metrics"), STAFF - {"ran"}),
    **dict.fromkeys(("place_slice", "change_slice", "release_slice"), BUYERS),
    **dict.fromkeys(("allocate_service_profile", "allocate_as_in_prose"), BUYERS),
    **dict.fromkeys(("deallocate_service_profile", "deallocate_as_in_prose"), BUYERS),
    **dict.fromkeys(("create_booking", "delete_booking"), BUYERS),
    **dict.fromkeys(("put_network", "delete_network", "check_network"), STAFF & BUYERS),
    **dict.fromkeys(
        ("restore_snapshot", "move_slice", "drain_block", "undrain_block"), STAFF & BUYERS
    ),
    **dict.fromkeys(("report_slas", "get_history"), EVERYONE - {"ran"}),
    "foretell": STAFF - {"ran"},
    "get_booking": BUYERS | {"viewer"},
    **dict.fromkeys(("take_reports", "declare_down", "declare_up"), STAFF - {"viewer"}),
    "answer_setup": STAFF - {"viewer"},
}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with guarding(tmp_path_factory.mktemp("guarded")) as guarded:
        guarded.create("ran", "domain-manager", "--network", "ours", "--domain", "ran")
        guarded.create("acme", "tenant", "--network", "ours")
        for name in ("ours", "theirs"):
            guarded.net("operator", name).put("", network_document())
            guarded.net("operator", name).place(id="s")
        yield guarded


def operations(server, network):
    names = {"network": network, "id": "s", "domain": "ran", "block": "a"}
    return {
        re.sub("_(v1_.*|metrics_get)", "", operation["operationId"]): (
            method.upper(),
            path.format(**names),
        )
        for path, methods in server.http.get("/openapi.json").json()["paths"].items()
        for method, operation in methods.items()
        if path not in ("/healthz", "/readyz")
    }


def every_operation(server, network):
    return operations(server, network).values()


def native_operations(server, network):
    return [pair for pair in every_operation(server, network) if "-booking/" not in pair[1]]


@pytest.mark.parametrize("holder", sorted(EVERYONE))
def test_every_route_lets_in_exactly_the_roles_that_it_should(guarded, holder):
    """A new route fails here until it has a line in ALLOWED."""
    walked = operations(guarded.server, "absent" if holder == "operator" else "ours")
    assert walked.keys() == ALLOWED.keys()
    for name, (method, path) in walked.items():
        status = guarded.net(holder).http.request(method, path).status_code
        assert (status != 403, status < 500) == (holder in ALLOWED[name], True), name


@pytest.mark.parametrize(
    ("holder", "challenge"), [(None, "Bearer"), ("sw_wrong", 'Bearer error="invalid_token"')]
)
def test_every_route_with_data_needs_a_known_token(guarded, holder, challenge):
    http = guarded.net(holder).http
    for method, path in every_operation(guarded.server, "ours"):
        reply = http.request(method, path)
        assert (reply.status_code, reply.headers["www-authenticate"]) == (401, challenge), path
    assert http.get("/v1/nothing").status_code == http.head("/metrics").status_code == 401
    assert http.get("/docs").status_code == http.get("/readyz").status_code == 200


def test_a_viewer_reads_and_tries_but_changes_nothing(guarded):
    net = guarded.net("viewer")
    for method, path in native_operations(guarded.server, "ours"):
        if not path.endswith("/what-if"):
            status = net.http.request(method, path).status_code
            assert status == (200 if method == "GET" else 403), path
    assert net.http.post(f"{net.path}/what-if", json={"down": ["ran/a"]}).status_code == 200
    assert net.place(dry_run=True).status_code == 200


@pytest.mark.parametrize("holder", ["ran", "acme"])
def test_a_token_for_one_network_gets_nothing_from_another(guarded, holder):
    http = guarded.net(holder).http
    for method, path in every_operation(guarded.server, "theirs"):
        assert path == "/v1/networks" or http.request(method, path).status_code == 403, path
    assert http.get("/v1/networks").json()["networks"] == [{"name": "ours"}]


def test_only_an_operator_forgets_outages_and_nobody_hears_of_anothers_blocks(guarded):
    net = guarded.network(network_document(blocks="a"))
    guarded.grant("manager", "domain-manager", network=net.name, domain="ran")
    manager, tenant = guarded.net("manager", net.name), guarded.tenant(net)
    slice_id = tenant.place(id="s") and net.slices()[0]["id"]
    problem(manager.declare("core/a", "down"), 403, "forbidden")
    net.declare("core/a", "down")
    assert manager.get("/blocks").json()["blocks_down"] == 0
    assert manager.declare("ran/a", "down").json()["down"]
    for path in (f"/slices/{slice_id}", "/events?include_blocks=true"):
        text = manager.http.get(manager.path + path).text
        assert ("core" in text, "ran/a is down" in text or "block_down" in text) == (False, True)
    assert [event["type"] for event in tenant.events(include_blocks=True)] == ["placed"]
    told = tenant.slice("s")
    assert (told["down"], len(told["caveats"]), "/a" in told["caveats"][0]) == (True, 1, False)
    problem(manager.declare("ran/a", "up", forget=True), 403, "forbidden")
    assert not manager.declare("ran/a", "up").json()["down"]


def test_only_an_operator_sets_selectors_and_a_manager_answers_only_for_its_domain(guarded):
    net, match = guarded.network(network_document(blocks="a")), [{"dst": "192.0.2.0/24"}]
    guarded.grant("setter", "domain-manager", network=net.name, domain="ran")
    manager, tenant = guarded.net("setter", net.name), guarded.tenant(net)
    assert "match" in problem(tenant.place(match=match), 403, "forbidden")["detail"]
    slice_id = tenant.place(id="s") and net.slices()[0]["id"]
    assert net.change(slice_id, match=match).json()["match"] == match
    for other in ([{"dst": "0.0.0.0/0"}], None):
        problem(tenant.change("s", match=other), 403, "forbidden")
    assert tenant.change("s", load_mbps=5).json()["match"] == match

    problem(manager.answer(slice_id, "core", 3), 403, "forbidden")
    net.answer(slice_id, "core", 3, "failed", detail="secret")
    manager.answer(slice_id, "ran", 3)
    assert list(manager.slice(slice_id)["setup"]) == ["ran"]
    for told in (manager.get("/events"), tenant.get("/events"), tenant.get("/slices")):
        assert "secret" not in told.text and "core" not in told.text
    assert tenant.slice("s")["at_risk"] and "failed" in tenant.slice("s")["caveats"][0]


def test_a_domain_manager_sees_and_reports_only_its_own_domain(guarded):
    net = guarded.net("ran")
    assert guarded.net("operator").move("s").json()["recent_moves"]
    for method, path in native_operations(guarded.server, "ours"):
        reply = net.http.request(method, path)
        of_all_domains = ("/snapshot", "/metrics", "/activity", "/sla", "/history")
        if method == "GET" and not path.endswith(of_all_domains):
            assert (reply.status_code, '"core"' in reply.text) == (200, False), path
        elif not path.endswith(("/reports", "/down", "/up", "/setup/ran")):
            assert reply.status_code == 403, path
    for path in ("/events?domain=core", "/blocks?domain=core", "/blocks/core/a/particles"):
        problem(net.http.get(net.path + path), 403, "forbidden")
    assert "core" not in net.get("/blocks/ran/zzzzzzzzzz/particles").text
    problem(net.place(dry_run=True), 403, "forbidden")
    assert net.slices(block="core/a") == net.slices(block="core/b") == []

    problem(net.report(PROBE, PROBE | {"domain": "core"}), 403, "forbidden")
    problem(net.report({"slice_id": "s", "latency_ms": 1}), 403, "forbidden")
    assert net.report(PROBE).json()["accepted"] == 1
    assert sum(block["reports"] for block in guarded.net("operator").blocks().values()) == 1


@pytest.mark.slow
def test_tokens_are_added_and_revoked_while_serving_and_stay_secret(guarded):
    guarded.create("brief", "viewer")
    wait_for(lambda: guarded.net("brief").get().status_code == 200)
    assert "already" in guarded.run("create", "brief", "--role", "operator").stderr
    guarded.run("revoke", "brief")
    wait_for(lambda: guarded.net("brief").get().status_code == 401)

    assert stat.S_IMODE(guarded.file.stat().st_mode) == 0o600
    visible = guarded.file.read_text() + guarded.server.log + guarded.run("list").stdout
    assert not any(token in visible for token in guarded.tokens.values())


@pytest.mark.parametrize("has_an_event", [True, False])
def test_a_token_that_is_revoked_during_its_long_poll_gets_nothing_more(guarded, has_an_event):
    guarded.create(holder := f"poller-{has_an_event}", "viewer")
    wait_for(lambda: guarded.net(holder).get().status_code == 200)
    (net := guarded.net(holder)).http.timeout = 60
    with ThreadPoolExecutor() as pool:
        poll = pool.submit(net.get, "/events", after="now", wait_s=50)
        guarded.run("revoke", holder)
        if has_an_event:
            guarded.net("operator").place()
        problem(poll.result(30), 401, "unauthorized")


@pytest.mark.parametrize("route_class", [BoundRoute, APIRoute])
def test_a_route_that_does_not_say_who_may_call_it_fails_at_start(route_class):
    async def forgetful() -> None: ...

    router = APIRouter(route_class=route_class)
    with pytest.raises(TypeError, match="forgetful"):
        router.get("/v1/secret")(forgetful)
        routes_of(router)


@pytest.mark.slow
def test_a_saved_token_is_kept_until_it_is_revoked_and_no_other_file_is_lost(guarded, tmp_path):
    def save(name, path):
        return guarded.run("create", name, "--role", "viewer", "--save-to", path).returncode

    path = tmp_path / "token"
    assert save("saved", path) == 0
    first = path.read_text().strip()
    (notes := tmp_path / "notes").write_text("mine")
    assert [save("saved", path), save("other", path), save("other", notes)] == [0, 1, 1]
    assert (path.read_text().strip(), notes.read_text()) == (first, "mine")
    guarded.run("revoke", "saved")
    assert save("saved", path) == 0
    assert (tmp_path / "token.replaced").read_text().strip() == first
    assert [guarded.net(t).get().status_code for t in (path.read_text().strip(), first)] == [
        200,
        401,
    ]


def test_a_damaged_token_file_lets_nobody_in_until_it_is_mended(guarded):
    sound = guarded.file.read_bytes()
    for content, status in ((sound[:-9], 401), (sound, 200)):
        guarded.file.write_bytes(content)
        assert wait_for(lambda wanted=status: guarded.net("viewer").get().status_code == wanted)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("domain-manager", "a network and a domain"),
        ("tenant", "tenant needs a network"),
        ("viewer --quota 5Mbps", "Only a tenant"),
        ("tenant --network n --quota lots", "--quota"),
        ("tenant --network n --rate 0", "rate"),
    ],
)
@pytest.mark.slow
def test_a_token_needs_the_scope_of_its_role(guarded, words, cause):
    assert cause in guarded.run("create", "x", "--role", *words.split()).stderr


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "shop.example"},
        {"Host": "127.0.0.1.shop.example"},
        {"Origin": "https://shop.example"},
        {"Origin": "http://localhost:1"},
        {"Origin": "null"},
    ],
)
def test_without_tokens_foreign_hosts_and_origins_are_refused(server, headers):
    problem(server.http.get("/v1/networks", headers=headers), 403, "forbidden")
    assert server.http.get("/v1/networks", headers={"Origin": server.url}).status_code == 200


def test_without_tokens_it_will_not_listen_beyond_loopback(tmp_path):
    result = command("slicewise", "serve", "--host", "0.0.0.0", "--data-dir", tmp_path)
    assert (result.returncode, "--tokens" in result.stderr) == (1, True)
