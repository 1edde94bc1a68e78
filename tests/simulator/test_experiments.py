import csv

import numpy as np
import pytest

from slicewise.learning.seeds import derive_rng
from slicewise_sim.experiments import bandits, promises, slicing
from slicewise_sim.experiments.load_curves import leave_each_level_out
from slicewise_sim.worlds.traces import Trace, read_traces
from tests.harness import REPLAY_TRACES, command, needs_shared

pytestmark = pytest.mark.slow  # long runs


@pytest.mark.parametrize("name", bandits.PROBLEMS)
def test_every_bandit_problem_gives_a_repeatable_regret(name):
    first, again = (
        bandits.regret(bandits.PROBLEMS[name], 200, "rpts-100", [1, 2]) for _ in range(2)
    )
    assert (first == again).all()
    assert (np.diff(first) >= -1e-12).all()
    assert (first[:, -1] > 0).all()


def test_the_kalman_filter_matches_bayesian_linear_regression():
    bandit = bandits.PROBLEMS["linear-10"]
    actions = bandits.exact_sampling(bandit)(1, derive_rng(0, "a"), derive_rng(0, "b"))
    taken, noise = np.array([next(actions)[0] for _ in range(40)]), derive_rng(0, "b")
    rewards = [bandit.observe(action[None], noise)[0] for action in taken]
    covariance = np.linalg.inv(np.eye(10) + taken.T @ taken / 0.1)
    [root], [mean] = (actions.gi_frame.f_locals[name] for name in ("roots", "means"))
    assert root @ root.T == pytest.approx(covariance)
    assert mean == pytest.approx(covariance @ taken.T @ rewards / 0.1)


def test_regeneration_helps_on_the_linear_bandit_as_in_the_paper():
    bandit = bandits.PROBLEMS["linear-10"]
    ts, rpts, pts = (
        bandits.regret(bandit, 2000, name, range(10))[:, -1].mean()
        for name in ("ts", "rpts-100", "pts-100")
    )
    assert ts < rpts < pts


def test_per_block_particles_beat_per_system_ones_which_beat_chance():
    block, system, chance = (
        slicing.regret(slicing.Setting(600), name, range(20))[:, -1].mean()
        for name in ("pts", "pts-system-100", "random")
    )
    assert block < system < chance


def test_a_left_out_level_of_a_queue_is_predicted_better_than_by_a_line():
    loads_mbps = np.repeat(np.linspace(0, 900, 10), 200)
    latencies_ms = 1 + np.random.default_rng(0).gamma(20, 0.05, 2000) / (1 - loads_mbps / 1000)
    levels = leave_each_level_out(Trace("d", "b", loads_mbps, latencies_ms))[1:-1]
    assert max(abs(level.measured_ms / level.true_ms - 1) for level in levels) < 0.08
    assert max(abs(level.line_ms / level.true_ms - 1) for level in levels) > 0.2


def test_rows_with_no_load_make_no_level():
    loads_mbps = np.repeat([np.nan, 10, 20, 30, 40], 50)
    latencies_ms = np.random.default_rng(0).gamma(20, 0.05, 250)
    levels = leave_each_level_out(Trace("d", "b", loads_mbps, latencies_ms))
    assert [level.is_inside for level in levels] == [False, True, True, False]
    assert leave_each_level_out(Trace("d", "b", loads_mbps[:200], latencies_ms[:200])) == []


def assert_meets_the_thresholds(outcomes):
    figures = promises.Figures.of(promises.Outcome(*np.concatenate(outcomes, axis=1)))
    assert figures.kept >= 0.95
    assert figures.admitted >= 0.9 * figures.hindsight_admitted
    assert figures.cost_ratio <= 1.08


@needs_shared
def test_the_promise_replay_meets_its_thresholds():
    replay = promises.trace_replay(read_traces(REPLAY_TRACES), 3000, 0.95, 100, (220, 320))
    assert np.isfinite(replay.hindsight_costs()).mean() == pytest.approx(0.69, abs=0.02)
    assert_meets_the_thresholds([promises.run(replay, "measured")])


@pytest.mark.parametrize("world", promises.SYNTHETIC_WORLDS)
def test_synthetic_worlds_meet_the_same_thresholds(world):
    replays = (promises.synthetic_replay(world, 3000, 0.95, seed) for seed in range(100, 103))
    assert_meets_the_thresholds([promises.run(replay, "measured") for replay in replays])


@pytest.mark.parametrize(
    ("words", "table", "plot"),
    [
        (["slicing", "--learners", "rpts,adaptive", "--change-at", 20], "slicing", "slicing"),
        (["bandits", "linear-10"], "linear-10", "linear-10"),
        (["survival"], "drift-matrix", "survival"),
        (["promises"], "promises", "calibration"),
    ],
)
def test_each_experiment_writes_a_table_and_a_plot(tmp_path, words, table, plot):
    result = command(
        "slicewise-sim", "experiment", *words, "--runs", 2, "--steps", 40, "--out", tmp_path
    )
    assert result.returncode == 0, result.stderr
    assert len(list(csv.DictReader((tmp_path / f"{table}.csv").read_text().splitlines()))) > 5
    assert (tmp_path / f"{plot}.png").read_bytes().startswith(b"\x89PNG")
