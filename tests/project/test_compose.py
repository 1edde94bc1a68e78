"""The Compose file, as text. test_image.py runs its commands."""

import yaml

from slicewise.cli.serve import _DRAIN_S
from tests.harness import ROOT, command

COMPOSE = ROOT / "docker-compose.yml"
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]


def test_the_file_follows_the_compose_schema():
    result = command("check-jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE)
    assert result.returncode == 0, result.stdout


def test_ports_are_on_loopback_and_a_stop_outlasts_the_drain():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert len(ports) == 2
    assert all(port.startswith("127.0.0.1:") for port in ports)
    assert int(SERVICES["orchestrator"]["stop_grace_period"].removesuffix("s")) > 2 * _DRAIN_S
