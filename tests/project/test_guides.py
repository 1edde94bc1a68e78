"""The guides' commands, as written.

The gateway's guide is in tests/service/agent/test_linux.py, and Docker's are in tests/containers.
"""

import json
import re
import shutil
from datetime import UTC, datetime

import httpx
import pytest
import yaml

from benchmarks import release
from tests.calls import network_document
from tests.harness import ROOT, environment, free_port, self_signed, tool, wait_for
from tests.nginx import nginx
from tests.project.reader import Reader, guide, shows
from tests.prometheus import prometheus
from tests.webhooks import receiving

pytestmark = pytest.mark.slow


@pytest.fixture
def reader(tmp_path):
    with Reader(tmp_path) as found:
        yield found


@pytest.fixture
def factory(reader):
    """A reader who has followed the first guide, which the others go on from."""
    tool("ping")
    reader.replacements["-c 1000 -i 0.2 192.0.2.1"] = "-c 20 -i 0.01 127.0.0.1"
    reader.follow(guide("your-network"))
    return reader


def slice_of(reader, name):
    return httpx.get(f"{reader.url}/v1/networks/factory/slices/{name}").json()


def test_an_output_must_have_the_words_that_are_shown():
    assert shows("Slices: 2 active\n…\nmean 4.1 ms", "Slices:  1,000 active\nmore\nmean 310 µs\n")
    assert not shows("Slices: 2 active", "Slices: 2 booked")
    assert not shows("Slices: 2 active", "Slices: 2 active\nError: no room")


def test_outages(factory):
    factory.follow(guide("outages", "## Rehearse"))
    wait_for(lambda: slice_of(factory, "robot")["moves"])
    factory.follow(guide("outages", end="## 5."))
    wait_for(lambda: slice_of(factory, "robot")["recent_moves"][-1]["reason"] == "returned")
    factory.follow(guide("outages", "## 5.", "## Rehearse"))


def test_maintenance(factory):
    factory.replacements["2030-"] = f"{datetime.now(UTC).year + 1}-"
    factory.follow(guide("maintenance"))


def test_protect_a_slice(factory):
    factory.after_a_sleep = lambda: not slice_of(factory, "crane")["backup_chain"]
    factory.follow(guide("protect-a-slice"))
    assert slice_of(factory, "backups")["state"] == "released"


def test_domain_manager(factory):
    factory.after_a_sleep = lambda: slice_of(factory, "video")["at_risk"]
    factory.follow(guide("domain-manager"))


def test_tenants(factory):
    factory.follow(guide("tenants"))


def test_sla_report(factory):
    factory.replacements["--month 2026-12"] = f"--month {datetime.now(UTC):%Y-%m}"
    factory.follow(guide("sla-report"))
    assert "robot" in (factory.folder / "robot.html").read_text()


def test_notifications(factory):
    with receiving() as receiver:
        address = f"http://127.0.0.1:{receiver.server_port}"
        factory.replacements["https://chat.example.com"] = address
        factory.follow(page := guide("notifications"))
        [(_, _, body), *_] = wait_for(lambda: receiver.posts)
    assert f"> {json.loads(body)['text']}\n" in page


def test_prometheus(factory):
    tool("prometheus-smokeping-prober"), tool("prometheus-blackbox-exporter")
    factory.replacements |= dict.fromkeys(("192.0.2.1", "192.0.2.2"), "127.0.0.1")
    for address in ("127.0.0.1:9374", "127.0.0.1:9115"):
        factory.replacements[address] = f"127.0.0.1:{free_port()}"
    factory.follow(guide("prometheus", end="## 2."))
    settings = re.search(r"```yaml\n(.*?)```", guide("prometheus", "## 2."), re.S)[1]
    jobs = yaml.safe_load(factory.adapted(settings))["scrape_configs"]
    with prometheus(factory.folder, jobs) as store:
        scraped = {"query": "count(sum_over_time(up[1h]) > 3) == 2"}
        query = f"{store.url}/api/v1/query"
        wait_for(lambda: httpx.get(query, params=scraped).json()["data"]["result"])
        factory.replacements["http://127.0.0.1:9090"] = store.url
        factory.follow(guide("prometheus", "## 3."))


def test_deploy(reader):
    folder, port = reader.folder, free_port()
    _, certificate = self_signed(folder)
    shutil.copy(ROOT / "monitoring" / "alerts.yml", folder)
    reader.variables |= dict.fromkeys(("CURL_CA_BUNDLE", "SLICEWISE_CA_FILE"), str(certificate))
    reader.replacements |= {
        "listen 443": f"listen 127.0.0.1:{port}",
        "/etc/ssl/ops": str(folder),
        "ops.example": f"127.0.0.1:{port}",
    }
    reader.follow(guide("deploy", end="## 4."))
    with nginx(folder, (folder / "slicewise.conf").read_text(), port):
        reader.follow(guide("deploy", "## 4."))
        [job] = yaml.safe_load((folder / "prometheus.yml").read_text())["scrape_configs"]
        with prometheus(folder, [job | {"tls_config": {"ca_file": "cert.pem"}}]) as store:
            query = f"{store.url}/api/v1/query?query=slicewise_store_up"
            wait_for(lambda: httpx.get(query).json()["data"]["result"])


def test_back_up_and_restore(factory):
    factory.follow(guide("upgrade", end="## Upgrade"))
    assert slice_of(factory, "robot")["state"] == "active"


@pytest.mark.parametrize("commit", [release.FORMAT_1_RELEASE, release.FORMAT_2_RELEASE])
def test_upgrade_and_go_back(reader, tmp_path_factory, commit):
    old = release.install(commit, tmp_path_factory.mktemp("release"))
    old["PATH"] = f"{old['PYTHONPATH']}/bin:{environment()['PATH']}"
    today = dict(reader.variables)

    reader.variables = today | old
    reader.type("slicewise serve    # keeps running", "")
    (reader.folder / "network.json").write_text(json.dumps(network_document()))
    reader.type("slicewise apply factory network.json", "…")
    reader.type("slicewise request factory --id robot --load 10 --latency 40", "…")
    chain = [hop["block"] for hop in slice_of(reader, "robot")["chain"]]
    reader.follow(guide("upgrade", "### 1.", "### 2."))

    for variables, start, end in ((today, "### 2.", "### To go"), (today | old, "### To go", None)):
        reader.variables = variables
        reader.follow(guide("upgrade", start, end))
        assert [hop["block"] for hop in slice_of(reader, "robot")["chain"]] == chain
