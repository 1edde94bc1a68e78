"""A store whose user may not do everything, and the check that finds what that once damaged."""

import json
import re

import msgpack
import pytest

from slicewise.store import scripts
from slicewise.store.failures import Effect
from tests.calls import problem
from tests.harness import ROOT, RedisServer, Server, command, in_parallel, wait_for

SCRIPTS = [path.stem for path in (ROOT / "service/slicewise/store/lua/scripts").glob("*.lua")]


@pytest.fixture(scope="module")
def limited(redis_server, tmp_path_factory):
    """An orchestrator with the least ACL that the docs give."""
    [rules] = re.findall(
        r"```\n(ACL SETUSER .*?)```", (ROOT / "docs/reference/stores.md").read_text(), re.S
    )
    redis_server.client.execute_command(*rules.split())
    url = redis_server.url.replace("//", "//slicewise:PASSWORD@")
    with Server(tmp_path_factory.mktemp("limited"), redis_url=url) as server:
        yield server


def test_the_documented_acl_is_enough_and_lists_what_the_scripts_run(redis_server, limited):
    sources = "".join(scripts.script(name, Effect.GROWS).source for name in SCRIPTS)
    assert set(re.findall(r"redis\.call\('(\w+)'", sources)) == scripts.COMMANDS.keys()
    assert len(re.findall(r"redis\.p?call\(", sources)) == len(re.findall(r"call\('\w+'", sources))
    for name, argument_count in scripts.COMMANDS.items():
        words = [name, *["slicewise:x"] * argument_count]
        assert redis_server.client.acl_dryrun("slicewise", *words) == b"OK"

    net = limited.network()
    net.place(id="s", ttl_s=100, reliability=0.01)
    net.probe("ran/a", [1] * 300)
    assert net.put("/snapshot", net.get("/snapshot").json()).status_code == 200
    assert (net.release("s").status_code, len(net.events())) == (204, 2)
    assert limited.http.get("/v1/networks").json()["networks"] == [{"name": net.name}]
    assert limited.http.delete(net.path).status_code == 204


def test_a_missing_permission_is_found_before_anything_is_written(redis_server, limited):
    net, client = limited.network(), redis_server.client
    net.place(id="kept")

    def everything():
        return {key: client.dump(key) for key in client.keys(f"*{net.name}*")}

    before = everything()
    client.execute_command("ACL SETUSER slicewise -@stream")
    try:
        for reply in (net.place(), net.release("kept"), limited.http.get("/readyz")):
            assert "XADD" in problem(reply, 503, "store_unavailable")["detail"]
        assert [found["id"] for found in net.slices()] == ["kept"]
        assert everything() == before
    finally:
        client.execute_command("ACL SETUSER slicewise +xadd +xrange +xtrim")


def reserve_too_little(client, key):
    usage = msgpack.unpackb(client.hget(key("blocks"), "ran/a"))
    client.hset(key("blocks"), "ran/a", msgpack.packb(usage | {"reserved_bps": -(10**6)}))


def leave_half_a_slice(client, key):
    record = msgpack.unpackb(client.hget(key("slices"), "s"))
    client.hset(key("slices"), "half", msgpack.packb(record | {"id": "half"}))


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (reserve_too_little, "Block ran/a reserves -1 Mbps"),
        (leave_half_a_slice, "Slice 'half' is not in the index `active`"),
        (lambda client, key: client.delete(key("promises")), "'s' is not in the index `promises`"),
        (lambda client, key: client.zadd(key("expiries"), {"x": 1e15}), "stray entry for 'x'"),
    ],
)
@pytest.mark.slow
def test_the_check_finds_damage_and_its_advice_mends_it(
    redis_server, limited, tmp_path, damage, words
):
    def run(*words):
        return command("slicewise", *words, SLICEWISE_URL=limited.url)

    net = limited.network()
    net.place(id="s", reliability=0.01)
    damage(redis_server.client, lambda part: f"slicewise:{{{net.name}}}:{part}")
    result = run("check", net.name)
    assert (result.returncode, words in result.stdout) == (1, True), result.stdout

    run("export", net.name, tmp_path / "saved.json")
    run("restore", net.name, tmp_path / "saved.json", "--replace")
    result = run("check", net.name, "--json")
    assert (result.returncode, json.loads(result.stdout)["networks"][net.name]["slices"]) == (0, 1)


@pytest.mark.slow
def test_the_check_finds_nothing_under_traffic(limited):
    net = limited.network()
    in_parallel(lambda number: net.place(1, id=f"s{number}"), range(700))

    def churn_or_check(number):
        if number % 25 == 0:
            return net.http.post(f"{net.path}/check").json()["problems"]
        net.release(f"s{number}")
        net.place(2)
        return []

    assert not any(in_parallel(churn_or_check, range(300), threads=6))


@pytest.mark.slow
def test_a_store_that_shows_no_settings_gets_warnings(tmp_path):
    hidden = ["--rename-command", "INFO", "", "--rename-command", "CONFIG", ""]
    with RedisServer(tmp_path, *hidden) as store, Server(tmp_path, redis_url=store.url) as server:
        assert server.network().place().status_code == 201
        wait_for(lambda: "Make sure of `maxmemory-policy noeviction`" in server.log)
