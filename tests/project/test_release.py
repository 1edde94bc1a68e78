"""The last release, installed from git history, beside today's code."""

import os
import random
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
import pytest

from benchmarks import release
from slicewise.files.network_file import read_network
from tests.calls import Net, ahead, holds_all_of, network_document, problem
from tests.harness import ROOT, RedisServer, Server, command, wait_for
from tests.learners import KINDS

pytestmark = pytest.mark.slow

SEEN = {"domain": "ran", "block": "a", "latency_ms": 2, "id": "once"}
IN_SERIES = SEEN | {"id": "file", "sequence": 5}
EVENTS_KEPT = 30
# `measured` works these out afresh from the stored samples, and the release did so by Monte Carlo.
# The last is furthest off at loads far beyond those seen.
RELATIVE_GAPS = {"p_meet": 0.005, "low_ms": 0.002, "high_ms": 0.002, "p95_ms": 0.15}


@pytest.fixture(scope="module")
def old_code(tmp_path_factory):
    return release.install(release.FORMAT_1_RELEASE, tmp_path_factory.mktemp("release"))


def fill(server, kind):
    """A network with some of everything. Returns it, and a cursor that has left its feed."""
    net, rng = (
        server.network(network_document(kind, capacity_mbps=500), kind),
        np.random.default_rng(0),
    )
    for key in net.blocks():
        net.probe(key, rng.exponential(3, 300), load_mbps=50)
    net.report(SEEN, IN_SERIES)
    net.place(id="first")
    trimmed_cursor = net.get("/events", after="now").json()["cursor"]
    for number in range(40):
        promise = {"reliability": 0.9, "ttl_s": 1e6} if number % 3 == 0 else {}
        net.place(1, 40 + number, id=f"s{number}", **promise)
        hops = [{"domain": "ran", "latency_ms": number / 7}, {"domain": "core", "lost": True}]
        for hop in hops[: number % 3] if number < 10 else ():
            net.report(hop | {"slice_id": f"s{number}"})
        if number % 4 == 0:
            net.release(f"s{number}")
    net.place(id="brief", ttl_s=0.001)
    net.place(1, 1e-6, reliability=0.9)
    # These stay in the journal. They put promises at risk only where the release watched them.
    for key in ("ran/a", "ran/b"):
        slower_ms = rng.normal(45, 1, 25) if kind == "measured" else rng.exponential(3, 25)
        net.probe(key, slower_ms[:-1], load_mbps=50)
        # A new load is a surprise, so today's `measured` fits every sample, as the release did.
        net.probe(key, slower_ms[-1:], load_mbps=51)
    time.sleep(0.1)
    return net, trimmed_cursor


def all_that_shows(net):
    blocks = net.get("/blocks").json()
    for block in blocks["blocks"]:  # an older snapshot does not say which losses were recent
        block.pop("recent_loss", None)
    particles = {key: net.particles(key) for key in net.blocks()}
    return {"network": net.get().json(), "slices": net.slices(), "particles": particles, **blocks}


def carry_on(net):
    """What the same further calls give."""
    replies = [net.report(SEEN, IN_SERIES), net.place(1, 41, id="s1"), net.release("s3")]
    replies += [net.report({"slice_id": "s1", "domain": "core", "latency_ms": 2})]
    found = [(reply.status_code, reply.content and reply.json()) for reply in replies]
    found.append(net.get("/slices/s1").json())
    for number in range(20):
        placed = net.place(
            2, 60 + 9 * number, **({"reliability": 0.9} if number % 2 else {})
        ).json()
        found.append({name: placed.get(name) for name in ("chain", "p_meet", "detail")})
    return found


def with_leeway(shown, name=None):
    if isinstance(shown, dict):
        return {key: with_leeway(value, key) for key, value in shown.items()}
    if isinstance(shown, list | tuple):
        return [with_leeway(value) for value in shown]
    is_a_forecast = name in RELATIVE_GAPS and shown is not None
    return pytest.approx(shown, rel=RELATIVE_GAPS[name]) if is_a_forecast else shown


