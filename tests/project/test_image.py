"""The image, in a network namespace of its own, so that commands and ports stay as they are."""

import json
import os
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.calls import network_document
from tests.harness import Process, command, tool, wait_for
from tests.project.image import Image, must
from tests.project.test_compose import SERVICES

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.geteuid() != 0, reason="building without an engine needs root"),
]

DOCKERS_PROXY = {"http_proxy": "http://127.0.0.1:9"}  # nothing listens there


class Host:
    def __init__(self, image, folder, stack):
        self.image, self._folder, self._stack = image, folder, stack
        holder = Process(["unshare", "--net", "sleep", 1200], folder / "namespace.log")
        namespace = Path(f"/proc/{stack.enter_context(holder).process.pid}/ns/net")
        wait_for(lambda: namespace.readlink() != Path("/proc/self/ns/net").readlink())
        self._inside = ["nsenter", f"--net={namespace}"]
        must(*self._inside, tool("ip"), "link", "set", "lo", "up")

    def start(self, words):
        process = Process([*self._inside, *words], self._folder / "services.log")
        self._stack.callback(process.kill)
        return process

    def run(self, words, variables):
        return command(*self._inside, *self.image.words(words, DOCKERS_PROXY | variables))

    def is_healthy(self, variables):
        return self.run(self.image.config["Healthcheck"]["Test"][1:], variables).returncode == 0

    def serve(self, words, variables):
        process = self.start(self.image.words(words, DOCKERS_PROXY | variables))
        wait_for(lambda: process.process.poll() is not None or self.is_healthy(variables))
        assert process.process.poll() is None, process.log
        return process

    def curl(self, url, *flags):
        return json.loads(must(*self._inside, tool("curl"), "-s", "--noproxy", "*", *flags, url))


def test_the_image_runs_composes_services_and_by_itself(tmp_path):
    """One test, since the build takes minutes."""
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, tmp_path / "storage", ignore_errors=True)
        host = Host(Image(tmp_path, SERVICES), tmp_path, stack)
        assert host.run(["id", "-u"], {}).stdout.strip() == "10001"
        assert not host.is_healthy({})
        run_by_itself(host)
        run_the_services(host, tmp_path)


def run_by_itself(host):
    """As under Kubernetes, beside a Service named slicewise."""
    config, variables = host.image.config, {"SLICEWISE_PORT": "tcp://127.0.0.1:80"}
    first, url = host.serve(config["Cmd"], variables), "127.0.0.1:8000/v1/networks/kept"
    bearer = f"Authorization: Bearer {host.run(['cat', 'operator-token'], {}).stdout.strip()}"
    assert host.curl(url)["status"] == 401
    created = host.curl(url, "-H", bearer, "-X", "PUT", "-d", json.dumps(network_document()))
    first.kill()
    second = host.serve(config["Cmd"], variables)
    assert host.curl(url, "-H", bearer) == created
    assert any(f"Data: {volume}/" in second.log for volume in config["Volumes"])
    second.kill()


def run_the_services(host, folder):
    redis, *flags = SERVICES["redis"]["command"]
    host.start([tool(redis), *(folder if flag == "/data" else flag for flag in flags)])
    token, orchestrator, simulator = (
        (SERVICES[name]["command"], SERVICES[name]["environment"])
        for name in ("token", "orchestrator", "simulator")
    )
    revoking = (["slicewise", "token", "revoke", "simulator"], token[1])
    assert [host.run(*step).returncode for step in (token, token, revoking, token)] == [0] * 4
    host.serve(*orchestrator)
    host.serve(*simulator)

    def score(network):
        return host.curl(f"127.0.0.1:8001/v1/regret?network={network}")

    assert host.curl("127.0.0.1:8000/v1/networks")["status"] == 401
    wait_for(lambda: (s := score("demo"))["slices"] > 40 and s["regret"] < s["random_regret"])
    wait_for(lambda: score("demo-sites")["promises_made"] > 10)
    assert list(folder.glob("appendonlydir/*.aof"))
