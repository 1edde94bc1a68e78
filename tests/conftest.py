import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings
from playwright.sync_api import expect, sync_playwright

pytest.register_assert_rewrite("tests.calls", "tests.harness", "tests.faults", "tests.containers")

from tests.harness import RedisServer, serving, tool  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
expect.set_options(timeout=30_000)


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.fixture(scope="session")
def two_workers(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("workers"), "--workers", 2) as running:
        yield running


@pytest.fixture(scope="module")
def redis_server(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis"), "--appendfsync", "no") as store:
        yield store


@pytest.fixture
def net(server):
    return server.network()


@pytest.fixture(scope="module")
def browser():
    path = tool("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    """Any script error, or any request to another site, fails the test."""
    page, faults = browser.new_page(), []
    page.on("pageerror", faults.append)
    page.on(
        "console",
        lambda m: m.type == "error" and "Failed to load" not in m.text and faults.append(m.text),
    )
    page.on("request", lambda r: r.url.startswith("http://127.0.0.1:") or faults.append(r.url))
    yield page
    page.close()
    assert faults == []
