"""Behind nginx, with TLS and under a path prefix."""

import re
import ssl

import httpx
import pytest

from tests.calls import Net, network_document, problem
from tests.harness import Server, command, free_port, self_signed, wait_for
from tests.nginx import nginx

pytestmark = pytest.mark.slow  # each test starts a server and a proxy

SERVER_BLOCK = """
server {{
  listen 127.0.0.1:{port} ssl;
  ssl_certificate {certificate}; ssl_certificate_key {key};
  location /ops/slicing {{ {passing} }}
}}
"""
PASSING = {
    "stripped": "rewrite ^/ops/slicing/?(.*) /$1 break; proxy_pass {url};",
    "passed on": "proxy_pass {url}; proxy_set_header Host $host;",
}


@pytest.fixture(scope="module", params=PASSING)
def proxied(tmp_path_factory, request):
    folder, port = tmp_path_factory.mktemp("proxy"), free_port()
    url, (key, certificate) = f"https://127.0.0.1:{port}/ops/slicing", self_signed(folder)
    with Server(folder, "--public-url", f"{url}/") as server:
        passing = PASSING[request.param].format(url=server.url)
        block = SERVER_BLOCK.format(port=port, certificate=certificate, key=key, passing=passing)
        trust = ssl.create_default_context(cafile=certificate)
        with (
            nginx(folder, block, port),
            httpx.Client(base_url=url, verify=trust, trust_env=False) as http,
        ):
            wait_for(lambda: http.get("/readyz").is_success)
            Net(http, "lab").put("", network_document())
            yield url, Net(http, "lab")


def test_addresses_in_replies_lead_back_through_the_proxy(proxied):
    url, net = proxied
    placed = net.place(id="a b")
    assert placed.headers["location"] == f"{url}/v1/networks/lab/slices/a%20b"
    assert net.http.get(placed.headers["location"]).json() == placed.json()

    profile = {"dLLatency": 20, "dLThptPerSlice": {"guaThpt": 1000}}
    reply = net.http.post(f"{net.path}/NSProvMnS/v1/ServiceProfiles", json=profile)
    assert reply.json() == reply.headers["location"]
    assert reply.json().startswith(f"{url}/v1/networks/lab/")
    assert net.http.get(reply.links["related"]["url"]).json()["state"] == "active"
    assert net.http.delete(reply.json()).status_code == 204


def test_the_docs_keep_the_prefix(proxied):
    url, net = proxied
    links = re.findall(r"""(?:src=|href=|url: )["']([^"']+)""", net.http.get("/docs").text)
    assert len(links) >= 4
    assert all(net.http.get(httpx.URL(url).join(link)).is_success for link in links)
    assert net.http.get("/openapi.json").json()["servers"] == [{"url": "/ops/slicing"}]


def test_only_the_public_origin_is_let_in(proxied):
    url, net = proxied
    assert net.http.get(net.path, headers={"Origin": url.removesuffix("/ops/slicing")}).is_success
    problem(net.http.get(net.path, headers={"Origin": "https://shop.example"}), 403, "forbidden")


def test_the_dashboard_works(proxied, browser):
    url, _ = proxied
    page, failures = browser.new_page(ignore_https_errors=True), []
    page.on("response", lambda reply: reply.status >= 400 and failures.append(reply.url))
    page.goto(f"{url}/")
    with page.expect_response(re.compile("dry_run=true")) as trial:
        page.get_by_text("core").first.wait_for()
        page.locator("#try button").click()
    assert (trial.value.status, failures) == (200, [])


@pytest.mark.parametrize(
    "url", ["slices.example", "https://u:pw@h/x", "https://h/x?y", 'https://h/"']
)
def test_a_bad_public_url_is_refused(tmp_path, url):
    result = command("slicewise", "serve", "--public-url", url, "--data-dir", tmp_path)
    assert (result.returncode, "https://HOST" in result.stderr) == (1, True)


def test_an_untrusted_certificate_names_the_setting_that_helps(proxied):
    assert "SLICEWISE_CA_FILE" in command("slicewise", "status", "--url", proxied[0]).stderr
