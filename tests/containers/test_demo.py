"""docker-compose.yml, through its published ports. The tests share one deployment, in order."""

from datetime import datetime

import httpx
import pytest
from playwright.sync_api import expect

from slicewise.client import POOL
from tests.calls import Net
from tests.containers.docker import Project, health_of, inspect
from tests.containers.images import base_images
from tests.faults.follower import insist
from tests.faults.ledger import DOCUMENT, Ledger
from tests.harness import ROOT, free_port, must, wait_for

pytestmark = pytest.mark.containers

SERVICES = ("redis", "orchestrator", "simulator")


class Demo(Project):
    def __init__(self, folder):
        ports = {"API_PORT": free_port(), "DASHBOARD_PORT": free_port()}
        super().__init__([ROOT / "docker-compose.yml"], folder / "log", **ports, **base_images())
        self.api_url, self.dashboard_url = (f"http://127.0.0.1:{port}" for port in ports.values())

    def up(self, *flags):
        self.run("up", "--detach", *flags)
        self.wait_until_healthy()

    def wait_until_healthy(self):
        wait_for(lambda: {health_of(self.container(s)) for s in SERVICES} == {"healthy"}, 120, 0.5)

    def score(self, network):
        return httpx.get(f"{self.dashboard_url}/v1/regret", params={"network": network}).json()

    def crash(self, service):
        """Kill a service and start it again, which the engine does not do after `docker kill`."""
        before = self.state(service)
        must("docker", "kill", self.container(service))
        must("docker", "start", self.container(service))
        assert self.state(service)["StartedAt"] != before["StartedAt"]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with Demo(tmp_path_factory.mktemp("demo")) as running:
        running.up("--build")
        yield running


@pytest.fixture(scope="module")
def operator(demo):
    """A client with a token that was made as the docs say."""
    words = ["slicewise", "token", "create", "me", "--role", "operator"]
    headers = {"Authorization": f"Bearer {demo.run('exec', '-T', 'orchestrator', *words)}"}
    with httpx.Client(base_url=demo.api_url, headers=headers, timeout=60, limits=POOL) as http:
        wait_for(lambda: http.get("/v1/networks").is_success)
        yield http


def test_the_services_start_in_order_and_none_runs_as_root(demo):
    def moment(service, field):
        return datetime.fromisoformat(demo.state(service)[field])

    assert demo.state("token")["ExitCode"] == 0
    assert moment("token", "FinishedAt") < moment("orchestrator", "StartedAt")
    assert moment("redis", "StartedAt") < moment("orchestrator", "StartedAt")
    assert moment("orchestrator", "StartedAt") < moment("simulator", "StartedAt")
    log = demo.run("logs", "--no-color", "orchestrator", "simulator")
    for early_start in ("Waiting for the orchestrator", "The store", "Traceback"):
        assert early_start not in log
    for service in SERVICES:
        assert inspect(demo.container(service))["RestartCount"] == 0
        assert demo.execute(service, "stat", "--format=%u", "/proc/1/task") != "0"
    assert httpx.get(f"{demo.api_url}/v1/networks").status_code == 401


def test_both_networks_learn(demo):
    def has_learned():
        score = demo.score("demo")
        return score["slices"] > 200 and score["regret"] < score["random_regret"] / 2

    def keeps_promises():
        score = demo.score("demo-sites")
        return score["promises_kept"] > max(30, 0.8 * score["promises_made"])

    wait_for(has_learned, 120, 0.5)
    wait_for(keeps_promises, 120, 0.5)


def test_the_dashboard_works_in_a_browser(demo, page, tmp_path):
    page.goto(demo.dashboard_url)
    expect(page.locator("#reward")).to_contain_text("an oracle")
    expect(page.locator("#particles circle")).to_have_count(100)
    page.locator(".block").first.click()
    expect(page.locator("#block-name")).to_have_text("ran/macro")
    page.get_by_role("button", name="Degrade this block").click()
    expect(page.locator(".block").first).to_contain_text("degraded")
    page.get_by_role("button", name="Restore this block").click()
    page.get_by_role("button", name="Show demo-sites").click()
    expect(page.locator("#figures dt").first).to_have_text("SLAs met")
    expect(page.locator("#slices button").first).to_be_visible()
    page.screenshot(path=tmp_path / "dashboard.png", full_page=True)


@pytest.mark.parametrize("event", ["down and up", "orchestrator", "redis"])
def test_nothing_acknowledged_is_lost_and_the_demo_plays_on(demo, operator, event):
    def reports_learned():
        blocks = insist(Net(operator, "demo").get, "/blocks", load_mbps=0).json()["blocks"]
        return sum(block["reports"] for block in blocks)

    net, learned = Net(operator, event.replace(" ", "-")), reports_learned()
    assert net.put("", DOCUMENT).status_code == 201
    with Ledger([net]) as ledger:
        if event == "down and up":
            demo.run("down")
            demo.up()
        else:
            demo.crash(event)
        ledger.wait_for_progress()
    ledger.check()
    assert any(attempt.has_failed for attempt in ledger.attempts)
    learned_since = reports_learned()
    assert learned_since >= learned > 0
    wait_for(lambda: reports_learned() > learned_since + 50, pause_s=0.5)


def test_a_revoked_simulator_gets_a_new_token_at_the_next_start(demo):
    demo.execute("orchestrator", "slicewise", "token", "revoke", "simulator")
    demo.run("down")
    demo.up()
    wait_for(lambda: demo.score("demo")["slices"] > 10, pause_s=0.5)


def test_stop_ends_every_service_cleanly(demo, operator, page):
    page.goto(demo.dashboard_url)  # an open page keeps connections to the simulator
    expect(page.locator("#reward")).to_contain_text("an oracle")
    # A service that ignored the signal, or waited out its open requests, would be killed: 137.
    demo.run("stop", "--timeout", 8)
    assert {name: demo.state(name)["ExitCode"] for name in SERVICES} == dict.fromkeys(SERVICES, 0)
    assert "Traceback" not in demo.run("logs", "--no-color")


def test_stop_also_ends_services_that_are_still_starting(demo):
    """A container's first process ignores every signal for which it has no handler yet."""
    demo.run("stop")
    for service in ("simulator", "orchestrator"):  # neither can reach what it depends on
        must("docker", "start", container := demo.container(service))
        must("docker", "stop", "--time", 8, container)
        assert demo.state(service)["ExitCode"] in (0, 143), service
