import json
import re
import shlex
import uuid

import pytest

from slicewise.units import parse_duration_ms, parse_load_mbps
from tests.calls import network_document, point, two_sites
from tests.factory import FIBRE, factory, teach
from tests.harness import BIN, ROOT, Process, command, free_port, wait_for


@pytest.fixture
def slicewise(server):
    return lambda *words: command("slicewise", *words, SLICEWISE_URL=server.url)


@pytest.mark.slow
def test_a_network_from_apply_to_restore(slicewise, tmp_path):
    name, file = uuid.uuid4().hex, tmp_path / "saved.json"
    assert "Created" in slicewise("apply", name, ROOT / "examples" / "network.yaml").stdout
    slicewise("import", name, ROOT / "examples" / "measurements.csv")
    asked = ["request", name, "--load", "0.2Gbps", "--latency", "80ms", "--reliability", "90%"]
    assert "Dry run" in slicewise(*asked, "--dry-run").stdout
    placed = json.loads(slicewise(*asked, "--ttl", "10min", "--json").stdout)
    assert (placed["load_mbps"], placed["latency_ms"], placed["ttl_s"]) == (200, 80, 600)
    assert "1 active" in slicewise("status", name).stdout
    assert name in slicewise("status").stdout

    slicewise("export", name, file)
    slicewise("release", name, placed["id"])
    assert "No active slices" in slicewise("status", name, "--slices").stdout
    assert "--replace" in slicewise("restore", name, file).stderr
    slicewise("restore", name, file, "--replace")
    assert json.loads(slicewise("status", name, placed["id"], "--json").stdout) == placed


@pytest.mark.slow
def test_an_outage_comes_first_in_status_and_is_declared_and_ended(server, slicewise):
    net = factory(server)
    net.place(1, 30, reliability=0.99, id="robot")
    net.lose(FIBRE, 100)
    first_line = slicewise("status", net.name).stdout.splitlines()[0]
    assert first_line.startswith("DOWN: wan/fibre, since")
    assert first_line.endswith("lost 100% of its recent samples. Slices still on it: 1.")
    assert re.search(r"robot +down .* s +0 +missed", slicewise("sla", net.name).stdout)
    assert json.loads(slicewise("down", net.name, FIBRE, "--json").stdout)["declared_down"]
    assert "is up, and its past" in slicewise("up", net.name, FIBRE, "--forget").stdout
    assert "DOWN" not in slicewise("status", net.name).stdout
    lines = slicewise("events", net.name, "--include-blocks").stdout.splitlines()
    assert lines[1].endswith("block_down  wan/fibre, by its reports")
    assert "DOMAIN/BLOCK" in slicewise("down", net.name, "fibre").stderr


def test_the_advice_after_repeated_outages_can_be_pasted(server, slicewise):
    net = factory(server)
    for _ in range(2):
        net.lose(FIBRE, 10)
        teach(net, FIBRE, 50)
    [advice] = re.findall(r"run `slicewise (up .*)`", slicewise("status", net.name).stdout)
    slicewise(*shlex.split(advice))
    assert net.blocks()[FIBRE]["outage_risk"] == 0


def test_names_are_printed_as_text(server, slicewise):
    net = server.network(network_document(blocks=["[bold]:smile:"]))
    assert "ran/[bold]:smile:" in slicewise("status", net.name).stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["status", "nowhere"], "There is no network 'nowhere'"),
        (["request", "n", "--load", "fast", "--latency", "1"], "--load: 'fast' is not a number"),
        (
            ["request", "n", "--load", "1", "--latency", "1", "--reliability", 95],
            "such as 0.95 or 95%",
        ),
        (["apply", "n", "missing.yaml"], "Cannot read missing.yaml"),
        (["serve", "--data-dir", "x", "--redis-url", "redis://127.0.0.1:1"], "not both"),
    ],
)
@pytest.mark.slow
def test_a_mistake_gets_one_plain_message(slicewise, words, message):
    result = slicewise(*words)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert message in result.stderr


def test_an_absent_server_is_named():
    result = command("slicewise", "status", "--url", f"http://127.0.0.1:{free_port()}", "--json")
    assert json.loads(result.stdout)["code"] == "unreachable"


