import signal

import httpx
import pytest

from slicewise.client import Client
from slicewise.errors import UsageError
from slicewise_sim.experiments import dependence, lifetime, quiet
from slicewise_sim.worlds.traces import read_side_by_side, read_traces
from tests.calls import Net, chain_of
from tests.harness import (
    BIN,
    REPLAY_TRACES,
    SHARED,
    Process,
    command,
    descendants,
    free_port,
    is_running,
    needs_shared,
    wait_for,
)


@pytest.mark.parametrize(
    ("correlation", "end_to_end"), [(0, False), (0.3, True), (0.9, False), (0.9, True)]
)
@pytest.mark.slow
def test_promises_hold_when_domains_congest_together(server, correlation, end_to_end):
    offers = dependence.offers(Client(server.url), correlation, 4000, end_to_end, seed=50)
    for offer, least in zip(offers, (0.945, 0.988), strict=True):
        assert offer.holds >= least
        assert offer.over_truth <= 1.08


def test_the_figures_of_a_replay():
    lives = [
        lifetime.Life(
            0, 0, 9, misses=25, moves=3, protected_rounds=2, costs=[2, 4], hindsight_cost=2
        ),
        lifetime.Life(0, 0, 9, misses=26, costs=[9]),
        lifetime.Life(0, 0, 9, hindsight_cost=5),
    ]
    assert lifetime.Figures.of(lives, 0.95) == pytest.approx((0.5, 0.949, 1, 1.5, 1.5, 2 / 3))


@pytest.mark.slow
def test_the_commands_run(tmp_path):
    for words in (
        ["lifetime", "--steps", 820, "--no-baseline"],
        ["quiet", "--rounds", 1, "--runs", 1],
        ["dependence", "--samples", 400, "--runs", 1],
    ):
        result = command("slicewise-sim", "experiment", *words, "--out", tmp_path, timeout=600)
        assert result.returncode == 0, result.stderr
        assert len((tmp_path / f"{words[0]}.csv").read_text().splitlines()) > (
            2 if "quiet" in words else 4
        )


@pytest.mark.slow
def test_an_interrupted_experiment_leaves_nothing_behind(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    words = [BIN / "slicewise-sim", "experiment", "quiet", "--runs", 1, "--rounds", 5000]
    with Process(words, tmp_path / "log", cwd=tmp_path, TMPDIR=str(scratch)) as experiment:
        wait_for(lambda: list(scratch.glob("*/store/valkey.pid")))
        family = descendants(experiment.process.pid)
        experiment.send(signal.SIGINT)
        experiment.process.wait(60)
    wait_for(lambda: not any(map(is_running, family)))
    assert list(scratch.iterdir()) == []


@pytest.mark.slow
def test_a_network_that_never_changes_raises_few_alarms_and_a_slowdown_raises_them(server):
    total = quiet.replay(Client(server.url), seed=100, movable=True)
    assert total.flagged <= 0.05 * total.promises
    assert total.moves <= 0.1 * total.promises
    assert total.caught >= 0.9 * total.broken > 50


@needs_shared
@pytest.mark.slow
def test_the_lifetime_replay_against_its_targets(server):
    course = lifetime.trace_course(read_traces(REPLAY_TRACES[:2]), lifetime.STEPS, 0, (220, 340))
    # Runs differ by about a point, and each takes minutes. The manual's figures pool several.
    replays = [lifetime.Replay(Client(server.url), course, 0.95, movable=True) for _ in range(2)]
    lives = [life for seed, each in enumerate(replays, start=100) for life in each.run(seed)]
    figures = lifetime.Figures.of(lives, 0.95)
    assert figures.slas_met >= 0.9  # fixed slices meet 0.78
    assert figures.admitted_over_hindsight >= 0.95
    assert figures.moves_per_slice <= 3
    assert figures.cost_over_hindsight <= 1.3


@pytest.mark.slow
def test_managers_follow_a_move_off_a_degraded_block(server, tmp_path):
    url, net = f"http://127.0.0.1:{(port := free_port())}", Net(server.http, "fading")
    words = [
        BIN / "slicewise-sim",
        "serve",
        "--url",
        server.url,
        "--port",
        port,
        "--world",
        "realistic",
    ]
    with Process([*words, "--network", net.name], tmp_path / "log"):
        wait_for(lambda: httpx.get(f"{url}/healthz"))
        [block, *_] = chain_of(net.place(1, 45, reliability=0.9, movable=True, id="s"))
        wait_for(lambda: net.slice("s")["sla"]["samples"] > 5)
        httpx.post(f"{url}/v1/blocks/ran/{block}/degrade?factor=10")
        moved = wait_for(
            lambda: (found := net.slice("s"))["moves"] and chain_of(found)[0] != block and found
        )
        later = wait_for(
            lambda: (
                (found := net.slice("s"))["sla"]["samples"] > moved["sla"]["samples"] + 20 and found
            )
        )
        assert later["sla"]["misses"] <= moved["sla"]["misses"] + 5


@needs_shared
@pytest.mark.slow
def test_protection_on_demand_keeps_99_percent_slas_on_real_uplinks(server):
    """The first 2,800 rows, to save time. The manual's figures are of the whole drive."""
    names, series_ms = read_side_by_side(SHARED / "simultaneous/uplinks_pam2025.csv", 1)
    course = lifetime.uplink_course(names, series_ms[:2800], (150, 250), 0)
    lives = lifetime.Replay(Client(server.url), course, 0.99, True, "on_demand").run(100)
    figures = lifetime.Figures.of(lives, 0.99)
    assert figures.slas_met >= 0.98
    assert figures.admitted_over_hindsight >= 0.95
    assert figures.moves_per_slice <= 4
    assert figures.time_on_two_chains < 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a_ms,b\n1,2\n", "two columns"),
        ("a_ms,b_ms\n1,lost\n1,n/a\n", "row 3"),
        ("a_ms,b_ms\n1\n", "row 2"),
    ],
)
def test_a_bad_file_of_uplinks_is_refused_with_its_cause(tmp_path, text, cause):
    (path := tmp_path / "uplinks.csv").write_text(text)
    with pytest.raises(UsageError, match=cause):
        read_side_by_side(path, 1)
