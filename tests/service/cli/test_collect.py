"""`slicewise collect`, against a real Prometheus and real probers on loopback."""

import itertools
import json
import signal
import socket
import time
from contextlib import ExitStack

import httpx
import numpy as np
import pytest

from slicewise.collecting import prometheus as querying
from slicewise.collecting.counters import Counter, Scrape
from tests.calls import network_document
from tests.harness import BIN, Process, command, free_port, tool, wait_for
from tests.prometheus import prometheus

pytestmark = pytest.mark.slow  # it runs a real Prometheus

START_S = int(time.time()) - 5 * 3600
BOUNDS_S = ("0.001", "0.002", "4e-03", "+Inf")


def history():
    """Four hours at 15 s. One prober restarts, loses four pings, and often has one in flight."""
    lines = []

    def add(name, labels, values):
        text = ",".join(f'{label}="{value}"' for label, value in labels.items())
        lines.extend(f"{name}{{{text}}} {v} {START_S + 15 * n}" for n, v in enumerate(values))

    steps = np.arange(960)
    failed, since_start = steps % 10 == 3, np.where(steps < 500, steps, steps - 499)
    for place in ({"domain": "ran", "block": "a"}, {"domain": "ran", "block": "gone"}, {}):
        add("probe_success", place | {"job": "icmp"}, 1 - failed)
        add("probe_duration_seconds", place | {"job": "icmp"}, np.full(960, 0.5))
        for phase, seconds in (("rtt", 0.012), ("setup", 0.4)):
            add(
                "probe_icmp_duration_seconds",
                place | {"job": "icmp", "phase": phase},
                seconds * ~failed,
            )
    core = {"domain": "core", "block": "a"}
    for bound, each in zip(BOUNDS_S, (0, 10, 13, 14), strict=True):
        add("smokeping_response_duration_seconds_bucket", core | {"le": bound}, each * since_start)
    losses = np.where(steps < 500, steps // 100, 0)
    add("smokeping_requests_total", core, 14 * since_start + losses + (steps % 7 == 0))
    add("link_rtt_ms", {"link": "b"}, np.where(steps < 480, 4, 9) + steps % 3 / 100)
    add("link_rtt_ms", {"link": "nan"}, ["NaN"] * 960)
    add("odd_rtt_ms", {}, ["5", "-1", "NaN", "+Inf", "0", "6"] * 160)
    add("link_bytes_total", {"link": "b"}, np.maximum(steps - 479, 0) * 15 * 10**8)
    return "\n".join([*lines, "# EOF\n"])


@pytest.fixture(scope="module")
def past(tmp_path_factory):
    """It holds little at once, so that long stretches must be cut."""
    folder = tmp_path_factory.mktemp("past")
    (folder / "history").write_text(history())
    made = command(
        tool("promtool"),
        "tsdb",
        "create-blocks-from",
        "openmetrics",
        folder / "history",
        folder / "data",
    )
    assert made.returncode == 0, made.stderr
    with prometheus(folder, (), "--query.max-samples=1000") as running:
        yield running


@pytest.fixture
def net(server):
    return server.network(network_document("measured"))


@pytest.fixture
def collect(server, net, past):
    return lambda *flags: command(
        "slicewise",
        "collect",
        net.name,
        "--prometheus",
        past.url,
        "--since",
        "6h",
        "--url",
        server.url,
        *flags,
    )


def counts(net, key):
    block = net.blocks(load_mbps=0)[key]
    return block["reports"], block["lost"]


def test_history_is_read_once_with_its_losses_and_restarts(net, collect):
    shown = collect("--dry-run")
    assert "ran/a" in shown.stdout and counts(net, "ran/a") == (0, 0)
    assert "no block ran/gone" in shown.stderr and "double in width" in shown.stderr
    first = json.loads(collect("--once", "--json").stdout)
    assert (counts(net, "ran/a"), counts(net, "core/a")) == ((960, 96), (959 * 14 + 4, 4))
    assert net.blocks(load_mbps=0)["ran/a"]["estimates"][0]["mean_ms"] == pytest.approx(12)
    again = json.loads(collect("--once", "--json").stdout)
    assert (again["accepted"], again["duplicates"]) == (0, first["accepted"])
    assert not net.blocks()["ran/a"]["stale"]


def test_since_sets_the_start_and_one_way_halves(net, collect):
    collect("--once", "--since", f"{time.time() - START_S - 900 * 15 + 10}s", "--one-way")
    assert counts(net, "ran/a")[0] == 60 and counts(net, "core/a") == (60 * 14, 0)
    assert net.blocks(load_mbps=0)["ran/a"]["estimates"][0]["mean_ms"] == pytest.approx(6)


def test_a_map_names_the_series_for_latency_and_for_load(net, collect, tmp_path):
    (file := tmp_path / "map.yaml").write_text(
        "series:\n  - latency: link_rtt_ms\n    domain: ran\n    block: $link\n"
        "    load: 8 * irate(link_bytes_total[1m])\n    load_unit: bps\n    load_on: [link]\n"
    )
    assert collect("--once", "--map", file).returncode == 0
    assert counts(net, "ran/b") == (960, 0)
    means_ms = [net.blocks(load_mbps=x)["ran/b"]["estimates"][0]["mean_ms"] for x in (0, 800)]
    assert means_ms == pytest.approx([4, 9], rel=0.02)


def test_each_way_of_writing_a_failure_is_a_loss(net, collect, tmp_path):
    (file := tmp_path / "map.yaml").write_text(
        "series: [{latency: odd_rtt_ms, domain: ran, block: b}]"
    )
    assert collect("--once", "--map", file).stderr == ""
    assert counts(net, "ran/b") == (960, 640)


def test_series_that_share_a_block_get_a_note(collect, tmp_path):
    (file := tmp_path / "map.yaml").write_text(
        "series: [{latency: link_rtt_ms, domain: ran, block: b}]"
    )
    assert "Several series go to ran/b" in collect("--dry-run", "--map", file).stderr


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("latency: rate(x_ms[1m])", "line 2: series[0]: 'rate(x_ms[1m])' must be a metric's name"),
        ("latency: link_rtt", "give the `unit` of link_rtt"),
        ("latncy: x_ms", "Did you mean 'latency'"),
        ("latency: 'x_ms{a=}'", "Prometheus refuses"),
        ("latency: link_rtt_ms, success: probe_success", "probe_success has no series with"),
        ("histogram: smokeping_response_duration_seconds, sent: typo", "typo has no series with"),
        ("latency: link_rtt_ms, success: 1 - a, loss: b", "`success` or `loss`, and not both"),
        ("latency: nothing_ms", "No series matches"),
        ("latency: probe_icmp_duration_seconds", "several phases"),
        ("latency: link_rtt_ms, load: link_rtt_ms", "give the `load_unit`"),
        (
            "latency: link_rtt_ms, domain: ran, block: b, load_unit: bps, "
            "load: link_bytes_total or vector(1)",
            "2 series",
        ),
    ],
)
def test_a_bad_map_names_its_cause(collect, tmp_path, entry, words):
    text = "\n    ".join(entry.split(", "))
    (file := tmp_path / "map.yaml").write_text(f"series:\n  - {text}\n")
    result = collect("--once", "--map", file)
    assert (result.returncode, words in result.stderr) == (1, True), result.stderr


