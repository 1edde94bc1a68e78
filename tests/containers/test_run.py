"""The `docker` commands of docs/guides/deploy.md, as written but for their names and their port."""

import re

import httpx
import pytest

from tests.calls import Net, network_document
from tests.containers.docker import health_of, inspect, unique_name
from tests.containers.images import base_images
from tests.harness import ROOT, command, free_port, must, wait_for

pytestmark = pytest.mark.containers


class Documented:
    """The image, the container and the volume all get one name that nobody else uses."""

    def __init__(self):
        self.name, port = unique_name(), free_port()
        self.url = f"http://127.0.0.1:{port}"
        page = (ROOT / "docs/guides/deploy.md").read_text()
        script = re.search(r"## Containers\n.*?```sh\n(.*?)```", page, re.S)[1]
        script = re.sub(r"(?<= )slicewise\b(?! token)", self.name, script).replace(
            ":8000:", f":{port}:"
        )
        base = f"--build-arg PYTHON_IMAGE={base_images()['PYTHON_IMAGE']}"
        self.script = script.replace("docker build", f"docker build {base}").replace("\\\n", "")

    def run(self, first_words, *flags):
        [line] = [line for line in self.script.splitlines() if line.startswith(first_words)]
        must("sh", "-c", line.replace(first_words, " ".join([first_words, *flags])))

    def wait_until_healthy(self):
        wait_for(lambda: health_of(self.name) == "healthy", pause_s=0.5)


@pytest.fixture
def docs():
    yield (documented := Documented())
    for kind in ("container", "volume", "image"):
        command("docker", kind, "rm", "--force", documented.name)


def test_the_commands_work_and_the_volume_keeps_the_data_and_the_token(docs):
    token = must("sh", "-e", "-c", docs.script, cwd=ROOT).splitlines()[-2]
    docs.wait_until_healthy()
    assert httpx.get(f"{docs.url}/v1/networks").status_code == 401
    assert must("docker", "exec", docs.name, "id", "-u") == "10001"

    with httpx.Client(base_url=docs.url, headers={"Authorization": f"Bearer {token}"}) as http:
        net = Net(http, "kept")
        assert net.put("", network_document()).status_code == 201
        placed = []
        for ending, exit_code in (("stop", 0), ("kill", 137)):
            placed.append(net.place(id=ending).json()["id"])
            must("docker", ending, docs.name)
            assert inspect(docs.name)["State"]["ExitCode"] == exit_code
            must("docker", "rm", docs.name)
            # As under Kubernetes beside a Service named slicewise, and with a proxy that is dead.
            variables = ["SLICEWISE_PORT=tcp://127.0.0.1:80", "http_proxy=http://127.0.0.1:9"]
            docs.run("docker run -d", *(f"--env={variable}" for variable in variables))
            docs.wait_until_healthy()
            assert [found["id"] for found in net.slices()] == placed

    health_check = inspect(docs.name)["Config"]["Healthcheck"]["Test"][1:]
    assert "does not answer" in command("docker", "run", "--rm", docs.name, *health_check).stderr

    must("docker", "rm", "--force", docs.name)
    must("docker", "volume", "rm", docs.name)
    docs.run("docker run -d")  # with no token made first
    docs.wait_until_healthy()
    headers = {
        "Authorization": f"Bearer {must('docker', 'exec', docs.name, 'cat', 'operator-token')}"
    }
    assert httpx.get(f"{docs.url}/v1/networks", headers=headers).json()["networks"] == []
