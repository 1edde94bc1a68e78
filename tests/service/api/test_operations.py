import re
import shutil
import subprocess
from urllib.parse import quote

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from slicewise import limits
from tests.calls import Net, chain_of, network_document
from tests.harness import ROOT, Server, command, in_parallel, tool, wait_for

PLACING = {"method": "POST", "route": "/v1/networks/{network}/slices"}


def samples(server):
    families = text_string_to_metric_families(server.http.get("/metrics").text)
    return [sample for family in families for sample in family.samples]


def total(server, name, **labels):
    return sum(
        s.value for s in samples(server) if s.name == name and labels.items() <= s.labels.items()
    )


def test_metrics_add_up_over_workers(two_workers):
    def counts():
        placed = total(two_workers, "slicewise_requests_total", **PLACING, status="201")
        return placed, total(two_workers, "slicewise_reports_total", outcome="accepted")

    net, (placed, accepted) = two_workers.network(), counts()
    in_parallel(lambda _: (net.place(), net.probe("ran/a", [1, 2])), range(100), threads=32)
    assert wait_for(lambda: counts() == (placed + 100, accepted + 200))


def test_no_label_of_a_request_holds_what_its_caller_sent(server, net):
    server.http.request("PURGE", "/secret-path")
    server.http.get("/v1/networks/secret-name/slices/secret-id")
    net.place(1, 1e-6, reliability=0.99)
    text = str([sample for sample in samples(server) if "route" in sample.labels])
    assert "cannot_promise" in text
    assert not any(word in text for word in ("secret", "PURGE", net.name))


def test_promtool_accepts_the_metrics(server, net):
    text = server.http.get("/metrics").content
    result = subprocess.run([tool("promtool"), "check", "metrics"], input=text, capture_output=True)
    assert result.returncode == 0, result.stderr


def test_each_request_is_one_json_line_with_its_id(server):
    given = server.http.get("/v1/networks/a%0Ab", headers={"X-Request-ID": "trace-7"})
    made = server.http.get("/v1/networks", headers={"X-Request-ID": 'not "an" id'})
    assert given.headers["x-request-id"] == "trace-7"

    def line_of(reply):
        wanted = reply.headers["x-request-id"]
        return wait_for(lambda: [x for x in server.log_lines if x.get("request_id") == wanted])[0]

    assert (line_of(given)["path"], line_of(given)["code"]) == (
        "/v1/networks/a\nb",
        "invalid_request",
    )
    assert line_of(made)["status"] == 200


@pytest.mark.slow
def test_metrics_go_on_when_their_folder_is_cleaned_away(tmp_path):
    (temporary := tmp_path / "tmp").mkdir()
    with Server(tmp_path, "--workers", 2, TMPDIR=str(temporary)) as server:
        net = server.network()
        for count in (20, 40, 60):
            in_parallel(lambda _: net.place(), range(20))
            wait_for(lambda n=count: total(server, "slicewise_requests_total", **PLACING) == n)
            shutil.rmtree(next(temporary.glob("slicewise-metrics-*")), ignore_errors=True)
            assert server.http.get("/metrics?from=scraper").status_code == 200


@pytest.mark.slow
def test_the_state_of_networks_is_the_same_from_every_worker_and_names_stay_text(tmp_path):
    name = 'lab "1" \\ ü'
    with Server(tmp_path, "--workers", 2) as server:
        net = server.network(network_document("measured", capacity_mbps=100), quote(name))
        for key in net.blocks():
            net.probe(key, np.random.default_rng(0).normal(5, 0.1, 100), load_mbps=25)
        net.place(25, 20, reliability=0.5, id="s")
        net.deliver("s", [9, 21, 10])
        block = chain_of(net.move("s"))[0]
        of_block = {"network": name, "domain": "ran", "block": block}

        def state(_):
            counts = (
                "slice_samples_total",
                "slice_misses_total",
                "slice_moves_total",
                "slices_active",
            )
            return [total(server, f"slicewise_{count}", network=name) for count in counts] + [
                total(server, "slicewise_block_reserved_ratio", **of_block),
                total(server, "slicewise_block_latency_mean_seconds", **of_block),
            ]

        for found in in_parallel(state, range(6)):
            assert found == pytest.approx([3, 1, 1, 1, 0.25, 0.005], rel=0.02)
        used = set(re.findall(r"slicewise_\w+", (ROOT / "monitoring/alerts.yml").read_text()))
        assert used <= {sample.name for sample in samples(server)}

        assert total(server, "slicewise_state_truncated") == 0
        server.network(network_document(blocks=[f"b{n}" for n in range(512)]), "zoo")
        Net(server.http, "zoo").lose("core/b511", 10)  # it is past the limit, but comes first
        for metric in ("blocks_down", "block_down", "block_loss_ratio"):
            assert total(server, f"slicewise_{metric}", network="zoo") == 1
        flags = [sample for sample in samples(server) if sample.labels.get("flag") == "silent"]
        assert (len(flags), total(server, "slicewise_state_truncated")) == (limits.METRIC_BLOCKS, 1)


def test_the_alert_rules_pass_their_tests():
    result = command(tool("promtool"), "test", "rules", ROOT / "monitoring/alerts.test.yml")
    assert result.returncode == 0, result.stderr