@pytest.mark.slow
def test_a_port_in_use_gets_a_plain_message(server, tmp_path):
    port = server.url.rpartition(":")[2]
    served = command("slicewise", "serve", SLICEWISE_PORT=port, SLICEWISE_DATA_DIR=str(tmp_path))
    for result in (served, command("slicewise-sim", "demo", "--port", port)):
        assert result.returncode == 1
        assert result.stderr.startswith(f"Error: Port {port} is already in use.")


def test_units():
    loads = ["200", "200Mbps", "0.2 Gbit/s", "200000kbps", "2e8bps", "200 mb/s"]
    assert {parse_load_mbps(text) for text in loads} == {200}
    assert {parse_duration_ms(text) for text in ("20", "20ms", "0.02s", "20000µs")} == {20}
    durations = ("90m", "90min", "1h30min", "1h 30m", "1.5h", "1h29m60s", "5.4e6ms")
    assert {parse_duration_ms(text) for text in durations} == {5_400_000}
    for text in ("200MB/s", "5ms", "nan", "1e999", ""):
        with pytest.raises(ValueError, match=r"bytes|units"):
            parse_load_mbps(text)


@pytest.mark.slow
def test_a_slice_is_changed_moved_and_accounted_for(slicewise, net):
    slicewise(
        "request", net.name, "--load", 1, "--latency", 90, "--reliability", "50%", "--id", "=1+1"
    )
    changed = slicewise("change", net.name, "=1+1", "--load", "2Mbps", "--ttl", "1h", "--movable")
    assert "2 Mbps within 90 ms, movable" in changed.stdout
    assert "latency_scale_ms alone" in changed.stdout
    assert "revision 2" in slicewise("move", net.name, "=1+1", "--revision", 1).stderr
    assert "on request" in slicewise("move", net.name, "=1+1").stdout
    slicewise("change", net.name, "=1+1", "--ttl", "none")
    assert (net.slice("=1+1")["ttl_s"], net.slice("=1+1")["movable"]) == (None, True)

    net.deliver("=1+1", [5, 5, 5, 100])
    assert "75.00%" in slicewise("sla", net.name).stdout
    [row] = json.loads(slicewise("sla", net.name, "--json").stdout)["slices"]
    assert (row["id"], row["reliability"], row["delivered"], row["met"]) == (
        "=1+1",
        0.5,
        0.75,
        True,
    )
    assert (
        slicewise("sla", net.name, "--csv").stdout.splitlines()[1]
        == "'=1+1,active,90.0,0.5,0.75,4,1,true,1,,,0.0"
    )


def test_requesting_a_released_id_fails(slicewise, net):
    net.place(1, 20, id="s")
    net.release("s")
    result = slicewise("request", net.name, "--load", 1, "--latency", 20, "--id", "s")
    assert (result.returncode, "nothing is reserved" in result.stderr) == (1, True)


@pytest.mark.slow
def test_drain_moves_what_it_can_and_names_the_rest(server, slicewise):
    net = server.network(network_document(blocks=["a"], domains=["ran"], capacity_mbps=100))
    net.place(30, id="small")
    net.place(70, id="large")
    document = net.get().json()
    document["domains"][0]["blocks"].append({"name": "b", "capacity_mbps": 50})
    net.put("", document)
    assert "Did you mean 'ran/a'" in slicewise("drain", net.name, "ran/aa").stderr
    result = slicewise("drain", net.name, "ran/a")
    assert (result.returncode, "large: No other chain" in result.stdout) == (1, True)
    assert (net.reserved_mbps(), net.blocks()["ran/a"]["enabled"]) == (
        {"ran/a": 70, "ran/b": 30},
        False,
    )

    assert "--yes" in slicewise("delete", net.name).stderr
    assert (slicewise("delete", net.name, "--yes").returncode, net.get().status_code) == (0, 404)


def test_apply_shows_what_is_lost_and_can_only_try(slicewise, net, tmp_path):
    net.probe("ran/b", [1, 2, 3])
    (file := tmp_path / "network.json").write_text(
        json.dumps(network_document(blocks=["a", "c"], cost=2))
    )
    tried = slicewise("apply", net.name, file, "--dry-run").stdout
    for words in (
        "Would update",
        "ran/a cost: 1 → 2",
        "Adds ran/c",
        "ran/b: what it learned from 3 reports is lost",
    ):
        assert words in tried
    assert net.blocks()["ran/b"]["reports"] == 3
    assert slicewise("apply", net.name, file).stdout == tried.replace("Would update", "Updated")

    net.place()
    file.write_text(json.dumps(network_document(blocks=["other"])))
    assert "cannot be removed" in slicewise("apply", net.name, file, "--dry-run").stderr


