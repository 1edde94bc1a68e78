"""Real queues, in namespaces that the testbed makes for itself."""

import itertools
import re
import signal
import statistics
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from slicewise.client import Client, SlicewiseError
from slicewise.schemas import Domain, LearnerSettings, ReportReceipt
from slicewise.schemas.reports import NOT_TAKEN, Rejection
from slicewise_sim.packets import testbed
from slicewise_sim.packets.manager import QueueManager
from slicewise_sim.packets.simulation import DOMAINS, VARIANTS, PacketSimulation
from slicewise_sim.simulation import Scenario
from tests.harness import BIN, Process, command, descendants, free_port, is_running, tool, wait_for

pytestmark = pytest.mark.slow  # long runs


@pytest.fixture
def bed():
    tool("tc")
    with closing(testbed.Testbed(DOMAINS, seed=0)) as bed:
        yield bed


def test_latency_is_the_queues_and_a_flow_goes_where_it_is_routed(bed):
    samples = bed.samples()

    def median_ms(key):
        latencies_ms = (sample.hops[key] for sample in samples if sample.hops.get(key))
        return statistics.median(itertools.islice(latencies_ms, 31))

    for key in ("ran/macro", "transport/microwave", "core/edge"):
        bed.route("flow", key)
    bed.set_rate("ran/macro", 1e20)  # as fast as it goes
    bed.send("flow", load_mbps=0.6, timed_per_s=1000)
    # A frame's third packet waits for two of 10,000 bits.
    assert median_ms("transport/microwave") == pytest.approx(20 / 5, rel=0.25)
    bed.route("flow", "transport/fibre")
    assert median_ms("transport/fibre") == pytest.approx(20 / 8, rel=0.25)

    bed.set_rate("transport/fibre", 0.2)
    lost = next(sample for sample in samples if None in sample.hops.values())
    assert list(lost.hops) == ["ran/macro", "transport/fibre"]


@pytest.mark.parametrize("cut", ["ran/macro", "transport/fibre"])
def test_a_cut_link_loses_every_frame_until_it_is_repaired(bed, cut):
    samples = bed.samples()
    for key in ("ran/macro", "transport/fibre", "core/edge"):
        bed.route("flow", key)
    bed.set_cut(cut, True)
    bed.send("flow", load_mbps=0.6, timed_per_s=1000)
    assert [sample.hops[cut] for sample in itertools.islice(samples, 5)] == [None] * 5
    bed.set_cut(cut, False)
    assert any(sample.hops.get("core/edge") for sample in itertools.islice(samples, 500))


def test_it_says_why_where_namespaces_cannot_be_made():
    """A user with no id in its own namespace may make no other."""
    words = ["slicewise-sim", "demo", "--world", "linux", "--port", free_port()]
    result = command(tool("unshare"), "--user", *words)
    assert (result.returncode, "Cannot make the network namespaces" in result.stderr) == (1, True)


def namespaces_of(pid):
    links = [path.readlink().name for path in Path(f"/proc/{pid}/fd").iterdir()]
    return {
        name for name in [*links, Path(f"/proc/{pid}/ns/net").readlink().name] if "net:" in name
    }


def test_nothing_touches_the_machines_network_or_outlives_a_sigkill(tmp_path):
    def machine():
        return [command(tool("ip"), what).stdout for what in ("link", "route", "netns")]

    before, ours = machine(), Path("/proc/self/ns/net").readlink().name
    words = [BIN / "slicewise-sim", "demo", "--world", "linux", "--port", free_port()]
    with Process(words, tmp_path / "log") as demo:
        wait_for(lambda: "Ctrl-C" in demo.log)
        family = descendants(demo.process.pid)
        beds = [
            pid for pid in family if b".namespaces" in Path(f"/proc/{pid}/cmdline").read_bytes()
        ]
        assert [len(namespaces_of(pid) - {ours}) for pid in beds] == [4, 4, 4]
        assert not any(ours in namespaces_of(pid) for pid in beds)
        assert machine() == before
        demo.send(signal.SIGKILL)
        wait_for(lambda: not any(map(is_running, family)))


@pytest.mark.alone
def test_slices_that_may_move_keep_their_slas_when_the_cheapest_link_fades():
    words = ["demo", "--world", "linux", "--steps", 10, "--port", free_port()]
    result = command("slicewise-sim", *words, timeout=300)
    moving, fixed, _ = map(int, re.findall(r"SLAs met: (\d+) of 10 ", result.stdout))
    assert (moving >= 9, fixed <= 2) == (True, True), result.stdout


@pytest.mark.alone
def test_a_protected_slice_loses_nothing_when_one_of_its_links_is_cut():
    words = ["demo", "--world", "linux", "--protection", "always", "--steps", 10]
    result = command("slicewise-sim", *words, "--port", free_port(), timeout=300)
    counts = re.findall(r"Frames lost: (\d+) of the ([\d,]+)", result.stdout)
    (protected, timed), (unprotected, _) = counts
    assert (protected, len(timed) > 4, int(unprotected) > 0) == ("0", True, True), result.stdout


def test_a_batch_that_the_store_cut_short_is_sent_again():
    cut, batches = [Rejection(index=0, code=NOT_TAKEN, detail="The store failed.")], []

    def report(_, batch):
        batches.append(list(batch))
        return ReportReceipt(accepted=0, duplicates=0, rejected=cut if len(batches) == 1 else [])

    domain = Domain(name="ran", blocks=[{"name": "macro"}])
    manager = QueueManager(SimpleNamespace(report=report), "net", domain, testbed=None)
    manager.note(SimpleNamespace(flow="s", sent_at_s=1e9, hops={"ran/macro": 3}, backup_hops={}))
    with pytest.raises(SlicewiseError, match="The store failed"):
        manager.report()
    for _ in range(2):
        manager.report()
    assert batches == [batches[0]] * 2


def test_an_orchestrator_that_is_away_has_refused_nothing():
    tool("tc")
    away = Client(f"http://127.0.0.1:{free_port()}")
    simulation = PacketSimulation(away, Scenario(None, LearnerSettings()), VARIANTS[0])
    try:
        simulation._threads.stopped.set()  # so that the round does not wait
        simulation._play_a_round([40])
        assert simulation.score().refused == 0
    finally:
        simulation.stop()