def test_an_address_that_is_no_prometheus_is_named_without_its_password(server, collect):
    away = collect("--once", "--prometheus", f"http://me:secret@127.0.0.1:{free_port()}")
    assert "Cannot reach Prometheus" in away.stderr and "secret" not in away.stderr
    assert "Is that Prometheus" in collect("--once", "--prometheus", server.url).stderr


def test_a_prometheus_that_never_answers_is_said_to_have_timed_out(monkeypatch):
    monkeypatch.setattr(querying, "_TIMEOUT_S", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        source = querying.Prometheus(f"http://127.0.0.1:{silent.getsockname()[1]}", None)
        with pytest.raises(querying.PrometheusAway, match="timed out"):
            source.now_ms()


def test_a_native_histogram_that_widens_its_buckets_is_not_counted_twice():
    counter = Counter()
    scrapes = [{1: 5}, {1: 6, 2: 3}, {2: 12}, {2: 13}, {1: 2}]
    increases = [counter.advance(Scrape(buckets, None, is_native=True)) for buckets in scrapes]
    assert [each and each.buckets for each in increases] == [
        None,
        {1: 1, 2: 3},
        {2: 3},
        {2: 1},
        {1: 2},
    ]


def scraped(job, address, domain, block, **more):
    labels = {"domain": domain, "block": block}
    return {"job_name": job, "static_configs": [{"targets": [address], "labels": labels}], **more}


@pytest.mark.parametrize("flags", [[], ["--enable-feature=native-histograms"]])
def test_it_follows_real_probers_through_restarts_to_a_promise(server, net, tmp_path, flags):
    blackbox, smokeping = (f"127.0.0.1:{free_port()}" for _ in range(2))
    icmp = {"prober": "icmp", "icmp": {"preferred_ip_protocol": "ip4"}}
    (tmp_path / "blackbox.yml").write_text(
        json.dumps({"modules": {"icmp": icmp, "tcp": {"prober": "tcp"}}})
    )

    def probe(module, target):
        return {"metrics_path": "/probe", "params": {"module": [module], "target": [target]}}

    jobs = [
        scraped(
            "icmp",
            blackbox,
            "ran",
            "a",
            **probe("icmp", "127.0.0.1"),
            scrape_timeout="1s",
            scrape_interval="1s",
        ),
        scraped("closed", blackbox, "ran", "b", **probe("tcp", f"127.0.0.1:{free_port()}")),
        scraped("smokeping", smokeping, "core", "a"),
    ]
    with ExitStack() as running:
        words = [tool("prometheus-blackbox-exporter"), f"--config.file={tmp_path}/blackbox.yml"]
        running.enter_context(
            Process([*words, f"--web.listen-address={blackbox}"], tmp_path / "b.log")
        )
        words = [
            tool("prometheus-smokeping-prober"),
            "--ping.interval=20ms",
            "--privileged",
            "127.0.0.1",
        ]
        prober = running.enter_context(
            Process([*words, f"--web.listen-address={smokeping}"], tmp_path / "s.log")
        )
        source = running.enter_context(prometheus(tmp_path, jobs, *flags))
        words = [
            BIN / "slicewise",
            "collect",
            net.name,
            "--prometheus",
            source.url,
            "--url",
            server.url,
            "--since",
            "1h",
        ]
        collector = running.enter_context(Process([*words, "--every", "0.2s"], tmp_path / "c.log"))

        def wait_for_more():
            goals = {
                key: counts(net, key)[0] + more for key, more in (("ran/a", 3), ("core/a", 100))
            }
            wait_for(lambda: all(counts(net, key)[0] > goal for key, goal in goals.items()))

        def stored(query):
            reply = httpx.get(f"{source.url}/api/v1/query", params={"query": f"{query}[1h]"})
            found = reply.json()["data"]["result"]
            natives = [[float(h["count"]) for _, h in each.get("histograms", ())] for each in found]
            return [
                n or [float(v) for _, v in each["values"]]
                for n, each in zip(natives, found, strict=True)
            ]

        wait_for_more()
        for process in (source, collector, prober):
            process.stop()
            if process is source:
                wait_for(lambda: "Trying again" in collector.log)
            process.start()
            wait_for_more()
        prober.stop()
        wait_for(lambda: stored('up{job="smokeping"}')[0][-1] == 0)
        name = "smokeping_response_duration_seconds"
        answered = stored(f"{name}_count") or stored(name)
        expected = sum(
            b - a if b >= a else b for each in answered for a, b in itertools.pairwise(each)
        )
        wait_for(lambda: np.subtract(*counts(net, "core/a")) == expected)
        wait_for(lambda: counts(net, "ran/a") == (len(stored('probe_success{job="icmp"}')[0]), 0))
        collector.send(signal.SIGTERM)
        assert collector.process.wait(20) == 0

    reports, lost = counts(net, "ran/b")
    assert reports == lost > 20 and counts(net, "core/a")[1] <= 2
    placed = net.place(0, 500, reliability=0.8).json()
    assert [hop["block"] for hop in placed["chain"]] == ["a", "a"]
