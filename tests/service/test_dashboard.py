"""The dashboard in real Chromium."""

import re
import signal
from urllib.parse import quote

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.worlds import OperatorWorld
from slicewise.schemas import LearnerSettings
from tests.calls import Net, ahead, network_document, two_sites
from tests.guarded import guarding
from tests.harness import BIN, Process, Server, command, free_port, serving, wait_for

pytestmark = pytest.mark.slow  # each test drives a browser


def test_it_shows_blocks_chains_flags_and_promises_at_risk(tmp_path, page):
    with serving(tmp_path, "--silence-s", 0.1) as server:
        page.goto(server.url)
        expect(page.get_by_text("No network yet")).to_be_visible()
        net = server.network(network_document("measured", blocks=["a"], capacity_mbps=100))
        for key in net.blocks():
            net.probe(key, np.random.default_rng(0).normal(5, 0.1, 200), load_mbps=40)
        net.place(40, 15, reliability=0.9, id="video")
        net.report(*({"slice_id": "video", "domain": d, "latency_ms": 5} for d in ("ran", "core")))
        net.probe("ran/a", [30, 31] * 10)

        expect(page.locator(".block").first).to_contain_text("40% of 100 Mbps")
        expect(page.locator(".block").first.locator(".flag")).to_have_text(["silent", "changed"])
        expect(page.locator("#links path")).to_have_count(1)
        expect(page.locator("#particles circle")).to_have_count(100)
        expect(page.locator("#curve .band")).to_be_visible()
        expect(page.locator("#delivered")).to_contain_text("delivered")
        expect(page.locator("#at-risk")).to_contain_text("video")


def test_a_block_that_is_down_comes_first_even_if_the_map_leaves_it_out(server, page):
    name = "<b>last"
    net = server.network(network_document(blocks=[*map(str, range(50)), name], domains=["ran"]))
    page.set_viewport_size({"width": 390, "height": 700})
    page.goto(f"{server.url}/#network={net.name}")
    expect(page.locator(".block")).to_have_count(40)
    net.lose(f"ran/{name}", 100)
    expect(page.locator("#outages")).to_contain_text(f"ran/{name}: Since")
    expect(page.locator("#outages")).to_be_in_viewport(ratio=1)
    page.locator("#outages button").click()
    expect(page.locator("#block-notes")).to_contain_text("It has lost 100% of its recent samples")
    net.probe(f"ran/{name}", [1] * 20)
    expect(page.locator("#outages")).to_be_hidden()


def test_it_shows_two_chains_and_who_displaced_whom(server, page):
    net = server.network(network_document(domains=["wan"], capacity_mbps=100))
    net.place(60, id="<b>video", priority=12, preemptible=True, protection="always")
    page.goto(f"{server.url}/#network={net.name}")
    expect(page.locator("#slices")).to_contain_text("two chains")
    page.get_by_label("Load, Mbps").fill("50")
    page.get_by_label("Protection").select_option("always")
    page.get_by_role("button", name="Try").click()
    expect(page.locator("#answer")).to_contain_text(
        "Would be released to make room for it: <b>video."
    )
    net.place(50, id="robot", priority=1, protection="always")
    page.locator("#slices").get_by_role("button", name="robot").click()
    expect(page.locator("#slice")).to_contain_text("Released to make room for it: <b>video.")
    expect(page.locator("#slice th").filter(has_text="Backup chain")).to_be_visible()


def test_it_works_by_keyboard_and_a_dry_run_changes_nothing(server, net, page):
    net.probe("ran/b", [0] * 30)
    page.goto(f"{server.url}/#network={net.name}")
    page.locator(".block").first.focus()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#block-notes")).to_contain_text(
        "misfit: Most recent reports are exactly 0"
    )
    expect(page.locator(".block").nth(1)).to_be_focused()

    page.get_by_label("Target, ms").fill("0.001")
    page.keyboard.press("Enter")
    expect(page.locator("#answer > table tr")).to_have_count(4)
    page.keyboard.press("Tab")
    page.keyboard.type("99\n")
    expect(page.locator("#answer")).to_contain_text("Refused. No chain meets 0.001 ms")
    assert net.slices() == []


