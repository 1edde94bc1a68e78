import stat
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from fastapi import APIRouter
from fastapi.routing import APIRoute

from slicewise.api.app import routes_of
from slicewise.api.binding import BoundRoute
from tests.harness import Net, command, network_document, problem, serving, wait_for

PROBE = {"domain": "ran", "block": "a", "latency_ms": 1}


class Guarded:
    def __init__(self, folder):
        self.file, self.tokens = folder / "tokens.json", {}
        self.create("operator", "operator")
        self.create("viewer", "viewer")
        self.create("ran", "domain-manager", "--network", "ours", "--domain", "ran")

    def run(self, *words):
        return command("slicewise", "token", *words, "--tokens", self.file)

    def create(self, name, role, *scope):
        self.tokens[name] = self.run("create", name, "--role", role, *scope).stdout.strip()

    def net(self, holder, network="ours"):
        headers = {"Authorization": f"Bearer {self.tokens.get(holder, holder)}"} if holder else {}
        return Net(httpx.Client(base_url=self.server.url, headers=headers), network)


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    guarded = Guarded(folder := tmp_path_factory.mktemp("guarded"))
    with serving(folder, "--tokens", guarded.file) as guarded.server:
        for name in ("ours", "theirs"):
            guarded.net("operator", name).put("", network_document())
            guarded.net("operator", name).place(id="s")
        yield guarded


def every_operation(server, network):
    names = {"network": network, "id": "s", "domain": "ran", "block": "a"}
    for path, methods in server.http.get("/openapi.json").json()["paths"].items():
        if path not in ("/healthz", "/readyz"):
            yield from ((method.upper(), path.format(**names)) for method in methods)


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
    for method, path in every_operation(guarded.server, "ours"):
        assert net.http.request(method, path).status_code == (200 if method == "GET" else 403), path
    assert net.place(dry_run=True).status_code == 200


def test_a_domain_manager_gets_nothing_from_another_network(guarded):
    http = guarded.net("ran").http
    for method, path in every_operation(guarded.server, "theirs"):
        assert path == "/v1/networks" or http.request(method, path).status_code == 403, path
    assert http.get("/v1/networks").json()["networks"] == [{"name": "ours"}]


def test_a_domain_manager_sees_and_reports_only_its_own_domain(guarded):
    net = guarded.net("ran")
    assert guarded.net("operator").move("s").json()["recent_moves"]
    for method, path in every_operation(guarded.server, "ours"):
        reply = net.http.request(method, path)
        if method == "GET" and not path.endswith(("/snapshot", "/metrics", "/activity")):
            assert (reply.status_code, '"core"' in reply.text) == (200, False), path
        elif not path.endswith("/reports"):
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


def test_a_damaged_token_file_lets_nobody_in_until_it_is_mended(guarded):
    sound = guarded.file.read_bytes()
    for content, status in ((sound[:-9], 401), (sound, 200)):
        guarded.file.write_bytes(content)
        assert wait_for(lambda wanted=status: guarded.net("viewer").get().status_code == wanted)


def test_a_domain_manager_needs_its_scope(guarded):
    assert "a network and a domain" in guarded.run("create", "x", "--role", "domain-manager").stderr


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
