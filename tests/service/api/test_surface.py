import re

from tests.calls import problem


def test_health_and_readiness(server):
    assert [server.http.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 200]


def test_the_docs_page_loads_only_from_the_service(server):
    links = re.findall(r'(?:src|href)="([^"]+)"', server.http.get("/docs").text)
    assert len(links) >= 2
    assert all(link.startswith("/") and server.http.get(link).is_success for link in links)


def test_the_openapi_examples_work(server):
    schemas = server.http.get("/openapi.json").json()["components"]["schemas"]
    net = server.network(schemas["Network"]["examples"][0])
    for example in schemas["SliceRequest"]["examples"]:
        assert net.place(**example).status_code == 201
    for example in schemas["ReportBatch"]["examples"]:
        assert net.report(*example["reports"]).json()["accepted"] == 1
    assert "code" in schemas["Problem"]["properties"]


def test_openapi_describes_every_route_parameter_and_field(server):
    document = server.http.get("/openapi.json").json()
    routes = {o["operationId"]: o for path in document["paths"].values() for o in path.values()}
    parameters = {f"{n}?{p['name']}": p for n, o in routes.items() for p in o.get("parameters", [])}
    fields = {
        f"{name}.{field}": described
        for name, schema in document["components"]["schemas"].items()
        for field, described in schema.get("properties", {}).items()
    }
    parts = routes | parameters | fields
    assert [name for name, part in parts.items() if not part.get("description")] == []


def test_every_error_is_a_problem_document(server, net):
    problem(server.http.get("/v2"), 404, "not_found")
    problem(server.http.patch(net.path), 405, "method_not_allowed")
    problem(server.http.get("/v1/networks/a%00b"), 422, "invalid_request")
    for body in (b"", b"{", b"\xff", b'{"id": "\\ud800"}'):
        problem(server.http.post(f"{net.path}/slices", content=body), 400, "invalid_json")


def test_the_orchestrators_dashboard_knows_nothing_of_the_simulator(server):
    assert "demo" not in server.http.get("/").text