def test_thirty_blocks_with_odd_names_fit_a_narrow_window(server, page):
    names = ["<img src=x onerror=alert(1)>", "x" * 128, *(f"b{n} #?" for n in range(28))]
    net = server.network(network_document(blocks=names))
    net.place()
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(f"{server.url}/#network={net.name}")
    expect(page.locator(".block")).to_have_count(60)
    for place in (0, 29, 1):
        page.locator(".block").nth(place).click()
        expect(page.locator("#block-name")).to_have_text(f"ran/{names[place]}")
    assert page.locator("html").evaluate("root => root.scrollWidth") <= 360


def test_it_asks_for_a_token_and_outlasts_the_service(tmp_path, page):
    file = tmp_path / "tokens.json"
    token = command(
        "slicewise", "token", "create", "me", "--role", "operator", "--tokens", file
    ).stdout
    with Server(tmp_path, "--tokens", file) as server:
        server.http.headers["Authorization"] = f"Bearer {token.strip()}"
        server.network()
        page.goto(server.url)
        page.get_by_label("Token").fill("wrong é")
        page.keyboard.press("Enter")
        expect(page.locator("#sign-in-problem")).to_contain_text("not known")
        page.get_by_label("Token").fill(token.strip())
        page.keyboard.press("Enter")
        expect(page.locator(".block")).to_have_count(4)

        server.send(signal.SIGTERM)
        expect(page.locator("#trouble")).to_contain_text("not answering")
        expect(page.locator(".block").first).to_be_visible()
        server.process.wait(30)
        server.start()
        expect(page.locator("#trouble")).to_be_hidden()


def test_a_tenant_sees_its_own_slices_and_their_slas_within_its_rate(tmp_path, page):
    with guarding(tmp_path) as guarded:
        tenant = guarded.tenant(net := guarded.network())
        net.place(id="theirs")
        tenant.place(id="<i>mine")
        net.deliver(net.slices()[1]["id"], [1, 1, 1, 99])
        page.goto(guarded.server.url)
        page.get_by_label("Token").fill(guarded.tenant(net, tenant.tenant, rate_per_s=1).token)
        page.keyboard.press("Enter")
        page.get_by_role("button", name="<i>mine").click()
        expect(page.locator("#slice")).to_contain_text("3 of 4 samples were within target")
        expect(page.locator("section:visible")).to_have_count(1)
        expect(page.locator("#slices tr")).to_have_count(2)
        expect(page.locator("#trouble")).to_be_hidden()

        page.get_by_text("Forget token").click()
        page.get_by_label("Token").fill(guarded.tokens["viewer"])
        page.keyboard.press("Enter")
        expect(page.locator(".block").first).to_be_visible()
        expect(page.locator("#slices tr")).to_have_count(3)


def test_the_simulators_page_adds_the_truth_and_degrades_with_a_click(server, tmp_path, page):
    url = f"http://127.0.0.1:{(port := free_port())}"
    words = [BIN / "slicewise-sim", "serve", "--url", server.url, "--port", port]
    with Process([*words, "--network", "shown", "--rate", 20], tmp_path / "log"):
        wait_for(lambda: httpx.get(f"{url}/healthz"))
        page.goto(url)
        expect(page.get_by_text("of a random choice's regret")).to_be_visible()
        expect(page.locator("#curve")).to_contain_text("true mean")
        page.locator(".block").first.click()
        expect(page.locator("#block-name")).to_have_text("ran/macro")
        page.get_by_role("button", name="Degrade this block").click()
        expect(page.locator(".block").first).to_contain_text("degraded")
        page.get_by_role("button", name="Restore this block").click()
        expect(page.locator(".block").first).not_to_contain_text("degraded")
        page.get_by_role("button", name="Cut this block").click()
        expect(page.locator(".block").first).to_contain_text("cut")
        page.get_by_role("button", name="Repair this block").click()
        expect(page.locator(".block").first).not_to_contain_text("cut")

        request = {"load_mbps": 1, "latency_ms": 9}
        assert httpx.post(f"{url}/v1/networks/shown/slices", json=request).status_code == 403
        assert httpx.get(f"{url}/v1/networks/other/blocks").status_code == 403
        assert httpx.get(f"{url}/v1/truth", headers={"Host": "shop.example"}).status_code == 403


