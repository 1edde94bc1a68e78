import shutil
import subprocess

from prometheus_client.parser import text_string_to_metric_families

from tests.harness import Server, in_parallel, tool, wait_for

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


def test_no_label_holds_what_a_caller_sent(server, net):
    server.http.request("PURGE", "/secret-path")
    server.http.get("/v1/networks/secret-name/slices/secret-id")
    net.place(1, 1e-6, reliability=0.99)
    text = server.http.get("/metrics").text
    assert 'code="cannot_promise"' in text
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


def test_metrics_go_on_when_their_folder_is_cleaned_away(tmp_path):
    (temporary := tmp_path / "tmp").mkdir()
    with Server(tmp_path, "--workers", 2, TMPDIR=str(temporary)) as server:
        net = server.network()
        for count in (20, 40, 60):
            in_parallel(lambda _: net.place(), range(20))
            wait_for(lambda n=count: total(server, "slicewise_requests_total", **PLACING) == n)
            shutil.rmtree(next(temporary.glob("slicewise-metrics-*")), ignore_errors=True)
            assert server.http.get("/metrics?from=scraper").status_code == 200
