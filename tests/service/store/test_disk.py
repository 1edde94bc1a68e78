"""The embedded store on a disk that fills, and after one that failed."""

import os
import re
import signal
import subprocess
from contextlib import suppress

import pytest

from tests.calls import problem
from tests.harness import Server, command, free_port, wait_for

pytestmark = pytest.mark.slow  # each test starts and breaks servers of its own


@pytest.fixture
def small_disk(tmp_path):
    (folder := tmp_path / "data").mkdir()
    with suppress(FileNotFoundError):
        if command("mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", folder).returncode == 0:
            yield folder
            command("umount", "--lazy", folder)
            return
    pytest.skip("mounting a small disk needs root on Linux")


def fill(folder, leaving_bytes):
    (folder / "filler").unlink(missing_ok=True)
    disk = os.statvfs(folder)
    (folder / "filler").write_bytes(bytes(disk.f_bavail * disk.f_frsize - leaving_bytes))


def test_a_full_disk_is_named_and_reads_go_on(tmp_path, small_disk):
    with Server(tmp_path) as server:
        net, store_pid = server.network(), server.store_pid
        for name in "ab":
            net.place(id=name)
        fill(small_disk, leaving_bytes=200_000)
        for reply in (net.place(), server.http.get("/readyz")):
            assert "disk" in problem(reply, 503, "store_unavailable")["detail"]
        assert net.release("a").status_code == 204

        fill(small_disk, leaving_bytes=0)
        assert "disk" in problem(net.release("b"), 503, "store_unavailable")["detail"]
        assert [found["state"] for found in net.slices()] == ["released", "active"]
        (small_disk / "filler").unlink()
        assert (net.place().status_code, server.store_pid) == (201, store_pid)


def test_restarts_back_off_and_callers_hear_the_cause(tmp_path):
    with Server(tmp_path) as server:
        net = server.network()
        manifest = server.data_dir / "store/appendonlydir/appendonly.aof.manifest"
        sound = manifest.read_bytes()
        manifest.write_bytes(b"nonsense\n")
        os.kill(server.store_pid, signal.SIGKILL)

        def pauses_s():
            return [float(s) for s in re.findall(r"restarts in ([\d.]+) s", server.log)]

        wait_for(lambda: len(pauses_s()) >= 4)
        assert pauses_s()[:4] == [0, 0.4, 0.8, 1.6]
        for reply in (net.place(), server.http.get("/readyz")):
            assert "manifest" in problem(reply, 503, "store_unavailable")["detail"]
        manifest.write_bytes(sound)
        assert wait_for(lambda: net.place().status_code == 201)


def stopped_with_two_slices(server):
    net = server.network()
    for name in ("first", "last"):
        net.place(id=name)
    server.send(signal.SIGTERM)
    server.process.wait(30)
    return net, next((server.data_dir / "store/appendonlydir").glob("*.incr.aof"))


@pytest.mark.parametrize(
    ("damage", "left", "warning"),
    [
        (lambda sound: sound + bytes(100_000), ["first", "last"], "100000 zero bytes"),
        (lambda sound: sound[:-30], ["first"], "cut short"),
        (lambda sound: sound[:-30] + bytes(4096), ["first"], "cut short"),
    ],
)
def test_a_damaged_tail_is_dropped_with_a_warning(tmp_path, damage, left, warning):
    with Server(tmp_path) as server:
        net, file = stopped_with_two_slices(server)
        file.write_bytes(damage(file.read_bytes()))
        server.start()
        assert [found["id"] for found in net.slices()] == left
        assert net.http.post(f"{net.path}/check").json()["problems"] == []
        wait_for(
            lambda: any(warning in x["event"] for x in server.log_lines if x["level"] == "warning")
        )


def test_damage_further_in_gets_a_repair_that_works(tmp_path):
    with Server(tmp_path / "with a space") as server:
        net, file = stopped_with_two_slices(server)
        before, _, after = file.read_bytes().rpartition(b"*1\r\n$5\r\n")
        file.write_bytes(before + b"garbage" + after)
        result = command("slicewise", "serve", "--data-dir", server.data_dir, "--port", free_port())
        steps = [line for line in result.stderr.splitlines() if line.startswith("  ")]
        assert (result.returncode, len(steps)) == (1, 2), result.stderr
        for step in steps:
            subprocess.run(step, shell=True, input=b"y\n", check=True, capture_output=True)
        server.start()
        assert [found["id"] for found in net.slices()] == ["first"]