def test_the_tour_leads_with_reward_then_shows_a_link_fade_and_then_cut(server, tmp_path, page):
    url = f"http://127.0.0.1:{(port := free_port())}"
    words = [BIN / "slicewise-sim", "serve", "--url", server.url, "--port", port, "--rate", 20]
    with Process([*words, "--network", "tour", "--world", "tour"], tmp_path / "log"):
        wait_for(lambda: httpx.get(f"{url}/healthz"))
        page.set_viewport_size({"width": 390, "height": 800})
        page.goto(url)
        expect(page.locator("#figures dt").first).to_have_text("Slicewise's reward")
        expect(page.locator("#reward")).to_contain_text("an oracle")
        assert max(Net(server.http, "tour").reserved_mbps().values()) < 3000
        page.get_by_role("button", name="Show tour-sites").click()
        expect(page.locator("#figures dt").first).to_have_text("SLAs met")
        expect(page.locator(".block .flag", has_text="degraded")).to_have_count(1, timeout=60_000)
        expect(page.locator("#slices")).to_contain_text("moved")
        expect(page.locator("#outages")).to_contain_text("A block is down", timeout=90_000)
        for part in ("html", "#map-scroller"):
            assert page.locator(part).evaluate("e => e.scrollWidth <= e.clientWidth"), part
    for name in ("tour", "tour-sites"):
        server.http.delete(f"/v1/networks/{name}")


def test_it_finds_a_slice_and_shows_its_account_and_moves(server, net, page):
    for name in ("<b>Video", "robot"):
        net.place(id=name, reliability=0.5)
    net.deliver("<b>Video", [5, 6, 7, 99])
    net.move(quote("<b>Video"))
    page.goto(f"{server.url}/#network={net.name}")
    expect(page.locator("#slices button")).to_have_text(["<b>Video", "robot"])
    page.get_by_label("Find a slice by its id").fill("vid")
    expect(page.locator("#slices button")).to_have_text(["<b>Video"])
    page.locator("#slices button").click()
    for words in ("SLA met. 3 of 4 samples", "moved 1×", "on request"):
        expect(page.locator("#slice")).to_contain_text(words)


def test_it_draws_links_and_bookings_and_explains_a_trial(server, page):
    net = server.network(two_sites())
    net.place(95, where={"site": "b"}, starts_at=ahead(hours=3), ttl_s=3600, id="concert")
    page.goto(f"{server.url}/#network={net.name}")
    expect(page.locator("#links .wire")).to_have_count(8)
    expect(page.locator("#bookings svg").first).to_have_attribute(
        "aria-label", re.compile("95.Mbps")
    )
    page.get_by_label("Which slices").select_option("Booked")
    page.locator("#slices button").click()
    expect(page.locator("#slice")).to_contain_text("At site=b. From")

    page.get_by_label("Load, Mbps").fill("20")
    page.get_by_label("Where").fill("site=a, tier=edge, tier=central")
    page.keyboard.press("Enter")
    expect(page.locator("#rivals")).to_contain_text("No room on core/central")
    expect(page.locator("#answer")).to_contain_text("Ruled out: ran/b. A label")
    page.get_by_label("Where").fill("site=b")
    page.keyboard.press("Enter")
    expect(page.locator("#answer")).to_contain_text("Refused. No block in domain 'ran'")
    page.get_by_label("For, hours").fill("2")
    page.keyboard.press("Enter")
    expect(page.locator("#answer")).to_contain_text("chance of meeting")


def test_two_thousand_cells_are_shown_a_site_at_a_time(server, page):
    net = server.network(OperatorWorld(0).network(LearnerSettings()).model_dump())
    page.goto(f"{server.url}/#network={net.name}")
    expect(page.locator("#map-key")).to_contain_text("of 2,210 blocks, for site=s1.")
    page.get_by_label("Filter blocks by a label").fill("site=s400")
    expect(page.locator(".block").first).to_contain_text("site=s400")
    page.get_by_label("Filter blocks by a label").fill("")
    expect(page.locator(".block")).to_have_count(90)
    server.http.delete(net.path)
