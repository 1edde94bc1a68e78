import os

import pytest

from benchmarks.site import open_site
from tests.harness import lacking, tool


@pytest.fixture
def namespaces():
    for name in ("ip", "tc", "nft", "irtt", "iperf3"):
        tool(name)
    if os.geteuid():
        lacking("only root can make the site's network namespaces")


@pytest.fixture
def site(namespaces):
    with open_site() as opened:
        yield opened
