"""An operator's work on the dashboard, in real Chromium."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.factory import FIBRE, document, factory, on_the_fibre
from tests.guarded import guarding
from tests.harness import wait_for

pytestmark = pytest.mark.slow  # each test drives a browser


def act(page, button, preview):
    """Open an action's dialog, and check what it foretells."""
    page.get_by_role("button", name=button).click()
    expect(page.locator("#action-outcome")).to_contain_text(preview)


def confirm(page):
    page.get_by_role("button", name="Confirm").click()
    expect(page.locator("#action")).to_be_hidden()


def test_a_slice_is_placed_changed_moved_and_released_each_after_a_preview(server, page):
    net = factory(server)
    page.goto(f"{server.url}/#network={net.name}")
    expect(page.locator("#block-name")).to_be_visible()
    for name, value in (("load_mbps", "2"), ("latency_ms", "30"), ("reliability", "90")):
        page.locator(f"#try [name={name}]").fill(value)
    page.get_by_role("button", name="Try").click()
    act(page, "Place this slice", "It would be on fibre")
    assert net.slices() == []
    confirm(page)
    [placed] = net.slices()

    act(page, "Change", "It would be on fibre")
    page.locator("#action-form [name=latency_ms]").fill("0.001")
    expect(page.get_by_role("button", name="Confirm")).to_be_disabled()
    act(page, "Preview", "No chain meets 0.001 ms")
    page.locator("#action-form [name=latency_ms]").fill("40")
    act(page, "Preview", "chance of meeting 40")
    confirm(page)
    expect(page.locator("#slice")).to_contain_text("within 40")

    act(page, "Move", "It would be on lte")
    confirm(page)
    expect(page.locator("#log")).to_contain_text("moved to lte, on request")
    expect(page.locator("#slice")).to_contain_text("on request")
    act(page, "Release", "cannot be undone")
    assert net.slice(placed["id"])["state"] == "active"
    confirm(page)
    assert net.slice(placed["id"])["state"] == "released"


def test_a_block_is_drained_undrained_and_repaired(server, page):
    net = factory(server, lte={"capacity_mbps": 1})
    on_the_fibre(net, "<b>big", load_mbps=2)
    page.goto(f"{server.url}/#network={net.name}&block={FIBRE}")
    act(page, "Drain", "Would have nowhere to go: 1 (<b>big)")
    assert net.blocks()[FIBRE]["enabled"]
    confirm(page)
    expect(page.locator("#outages")).to_contain_text("It is drained. 1 slice is still on it.")
    act(page, "Undrain", "would return")
    confirm(page)
    net.declare(FIBRE, "down")
    act(page, "Mark as repaired", "would count as up")
    confirm(page)
    expect(page.locator("#outages")).to_be_hidden()


def test_a_shared_link_opens_on_the_slice_and_trouble_comes_first_on_a_phone(server, page):
    net = factory(server)
    on_the_fibre(net, "robot", reliability=0.9, movable=True)
    on_the_fibre(net, "camera", reliability=0.9)
    net.deliver("robot", np.random.default_rng(0).exponential(2, 100))
    net.declare(FIBRE, "down")
    wait_for(lambda: net.slice("robot")["moves"])
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(f"{server.url}/#network={net.name}")
    expect(page.locator("#at-risk")).to_contain_text("camera")
    expect(page.locator("#at-risk")).to_be_in_viewport(ratio=1)
    expect(page.locator("#log")).to_contain_text("block down")  # from before the page was opened
    page.locator("#slices").get_by_text("robot").click()
    page.reload()
    expect(page.locator("#slice")).to_be_in_viewport()
    expect(page.locator("#slice")).to_contain_text("off a block that was down (wan/fibre)")
    expect(page.locator("#budget svg").first).to_have_attribute(
        "aria-label", "It can afford 10 more misses"
    )
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_a_viewers_confirmation_is_refused_in_words(tmp_path, page):
    with guarding(tmp_path) as guarded:
        net = guarded.network(document())
        net.place(id="s")
        page.goto(f"{guarded.server.url}/#network={net.name}&slice=s")
        page.locator("#token").fill(guarded.tokens["viewer"])
        page.get_by_role("button", name="Sign in").click()
        act(page, "Release", "cannot be undone")
        act(page, "Confirm", "may only read")
        assert net.slice("s")["state"] == "active"


def test_another_site_cannot_act_through_the_operators_browser(server, browser):
    net = factory(server)
    drain = f"{server.url}{net.path}/blocks/{FIBRE}/drain"
    with browser.new_page() as page:
        other_site = server.url.replace("127.0.0.1", "localhost")
        page.goto(f"{other_site}/healthz")
        with page.expect_response(drain) as reply:
            page.evaluate(
                "action => document.body.appendChild("
                "Object.assign(document.createElement('form'), {action, method: 'post'})).submit()",
                drain,
            )
        assert reply.value.status == 403
    assert net.blocks()[FIBRE]["enabled"]