def test_what_the_release_stored_opens_whole(tmp_path, old_code):
    flags = ["--event-history", EVENTS_KEPT, "--silence-s", 10**6]
    with Server(tmp_path, *flags, **old_code) as server:
        filled = {kind: fill(server, kind) for kind in KINDS}
        nets = {kind: net for kind, (net, _) in filled.items()}
        shown = {kind: all_that_shows(net) for kind, net in nets.items()}
        events = {kind: net.events() for kind, net in nets.items()}
        snapshots = {kind: net.get("/snapshot").json() for kind, net in nets.items()}
        assert {snapshot["format"] for snapshot in snapshots.values()} == {1}
        assert shown["measured"]["slices_at_risk"] > 0
        afterwards = {}
        for kind in KINDS:
            (copy := Net(server.http, f"old-copy-{kind}")).put("/snapshot", snapshots[kind])
            afterwards[kind] = carry_on(copy)
        shown["measured"]["blocks"] = with_leeway(shown["measured"]["blocks"])
        afterwards["measured"][5:] = with_leeway(afterwards["measured"][5:])
        os.kill(server.store_pid, signal.SIGKILL)
        server.kill()

        server.variables = {}
        server.start()
        for kind, (net, trimmed_cursor) in filled.items():
            (copy := Net(server.http, f"copy-{kind}")).put("/snapshot", snapshots[kind])
            assert all_that_shows(net) == all_that_shows(copy)
            assert holds_all_of(all_that_shows(net), shown[kind])
            assert net.get("/snapshot").json()["format"] == 3

            assert holds_all_of(net.events(), events[kind])
            events[kind] = net.events()
            for number, event in enumerate(events[kind], start=1):
                assert net.events(after=event["cursor"]) == events[kind][number:]
            uid, _, oldest = events[kind][0]["cursor"].partition("-")
            assert net.events(after=f"{uid}-{int(oldest) - 1}") == events[kind]
            problem(net.get("/events", after=trimmed_cursor), 410, "cursor_expired")

            assert holds_all_of(carry_on(net), afterwards[kind])
            assert holds_all_of(carry_on(copy), afterwards[kind])
            assert net.events(after=events[kind][-1]["cursor"])[0]["slice"]["id"] == "s3"
            assert net.http.post(f"{net.path}/check").json()["problems"] == []


def test_a_promise_that_the_release_did_not_watch_is_watched_after_the_upgrade(tmp_path, old_code):
    with Server(tmp_path, **old_code) as server:
        net = server.network(network_document(blocks="a"))
        net.place(1, 50, reliability=0.9, id="s")
        net.probe("ran/a", [400] * 30)
        assert not net.slice("s")["at_risk"]
        server.kill()
        server.variables = {}
        server.start()
        assert net.story("s") == ["placed", "at_risk"]


def test_a_migration_survives_sigkill_and_the_release_then_leaves_it_alone(tmp_path, old_code):
    with RedisServer(tmp_path) as store, Server(tmp_path, redis_url=store.url, **old_code) as old:
        names, rng = [f"n{number}" for number in range(150)], random.Random(0)
        for name in names:
            old.network(name=name).place(id="s", reliability=0.01)
        before = {name: Net(old.http, name).events() for name in names}

        def migrated():
            return sum(
                store.client.hget(f"slicewise:{{{n}}}:meta", "format") == b"3" for n in names
            )

        with Server(tmp_path, redis_url=store.url) as new:
            for _ in range(5):
                with ThreadPoolExecutor(4) as pool:
                    count = migrated()
                    reads = [
                        pool.submit(Net(new.http, n).get) for n in rng.sample(names, len(names))
                    ]
                    wait_for(lambda c=count: migrated() > c or c == len(names))
                    store.kill()
                    new.kill()
                assert any(isinstance(read.exception(), httpx.TransportError) for read in reads)
                store.start()
                new.start()
            for name in names:
                net = Net(new.http, name)
                assert holds_all_of(net.events(), before[name])
                assert net.http.post(f"{net.path}/check").json()["problems"] == []
        problem(Net(old.http, "n0").place(), 503, "store_too_new")


