import json
import uuid

import pytest

from slicewise.units import parse_duration_ms, parse_load_mbps
from tests.harness import ROOT, command, free_port, network_document


@pytest.fixture
def slicewise(server):
    return lambda *words: command("slicewise", *words, SLICEWISE_URL=server.url)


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
def test_a_mistake_gets_one_plain_message(slicewise, words, message):
    result = slicewise(*words)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert message in result.stderr


def test_an_absent_server_is_named():
    result = command("slicewise", "status", "--url", f"http://127.0.0.1:{free_port()}", "--json")
    assert json.loads(result.stdout)["code"] == "unreachable"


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
    for text in ("200MB/s", "5ms", "nan", "1e999", ""):
        with pytest.raises(ValueError, match=r"bytes|units"):
            parse_load_mbps(text)
