import json

import pytest

from tests.harness import command

pytestmark = pytest.mark.slow  # long runs


def load(server, *flags):
    words = ["load", "--url", server.url, "--duration-s", 1, "--json", *flags]
    result = command("slicewise-sim", *words)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def test_a_closed_loop_sends_the_mix_and_leaves_nothing_behind(server):
    kinds = load(server, "--batch", 3, "--learner", "measured")["kinds"]
    outcomes = {kind: list(figures["outcomes"]) for kind, figures in kinds.items()}
    assert outcomes == {"place": ["201"], "release": ["204"], "report": ["200"]}
    assert "load-test" not in server.http.get("/v1/networks?limit=1000").text


def test_a_rate_that_cannot_be_met_shows_as_queueing(server):
    result = load(server, "--rate", 1_000_000, "--connections", 1, "--mix", "place=1")
    assert result["requests"] + result["not_sent"] == 1_000_000
    # The last request was due at the very start, and waited nearly the whole second.
    assert result["kinds"]["place"]["latency_ms"]["max"] > 500