OLD_CLIENT = """
import sys
from slicewise.client import Client, SlicewiseError
from slicewise.schemas import Report, SliceRequest

with Client(sys.argv[1]) as client:
    assert not hasattr(client, "check"), "this is today's client"
    assert client.is_ready() and "lab" in client.networks()
    assert not client.apply("lab", client.network("lab"))
    assert client.events("lab").events and list(client.slices("lab"))
    cursor = client.events("lab", after="now").cursor
    placed = client.place("lab", SliceRequest(load_mbps=1, latency_ms=50, ttl_s=99, id="mine"))
    assert client.slice("lab", "mine") == placed == list(client.slices("lab", state="active"))[-1]
    assert client.report("lab", [Report(slice_id="mine", domain="ran", latency_ms=7)]).accepted == 1
    client.release("lab", "mine")
    assert [e.type for e in client.events("lab", after=cursor).events] == ["placed", "released"]
    block = client.blocks("lab").blocks[0]
    assert client.particles("lab", block.domain, block.block).particles
    assert client.restore("twin", client.export("lab"))
    client.delete("twin")
    try:
        client.network("twin")
    except SlicewiseError as error:
        print(error.code)
"""


def test_the_releases_client_and_commands_work_against_todays_server(tmp_path, old_code):
    examples = Path(old_code["PYTHONPATH"]).with_name("source") / "examples"
    with Server(tmp_path) as server:

        def run(*words):
            result = command(*words, cwd=tmp_path, SLICEWISE_URL=server.url, **old_code)
            assert result.returncode == 0, result.stdout + result.stderr
            return result.stdout

        for line, words in {
            f"apply lab {examples}/network.yaml": "Created lab",
            f"import lab {examples}/measurements.csv": "1,200",
            "request lab --load 200Mbps --latency 20ms --reliability 0.95 --id robot": "robot",
            "status": "lab",
            "status lab": "macro",
            "status lab --slices": "robot",
            "status lab robot --json": '"active"',
            "export lab saved.json": "Saved",
            "restore copy saved.json": "Restored",
            "release copy robot": "Released",
        }.items():
            assert words in run("slicewise", *line.split()), line
        lab = Net(server.http, "lab")
        lab.put("", read_network(ROOT / "examples" / "network.yaml").model_dump())
        assert lab.place(starts_at=ahead(hours=1), where={"site": "b"}).status_code == 201
        assert "robot" in run("slicewise", "status", "lab", "--slices")
        assert run(sys.executable, "-c", OLD_CLIENT, server.url) == "unknown_network\n"
        assert "place" in run("slicewise-sim", "load", "--duration-s", 1, "--connections", 4)


@pytest.mark.parametrize("shape", [(3, 3), (4, 8)])
def test_without_links_the_papers_learners_choose_as_the_release_did(tmp_path, old_code, shape):
    def play(server, kind):
        document = network_document(kind, list("abcdefgh"[: shape[1]]), list("wxyz"[: shape[0]]))
        net, rng, seen = server.network(document, kind), np.random.default_rng(0), []
        for number in range(60):
            placed = net.place(rng.uniform(0, 1000), rng.uniform(1, 25), id=f"s{number}").json()
            hops = [(hop["domain"], hop["block"], hop["predicted_ms"]) for hop in placed["chain"]]
            seen.append((hops, placed["expected_reward"]))
            net.report(
                *(
                    {
                        "slice_id": placed["id"],
                        "domain": domain,
                        "latency_ms": rng.exponential(ord(block) - 96),
                    }
                    for domain, block, _ in hops
                )
            )
        return seen, [net.particles(key) for key in net.blocks()]

    with Server(tmp_path / "old", **old_code) as old, Server(tmp_path / "new") as new:
        for kind in ("rpts", "pts", "adaptive"):
            assert play(new, kind) == play(old, kind)


def names_in(openapi):
    """Return the API's routes, their parameters, and each schema's fields and listed values."""

    def values_in(part):
        if isinstance(part, dict):
            yield from part.get("enum", ())
            part = list(part.values())
        for inner in part if isinstance(part, list) else ():
            yield from values_in(inner)

    names = {("value", value) for value in values_in(openapi)}
    for path, methods in openapi["paths"].items():
        for method, route in methods.items():
            names.add((method, path))
            names |= {(method, path, each["name"]) for each in route.get("parameters", ())}
    for schema in openapi["components"]["schemas"].values():
        names |= {("field", name) for name in schema.get("properties", ())}
    return names


def test_the_api_keeps_every_route_field_and_value_of_the_last_release(server, tmp_path):
    old = release.install(release.FORMAT_2_RELEASE, tmp_path)
    with Server(tmp_path, **old) as released:
        before = names_in(released.http.get("/openapi.json").json())
    assert before - names_in(server.http.get("/openapi.json").json()) == set()
