"""No loss vanishes between a real Prometheus or VictoriaMetrics and the network."""

import json
import ssl
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest

from slicewise.collecting.histograms import HistogramReader
from slicewise.collecting.prometheus import Series
from slicewise.collecting.sources import Source
from tests.calls import network_document
from tests.harness import Process, command, free_port, tool, wait_for
from tests.prometheus import prometheus

pytestmark = pytest.mark.slow  # it runs real stores

START_S, STEPS = int(time.time()) - 5 * 3600, range(960)
PLACE = {"domain": "ran", "block": "a"}


def history():
    """Four hours at 15 s, in the second of which the link is dead. None leaves a sample out."""
    lines = []

    def add(name, value_at, **labels):
        text = ",".join(f'{label}="{value}"' for label, value in labels.items())
        points = ((value_at(n), START_S + 15 * n) for n in STEPS)
        lines.extend(f"{name}{{{text}}} {value} {at}" for value, at in points if value is not None)

    def is_dead(n):
        return 240 <= n < 480

    def dead_so_far(n):
        return min(max(n - 240, 0), 240)

    add("twamp_up", lambda n: int(not is_dead(n)))
    add("twamp_rtt_ms", lambda n: None if is_dead(n) or n == 700 else 5 + n % 7)
    add("ping_loss_ratio", lambda n: 1 if is_dead(n) else 0.25 * (n >= 880))
    add("ping_rtt_mean_seconds", lambda n: None if is_dead(n) else 0.005 + n / 1e6)
    add("pushed_rtt_ms", lambda n: 4 + n // 360)
    for bound in ("0.01", "+Inf"):
        add(
            "smokeping_response_duration_seconds_bucket",
            lambda n: 10 * (n - dead_so_far(n)),
            le=bound,
            **PLACE,
        )
    add("smokeping_requests_total", lambda n: 10 * (n - dead_so_far(n)), **PLACE)
    add("smokeping_send_errors_total", lambda n: 10 * dead_so_far(n), **PLACE)
    add("vm_seconds_bucket", lambda n: 9 * n, vmrange="8.799e-03...1.000e-02")
    add("vm_seconds_bucket", lambda n: n or None, vmrange="1.896e-02...2.154e-02")
    add("late_sent_total", lambda n: 10 * n)
    add("late_seconds_bucket", lambda n: 10 * (n - 100) if n > 100 else None, le="+Inf")
    for bucket in range(600):
        edge = f"{0.001 * 1.01**bucket:.6g}" if bucket < 599 else "+Inf"
        add("fine_seconds_bucket", lambda n, b=bucket: n * (b + 1) if n < 450 else None, le=edge)
    return "\n".join([*lines, "# EOF\n"])


@contextmanager
def real_prometheus(folder):
    (folder / "history").write_text(history())
    words = ["tsdb", "create-blocks-from", "openmetrics", folder / "history", folder / "data"]
    assert command(tool("promtool"), *words).returncode == 0
    with prometheus(folder) as running:
        yield running.url


@contextmanager
def real_victoria_metrics(folder):
    """It refuses long stretches, in words of its own."""
    address = f"127.0.0.1:{free_port()}"
    words = [
        tool("victoria-metrics"),
        f"-httpListenAddr={address}",
        f"-storageDataPath={folder}/vm",
    ]
    with Process([*words, "-search.maxSamplesPerSeries=1000"], folder / "vm.log"):
        url = f"http://{address}"
        wait_for(lambda: httpx.get(f"{url}/health").is_success)
        httpx.post(f"{url}/api/v1/import/prometheus", content=history(), timeout=60)

        def is_searchable():
            httpx.get(f"{url}/internal/force_flush", timeout=60)
            query = {"query": 'sum(count_over_time({__name__=~"fine.*"}[6h]))', "nocache": 1}
            found = httpx.get(f"{url}/api/v1/query", params=query, timeout=60).json()["data"][
                "result"
            ]
            return found and found[0]["value"][1] == str(600 * 450)

        wait_for(is_searchable, pause_s=0.5)
        yield url


@pytest.fixture(scope="module", params=[real_prometheus, real_victoria_metrics])
def store_url(request, tmp_path_factory):
    with request.param(tmp_path_factory.mktemp("store")) as url:
        yield url


@pytest.fixture
def net(server):
    return server.network(network_document("measured"))


@pytest.fixture
def collect(server, net, tmp_path):
    def run(url, source=None, *flags):
        if source:
            (tmp_path / "map.json").write_text(json.dumps({"series": [source | PLACE]}))
            flags += ("--map", tmp_path / "map.json")
        words = ["collect", net.name, "--prometheus", url, "--since", "6h", "--once", "--json"]
        return command("slicewise", *words, "--url", server.url, *flags)

    return run


TWAMP = {"latency": "twamp_rtt_ms", "success": "twamp_up"}
NO_LATENCY = {"it succeeded, but has no latency": 1}


@pytest.mark.parametrize(
    ("source", "samples", "lost", "skipped"),
    [
        (TWAMP, 960, 240, NO_LATENCY),
        ({"latency": '{"twamp_rtt_ms"}', "success": '{"twamp_up", a=""}'}, 960, 240, NO_LATENCY),
        ({"latency": "ping_rtt_mean_seconds", "success": "1 - ping_loss_ratio"}, 960, 260, {}),
        (
            {"latency": "pushed_rtt_ms", "repeats": "skip"},
            960,
            0,
            {"it repeats the value before": 957},
        ),
        (None, 9590, 2400, {}),
        ({"histogram": "vm_seconds"}, 9590, 0, {}),
        ({"histogram": "late_seconds", "sent": "late_sent_total"}, 9590, 1000, {}),
        ({"histogram": "fine_seconds"}, 449 * 600, 0, {}),
    ],
)
def test_every_probe_is_a_latency_a_loss_or_a_named_skip(
    net, collect, store_url, source, samples, lost, skipped
):
    done = collect(store_url, source)
    assert done.returncode == 0, done.stderr
    [tally], block = json.loads(done.stdout)["series"], net.blocks(load_mbps=0)["ran/a"]
    assert (tally["samples"], tally["lost"], tally["skipped"]) == (samples, lost, skipped)
    assert (block["reports"], block["lost"]) == (samples - sum(skipped.values()), lost)


def test_vmrange_buckets_keep_their_latencies(net, collect, store_url):
    collect(store_url, {"histogram": "vm_seconds"})
    assert 10 < net.blocks(load_mbps=0)["ran/a"]["estimates"][0]["mean_ms"] < 11.3


def test_a_value_that_never_changes_and_a_counter_that_stands_still_get_notes(collect, store_url):
    assert "`repeats: skip`" in collect(store_url, {"latency": "pushed_rtt_ms"}).stderr
    older = {"histogram": "smokeping_response_duration_seconds", "sent": "smokeping_requests_total"}
    assert "stood still" in collect(store_url, older).stderr


def test_an_answer_with_a_warning_stores_nothing(net, collect, tmp_path):
    (tmp_path / "history").write_text(history())
    words = ["tsdb", "create-blocks-from", "openmetrics", tmp_path / "history", tmp_path / "data"]
    command(tool("promtool"), *words)
    dead_store = {"url": f"http://127.0.0.1:{free_port()}/read", "read_recent": True}
    with prometheus(tmp_path, remote_read=[dead_store]) as running:
        done = collect(running.url, TWAMP)
    assert (done.returncode, net.blocks()["ran/a"]["reports"]) == (1, 0)
    assert "only part of the samples" in done.stderr and "remote_read" in done.stderr


def test_a_private_ca_and_a_header_reach_the_store(server, net, collect, store_url, tmp_path):
    class Front(BaseHTTPRequestHandler):
        def do_GET(self):
            behind = server.url if self.path.startswith("/v1/") else store_url
            is_known = behind == server.url or self.headers["X-Scope-OrgID"] == "plant"
            reply = httpx.get(behind + self.path) if is_known else httpx.Response(401)
            self.send_response(reply.status_code)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(reply.content)

    key, certificate = tmp_path / "key.pem", tmp_path / "ca.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    command(tool("openssl"), *request.split(), "-keyout", key, "-out", certificate)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with ThreadingHTTPServer(("127.0.0.1", 0), Front) as front:
        front.socket = context.wrap_socket(front.socket, server_side=True)
        threading.Thread(target=front.serve_forever, daemon=True).start()
        url, trusting = f"https://127.0.0.1:{front.server_port}", ("--ca-file", certificate)
        assert "pass --ca-file" in collect(url, TWAMP).stderr
        assert "--header" in collect(url, TWAMP, *trusting).stderr
        assert collect(url, TWAMP, *trusting, "--header", "X-Scope-OrgID: plant").returncode == 0
        status = ("status", net.name, "--url", url)
        assert command("slicewise", *trusting, *status).returncode == 0
        assert command("slicewise", *status, SSL_CERT_FILE=str(certificate)).returncode == 0
        front.shutdown()


@pytest.mark.parametrize(("native_edge_s", "bound_ms"), [(0.0131, 13.1), (0.032, 25.6)])
def test_of_a_classic_and_a_native_form_the_finer_wins(native_edge_s, bound_ms):
    class Both:
        def raw(self, selector, *_):
            if selector.endswith("_bucket"):
                return [Series({"le": le}, {1: 5, 2: 9}, {}, []) for le in ("0.0256", "+Inf")]
            return [Series({}, {}, {1: {native_edge_s: 5}, 2: {native_edge_s: 9}}, [])]

    [found] = HistogramReader(Both(), Source(histogram="rtt_seconds"), 1, print).fetch(0, 2)
    assert found.fields["histogram"] == {"bounds_ms": [bound_ms], "counts": [4, 0], "lost": 0}
