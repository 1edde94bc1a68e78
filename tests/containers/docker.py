"""Drive Docker and Compose. Everything made here has a name of its own, and is removed again."""

import json
import secrets
import shutil
from functools import cache

from tests.harness import command, lacking, must, tool


@cache
def compose_command():
    """Return the words that run Compose. Without an engine, skip the test, or fail it in CI."""
    tool("docker")
    if (engine := command("docker", "info", "--format", "{{.ServerVersion}}")).returncode:
        lacking(f"no Docker engine answers: {engine.stderr.strip()}")
    if command("docker", "compose", "version").returncode == 0:
        return ["docker", "compose"]
    return [shutil.which("docker-compose") or lacking("Docker's Compose tool is not installed")]


def unique_name():
    return f"slicewise-test-{secrets.token_hex(4)}"


def inspect(container):
    return json.loads(must("docker", "container", "inspect", container))[0]


def health_of(container):
    return inspect(container)["State"].get("Health", {}).get("Status")


class Project:
    """A Compose project. Leaving it saves its logs, and removes all that it made."""

    def __init__(self, files, log_path, **variables):
        self.name, self._log_path = unique_name(), log_path
        self._words = [*compose_command(), "--project-name", self.name]
        self._words += [word for file in files for word in ("--file", file)]
        self._variables = {name: str(value) for name, value in variables.items()}

    def run(self, *words):
        return must(*self._words, *words, **self._variables)

    def container(self, service):
        labels = {"project": self.name, "service": service}
        filters = [f"--filter=label=com.docker.compose.{k}={v}" for k, v in labels.items()]
        return must("docker", "ps", "--all", "--quiet", *filters)

    def state(self, service):
        return inspect(self.container(service))["State"]

    def execute(self, service, *words):
        return must("docker", "exec", self.container(service), *words)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:
            self._log_path.write_text(self.run("logs", "--no-color", "--timestamps"))
        finally:
            self.run("down", "--volumes", "--rmi", "local", "--timeout", 1)
