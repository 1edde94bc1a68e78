import re
import tomllib

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from slicewise.cli import main
from slicewise.cli.help import entries_of
from slicewise_sim import cli as simulator
from tests.harness import ROOT, command


def paths_under(group, path=()):
    yield path, group
    for name, inner in getattr(group, "commands", {}).items():
        yield from paths_under(inner, (*path, name))


def help_of(app, *path):
    return CliRunner().invoke(app, [*path, "--help"]).output


@pytest.mark.parametrize("app", [main.app, simulator.app], ids=["slicewise", "slicewise-sim"])
def test_every_option_is_explained_and_no_python_type_shows(app):
    for path, found in paths_under(get_command(app)):
        shown = help_of(app, *path)
        assert shown.startswith("Usage:") and not re.search(r"<\w|\{\w", shown), shown
        assert [entry.spelling for entry in entries_of(found) if not entry.meaning] == [], path


def test_a_switch_takes_no_value_and_other_options_name_theirs():
    shown = help_of(main.app, "request")
    assert "request NETWORK --load LOAD --latency LATENCY [OPTIONS]" in shown
    for spelling in ("--movable", "--priority N", "--prefer reward|cheapest", "--start TIME"):
        assert f"\n  {spelling}  " in shown


def test_the_program_says_what_it_is():
    assert "A network-slicing orchestrator" in help_of(main.app)


@pytest.mark.parametrize("program", ["slicewise", "slicewise-sim"])
def test_the_version_is_the_projects(program):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert command(program, "--version").stdout.strip() == project["version"]
