import re
import signal
from types import SimpleNamespace

import httpx
import numpy as np
import pytest

from slicewise.client import Client, SlicewiseError
from slicewise.schemas import LearnerSettings, Report, ReportReceipt
from slicewise.schemas.reports import NOT_TAKEN, Rejection
from slicewise_sim.lineup import lineup
from slicewise_sim.link import Faults, Link
from slicewise_sim.manager import WorldManager
from slicewise_sim.scoreboard import Scoreboard
from slicewise_sim.simulation import Scenario
from slicewise_sim.worlds.base import World
from slicewise_sim.worlds.paper import PaperWorld
from slicewise_sim.worlds.traces import TraceWorld, read_traces
from tests.calls import Net
from tests.harness import (
    BIN,
    REPLAY_TRACES,
    Process,
    command,
    descendants,
    free_port,
    is_running,
    needs_shared,
    wait_for,
)

pytestmark = pytest.mark.slow  # long runs


def test_the_link_delays_drops_and_duplicates():
    link = Link(Faults(delay_s=1, drop_share=0.2, duplicate_share=0.5), np.random.default_rng(0))
    for number in range(500):
        link.send(Report(domain="d", block="b", latency_ms=number), now_s=0)
    assert link.take_due(0) == []
    arrived = [report.latency_ms for report in link.take_due(2)]
    assert len(set(arrived)) == pytest.approx(400, abs=30)
    assert len(arrived) == pytest.approx(600, abs=50)
    assert arrived != sorted(arrived)


def test_the_papers_world_scores_what_it_draws():
    world = PaperWorld(3)
    arguments = (world.layout.all_chains, np.full(9, 8000), 15)
    assert world.rewards(*arguments) == pytest.approx(World.rewards(world, *arguments), abs=0.04)


def test_a_trace_is_replayed_in_order_at_the_nearest_load(tmp_path):
    path = tmp_path / "trace.csv"
    path.write_text("domain,block,load_mbps,latency_ms\nd,b,0,1\nd,b,100,7\nd,b,0,2\n")
    world = TraceWorld(read_traces([path]))
    assert [world.measure(0, load, None) for load in (5, 5, 90, 5)] == [1, 2, 7, 1]


def test_managers_report_on_any_callers_slices_through_a_faulty_link(server, tmp_path):
    port = free_port()
    words = [BIN / "slicewise-sim", "serve", "--url", server.url, "--port", port]
    words += ["--network", "played", "--delay-s", 0.05, "--duplicate", 0.5]
    with Process(words, tmp_path / "log"), httpx.Client(base_url=f"http://127.0.0.1:{port}") as sim:
        wait_for(lambda: sim.get("/healthz"))
        net = Net(server.http, "played")
        for _ in range(40):
            net.place(5000, 8)
        wait_for(lambda: sum(block["reports"] for block in net.blocks().values()) == 120)
        score = sim.get("/v1/regret").json()
        assert score["slices"] == 40
        assert 0 <= score["regret"] < score["oracle_reward"]

        def truth():
            return sim.get("/v1/truth").json()["blocks"][0]

        healthy = truth()
        sim.post("/v1/blocks/ran/macro/degrade?factor=4")
        assert truth()["true_mean_ms"] == pytest.approx(4 * healthy["true_mean_ms"])
        sim.post("/v1/blocks/ran/macro/restore")
        assert truth() == healthy
        assert sim.post("/v1/blocks/ran/nothing/degrade").status_code == 404


def test_reports_that_the_store_did_not_take_are_sent_again():
    cut, batches = [Rejection(index=0, code=NOT_TAKEN, detail="The store failed.")], []

    def report(_, batch):
        batches.append(list(batch))
        return ReportReceipt(accepted=0, duplicates=0, rejected=cut if len(batches) == 1 else [])

    world, rng = PaperWorld(1), np.random.default_rng(0)
    domain = world.network(LearnerSettings()).domains[0]
    client = SimpleNamespace(report=report)
    manager = WorldManager(client, "net", domain, world, Scoreboard(world), Faults(), rng)
    manager._measure(0, 1, block_name=domain.blocks[0].name)
    with pytest.raises(SlicewiseError, match="The store failed"):
        manager._deliver()
    manager._deliver()
    assert batches == [batches[0]] * 2


@pytest.mark.parametrize(("ending", "status"), [(signal.SIGINT, 0), (signal.SIGKILL, -9)])
def test_the_demo_learns_and_leaves_nothing_behind(tmp_path, ending, status):
    port, scratch = free_port(), tmp_path / "scratch"
    scratch.mkdir()
    words = [BIN / "slicewise-sim", "demo", "--port", port, "--rate", 100]
    with Process(words, tmp_path / "log", TMPDIR=str(scratch)) as demo:
        wait_for(lambda: any(int(share) < 50 for share in re.findall(r"regret (\d+)%", demo.log)))
        family = descendants(demo.process.pid)
        demo.send(ending)
        assert demo.process.wait(60) == status
    assert len(family) >= 3
    wait_for(lambda: not any(map(is_running, family)))
    assert list(scratch.iterdir()) == []


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_second_signal_does_not_cut_the_demos_clean_up_short(name):
    script = f"""
import signal
from slicewise_sim.demo import _interrupt_once
signal.signal(signal.{name}, _interrupt_once)
try:
    signal.raise_signal(signal.{name})
except KeyboardInterrupt:
    signal.raise_signal(signal.{name})
    print("cleaned up")
"""
    assert command(BIN / "python", "-c", script).stdout == "cleaned up\n"


def test_the_tour_keeps_a_network_that_an_earlier_demo_taught(server):
    net = server.network(PaperWorld(1).network(LearnerSettings()).model_dump())
    net.probe("ran/macro", [3])
    scenario = Scenario(PaperWorld(1), LearnerSettings(), net.name)
    paper, _ = lineup(Client(server.url), "tour", scenario)
    paper.start(reset=False)
    paper.stop()
    assert net.blocks()["ran/macro"]["reports"] == 1


@needs_shared
def test_the_demo_runs_on_real_traces():
    words = ["demo", "--port", free_port(), "--steps", 300, "--traces", *REPLAY_TRACES]
    result = command("slicewise-sim", *words)
    assert result.returncode == 0, result.stderr
    rows = re.findall(r"^\w+/\S+ +\d+% +\d+ +([\d.]+) (\S+) +([\d.]+) (\S+)", result.stdout, re.M)
    assert len(rows) == 10
    # Radio latency comes in bursts, which the learned mean follows; the other domains are steady.
    for learned, learned_unit, measured, measured_unit in rows[3:]:
        assert learned_unit == measured_unit
        assert float(learned) == pytest.approx(float(measured), rel=0.15)
    assert int(re.search(r"Promises of 95%: (\d+) made", result.stdout)[1]) > 10


def test_managers_carry_bookings_at_two_sites_from_their_start(server, tmp_path):
    words = [BIN / "slicewise-sim", "serve", "--url", server.url, "--port", free_port()]
    with Process(
        [*words, "--network", "sites", "--world", "sites", "--rate", 40], tmp_path / "log"
    ):
        net = Net(server.http, "sites")
        wait_for(lambda: net.get().is_success)
        wait_for(
            lambda: any(found["starts_at"] and found["sla"]["samples"] for found in net.slices())
        )
        placed = {(found["where"]["site"], found["chain"][0]["block"]) for found in net.slices()}
    assert ("b", "indoor") in placed <= {("a", "macro"), ("a", "small-cell"), ("b", "indoor")}
    server.http.delete(net.path)
