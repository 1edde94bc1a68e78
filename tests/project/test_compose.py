"""The Compose files, as text. `make test-containers` runs them."""

import re

import pytest
import yaml

from slicewise.cli.serve import _DRAIN_S
from tests.containers.images import REAL_IMAGES
from tests.harness import ROOT, command

FILES = [ROOT / "docker-compose.yml", *sorted((ROOT / "deploy").glob("*.yml"))]


def test_the_files_follow_the_compose_schema():
    result = command("check-jsonschema", "--builtin-schema", "vendor.compose-spec", *FILES)
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize("file", ["docker-compose.yml", "deploy/common.yml"])
def test_ports_are_on_loopback_and_a_stop_outlasts_the_drain(file):
    services = yaml.safe_load((ROOT / file).read_text())["services"]
    ports = [port for service in services.values() for port in service.get("ports", [])]
    assert ports and all(port.startswith("127.0.0.1:") for port in ports)
    assert int(services["orchestrator"]["stop_grace_period"].removesuffix("s")) > 2 * _DRAIN_S


def test_every_image_has_the_real_one_as_its_default():
    """The tests on Docker always set these variables, so they would not notice."""
    text = "\n".join(file.read_text() for file in [ROOT / "Dockerfile", *FILES])
    assert set(re.findall(r"(\w+_IMAGE)(?::-|=)([^}\n]+)", text)) == set(REAL_IMAGES.items())
