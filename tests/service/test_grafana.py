"""Each query of the Grafana dashboard, run on a real Prometheus that scrapes a real server."""

import json
import math

import httpx
import pytest

from tests.factory import FIBRE, factory, on_the_fibre
from tests.harness import ROOT, serving, wait_for
from tests.prometheus import prometheus


@pytest.mark.slow
def test_every_query_gives_numbers_and_the_headline_ones_are_right(tmp_path):
    dashboard = json.loads((ROOT / "monitoring" / "grafana.json").read_text())
    with serving(tmp_path) as server:
        target = {"targets": [server.url.removeprefix("http://")]}
        job = {"job_name": "slicewise", "static_configs": [target], "scrape_interval": "1s"}
        net = factory(server, lte={"capacity_mbps": 100})
        on_the_fibre(net, "s", reliability=0.9)
        net.declare(FIBRE, "down")

        def values(query):
            net.deliver("s", [1, 1, 1, 99])
            query = query.replace("$network", net.name).replace("$__rate_interval", "1m")
            reply = httpx.get(f"{scraper.url}/api/v1/query", params={"query": query})
            assert reply.status_code == 200, reply.text
            found = [float(series["value"][1]) for series in reply.json()["data"]["result"]]
            return [value for value in found if not math.isnan(value)]

        with prometheus(tmp_path, [job]) as scraper:
            shown = {
                panel["title"]: [wait_for(lambda t=t: values(t["expr"])) for t in panel["targets"]]
                for panel in dashboard["panels"]
            }
    assert shown["Blocks down"] == shown["Slices at risk"] == shown["Active slices"] == [[1]]
    assert shown["Share of slices' samples that missed their target"] == [[pytest.approx(0.25)]]
