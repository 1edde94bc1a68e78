import pytest

from slicewise import limits
from tests.calls import network_document, problem
from tests.harness import command, serving


@pytest.mark.parametrize(
    ("path", "most_bytes"), [("/slices", limits.REQUEST_BYTES), ("/reports", limits.REPORTS_BYTES)]
)
def test_a_body_past_its_limit_is_refused_however_it_is_sent(net, path, most_bytes):
    body = b" " * (most_bytes + 1)
    for content in (body, iter([body[:10], body[10:]])):
        problem(net.http.post(net.path + path, content=content), 413, "body_too_large")


def test_deep_nesting_is_refused(net):
    problem(net.http.post(f"{net.path}/reports", content="[" * 100_000), 400, "invalid_json")
    problem(net.http.put(f"{net.path}/snapshot", content="[" * 100_000), 422, "invalid_snapshot")


def test_a_batch_past_its_limit_is_refused(net):
    batch = [{"domain": "ran", "block": "a", "latency_ms": 1}] * limits.REPORTS_PER_BATCH
    assert "5000" in problem(net.report(*batch, batch[0]), 422, "invalid_request")["detail"]
    assert net.report(*batch).json()["accepted"] == len(batch)


def names(count):
    return [f"n{number}" for number in range(count)]


@pytest.mark.parametrize(
    ("document", "limit"),
    [
        (network_document(blocks=["x" * 129]), limits.NAME_LENGTH),
        (network_document(domains=names(33)), limits.DOMAINS),
        (network_document(blocks=names(1501)), limits.BLOCKS),
        (network_document() | {"learner": {"particles": 10_001}}, limits.PARTICLES),
        (network_document(blocks=names(51)) | {"learner": {"particles": 10_000}}, 10**6),
    ],
)
def test_a_network_past_a_limit_is_refused_with_the_limit(net, document, limit):
    assert str(limit) in problem(net.put("", document), 422, "invalid_request")["detail"]


@pytest.mark.parametrize("kind", ["rpts", "adaptive", "measured"])
def test_the_largest_network_works(server, kind):
    net = server.network(network_document(kind, blocks=names(32), domains=names(32)))
    assert len(net.place(1, 500).json()["chain"]) == 32


@pytest.mark.slow
def test_networks_and_active_slices_are_limited(tmp_path):
    with serving(tmp_path, "--max-networks", 1, "--max-active-slices", 1) as server:
        net = server.network()
        problem(server.http.put("/v1/networks/more", json=network_document()), 409, "limit_reached")
        assert net.put("", network_document(cost=2)).status_code == 200
        net.place(id="s")
        problem(net.place(), 409, "limit_reached")
        net.release("s")
        assert net.place().status_code == 201


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["rpts", "measured"])
def test_schemathesis_finds_no_5xx_and_no_mismatch(tmp_path, kind):
    (tmp_path / "schemathesis.toml").write_text(
        "[[operations]]\n"
        'include-path-regex = "/(slices|reports|blocks|events|NSProvMnS|network-slice)"\n'
        'parameters = { network = "fuzzed", wait_s = 0 }\n'
    )
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    checks += ",response_schema_conformance,response_headers_conformance"
    with serving(tmp_path) as server:
        server.network(network_document(kind), "fuzzed").place(id="0")
        words = ["run", f"{server.url}/openapi.json", "--checks", checks, "--seed", 1]
        words += ["--max-examples", 25, "--generation-database", "none"]
        words += ["--suppress-health-check", "too_slow"]  # that times Schemathesis, not Slicewise
        result = command("schemathesis", *words, cwd=tmp_path, timeout=900)
    assert result.returncode == 0, result.stdout[-6000:]


@pytest.mark.slow
def test_a_dry_run_at_the_limit_of_slices_answers_as_the_real_request_would(tmp_path):
    with serving(tmp_path, "--max-active-slices", 1) as server:
        net = server.network()
        assert [net.place(dry_run=True).status_code, net.place(id="s").status_code] == [200, 201]
        for dry_run in (True, False):
            problem(net.place(dry_run=dry_run), 409, "limit_reached")
            assert net.change("s", load_mbps=20, dry_run=dry_run).status_code == 200