def test_events_are_listed_and_followed(server, slicewise, net, tmp_path):
    net.place(id="first")
    assert "placed     first" in slicewise("events", net.name).stdout
    words = [BIN / "slicewise", "events", net.name, "--follow", "--json", "--url", server.url]
    with Process(words, tmp_path / "log") as follower:
        wait_for(lambda: follower.log)
        net.move("first")
        wait_for(lambda: len(follower.log.splitlines()) == 2)
        assert json.loads(follower.log.splitlines()[1])["reason"] == "requested"


@pytest.mark.slow
def test_it_books_at_a_place_and_explains(server, slicewise, tmp_path):
    net = server.network(two_sites())
    asked = ["request", net.name, "--load", 95, "--latency", 90]
    booking = ["--where", "site=b", "--start", "+3h", "--for", "2h", "--id", "s", "--explain"]
    shown = slicewise(*asked, *booking).stdout
    assert "Slice s (booked)" in shown and "Ruled out: ran/a. A label" in shown
    assert (net.slice("s")["where"], net.slice("s")["ttl_s"]) == ({"site": "b"}, 7200)
    assert (
        "95 Mbps (95%)" in slicewise("status", net.name, "--where", "site=b", "--at", "4h").stdout
    )
    assert "starts" in slicewise("status", net.name, "--slices").stdout
    assert "booked" in slicewise("events", net.name, "--include-booked").stdout
    assert "booked slices" in slicewise("delete", net.name).stderr

    refused = slicewise(*asked, "--area", "17.5,48.5", "--explain")
    assert "No room on ran/b" in refused.stdout and "with no end" in refused.stderr
    (file := tmp_path / "area.json").write_text(
        json.dumps({"type": "Feature", "geometry": point(16.5, 48.5)})
    )
    changing = ["change", net.name, "s", "--movable", "--area", file, "--json"]
    changed = json.loads(slicewise(*changing, "--where", "tier=edge,central").stdout)
    assert (changed["where"], changed["chain"][0]["block"]) == ({"tier": ["edge", "central"]}, "a")
    assert (
        "Slices moved: 1"
        in slicewise("drain", net.name, f"core/{changed['chain'][2]['block']}").stdout
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--where", "site"], "--where: write LABEL=VALUE"),
        (["--start", "2040-01-01 09:00"], "--start: the time has no zone"),
        (["--start", "Tuesday"], "--start: write a time like"),
        (["--area", "nowhere.json"], "--area: cannot read nowhere.json"),
        (["--area", '{"features": []}'], "one point, or one or more polygons"),
        (["--area", "37.8,-122.4"], "look swapped"),
    ],
)
@pytest.mark.slow
def test_a_bad_place_or_time_is_named(slicewise, words, message):
    assert message in slicewise("request", "n", "--load", 1, "--latency", 1, *words).stderr


def test_apply_shows_a_change_of_links_and_labels(server, slicewise, tmp_path):
    net, document = server.network(two_sites()), two_sites()
    document["domains"][0]["blocks"][0] |= {
        "links": None,
        "labels": {"site": "a, north"},
        "area": None,
    }
    (file := tmp_path / "network.json").write_text(json.dumps(document))
    shown = slicewise("apply", net.name, file).stdout
    for words in ("labels: site=a → site=a, north", "links: a1, a2 → all", "area: removed"):
        assert f"ran/a {words}" in shown
    asked = ["request", net.name, "--load", 1, "--latency", 9, "--where", "site=a, north"]
    assert slicewise(*asked).returncode == 0


def test_a_table_that_goes_to_a_pipe_keeps_each_row_on_one_line(server):
    net, name = server.network(), "a-slice-whose-id-is-too-long-for-a-table-of-eighty-columns"
    net.place(id=name)
    listed = command("slicewise", "status", net.name, "--slices", "--url", server.url, COLUMNS="")
    assert name in listed.stdout
