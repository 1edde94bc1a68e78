"""No image is built here: the services' own commands and variables run as local processes."""

import json
import re
from contextlib import ExitStack

import httpx
import yaml

from slicewise.store.embedded import server_binary
from tests.harness import ROOT, Process, command, free_port, wait_for

COMPOSE = ROOT / "docker-compose.yml"
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def test_the_file_follows_the_compose_schema():
    result = command("check-jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE)
    assert result.returncode == 0, result.stdout


def test_ports_are_on_loopback_and_the_image_is_not_root():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert len(ports) == 2
    assert all(port.startswith("127.0.0.1:") for port in ports)
    assert re.search(r"^USER slicewise$", DOCKERFILE, re.M)


def test_the_services_run_and_learn(tmp_path):
    local = {port: str(free_port()) for port in ("6379", "8000", "8001")}
    local |= {f"//{name}:": "//127.0.0.1:" for name in SERVICES}
    local |= {"redis-server": str(server_binary()), "/data": str(tmp_path), "0.0.0.0": "127.0.0.1"}
    local["/secrets"] = str(tmp_path)
    pattern = re.compile("|".join(map(re.escape, local)))
    image = dict(pair.split("=") for pair in re.search(r"^ENV (.*)", DOCKERFILE, re.M)[1].split())
    health_check = json.loads(re.search(r"^HEALTHCHECK .* CMD (.*)", DOCKERFILE, re.M)[1])

    def localise(text):
        return pattern.sub(lambda match: local[match[0]], text)

    with ExitStack() as stack:
        for name, service in SERVICES.items():
            words = [localise(word) for word in service["command"]]
            variables = {
                k: localise(v) for k, v in (image | service.get("environment", {})).items()
            }
            if name == "redis":
                words += ["--bind", "127.0.0.1"]
            if name == "token":  # on every start, so also a second time
                assert [command(*words, **variables).returncode for _ in range(2)] == [0, 0]
                continue
            stack.enter_context(Process(words, tmp_path / f"{name}.log", **variables))
            if "build" in service:
                wait_for(lambda v=variables: command(*health_check, **v).returncode == 0)

        assert httpx.get(localise("http://orchestrator:8000/v1/networks")).status_code == 401

        def score():
            return httpx.get(localise("http://simulator:8001/v1/regret")).json()

        wait_for(lambda: score()["slices"] > 40 and score()["regret"] < score()["random_regret"])
    assert list(tmp_path.glob("appendonlydir/*.aof"))
