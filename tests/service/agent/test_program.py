"""The agent's configuration, and its `exec` driver."""

import json
import signal
import sys

import pytest
from pydantic import ValidationError

from slicewise.agent.config import Config
from slicewise.agent.program import ProgramManager
from slicewise.client import Client
from slicewise.errors import UsageError
from tests.calls import chain_of
from tests.harness import BIN, Process, command, is_running, wait_for

PROGRAM = """\
import json, os, sys, time
found = json.load(sys.stdin)
heard = [os.environ["SLICEWISE_ACTION"], found["id"], found["blocks"], sys.argv[2:]]
with open(sys.argv[1], "a") as log:
    print(json.dumps([*heard, os.environ.get("SLICEWISE_TOKEN"), os.getpid()]), file=log)
if found["id"] == "refused":
    sys.exit("A warning.\\nThe switch has no free queue.")
if found["id"] == "stuck":
    time.sleep(50)
"""
ODD_ID = "$(touch x); `y` '\" é"
FIBRE = {"interface": "eth1", "probe": "192.0.2.1"}


@pytest.fixture
def settings(tmp_path):
    words = [sys.executable, "-Sc", PROGRAM, str(tmp_path / "heard"), "$HOME; *"]
    (tmp_path / "heard").touch()
    return {"driver": "exec", "command": words, "state_dir": str(tmp_path / "state")}


def heard(folder):
    return [json.loads(line) for line in (folder / "heard").read_text().splitlines()]


def manager(server, net, settings, **more):
    config = Config.model_validate_json(json.dumps(settings | more))
    return ProgramManager(Client(server.url), net.name, "ran", config)


def test_the_program_gets_each_slice_as_json_and_no_shell_or_token(server, net, settings, tmp_path):
    (path := tmp_path / "agent.yaml").write_text(json.dumps(settings))
    words = [BIN / "slicewise", "agent", net.name, "--domain", "ran", "--config", path]
    block = chain_of(net.place(id=ODD_ID))[0]
    assert "SLICEWISE_ACTION=set-up" in command(*words, "--url", server.url, "--dry-run").stdout
    assert (heard(tmp_path), net.slices()[0]["setup"]) == ([], {})
    assert not (tmp_path / "state").exists()

    variables = {"SLICEWISE_URL": server.url, "SLICEWISE_TOKEN": "secret"}
    with Process(words, tmp_path / "log", **variables) as agent:
        wait_for(lambda: net.slices()[0]["setup"])
        agent.send(signal.SIGTERM)
        assert agent.process.wait(20) == 0
    assert [call[:5] for call in heard(tmp_path)] == [
        ["set-up", ODD_ID, [block], ["$HOME; *"], None]
    ]
    assert command(*words, "--clean").returncode == 0
    assert heard(tmp_path)[-1][:3] == ["take-down", ODD_ID, [block]]


def test_a_slice_that_ends_while_the_agent_is_away_is_taken_down(server, net, settings, tmp_path):
    net.place(id="s")
    manager(server, net, settings).step(0)
    net.release("s")
    for _ in range(2):
        manager(server, net, settings).step(0)
    assert [call[0] for call in heard(tmp_path)] == ["set-up", "take-down"]


def test_the_programs_last_line_is_the_cause_of_its_failure(server, net, settings):
    net.place(id="refused")
    manager(server, net, settings).step(0)
    answer = net.slice("refused")["setup"]["ran"]
    assert (answer["state"], answer["detail"]) == ("failed", "The switch has no free queue.")


def test_a_program_that_hangs_is_stopped(server, net, settings, tmp_path):
    net.place(id="stuck")
    manager(server, net, settings, timeout_s=1).step(0)
    assert "stopped after 1 s" in net.slice("stuck")["setup"]["ran"]["detail"]
    assert not any(is_running(call[-1]) for call in heard(tmp_path))


def test_a_missing_program_or_folder_is_named_at_the_start(server, net, settings, tmp_path):
    with pytest.raises(UsageError, match="/no/such does not exist"):
        manager(server, net, settings, command="/no/such")
    with pytest.raises(UsageError, match="Set `state_dir`"):
        manager(server, net, settings, state_dir=str(tmp_path / "heard"))


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"driver": "exec"}, "needs a `command`"),
        ({"driver": "exec", "command": "x", "blocks": {"a": FIBRE}}, "does not use `blocks`"),
        ({"command": "x", "blocks": {"a": FIBRE}}, "does not use `command`"),
        ({}, "needs `blocks`"),
        ({"blocks": {"a": FIBRE, "b": FIBRE}}, "an interface of its own"),
        ({"blocks": {"a": FIBRE | {"interface": "x\nqdisc del"}}}, "an interface's name"),
        ({"blocks": {"a": FIBRE | {"probe": "example.com"}}}, "IPv4 or IPv6 address"),
        ({"blocks": {"a": FIBRE | {"gateway": "fe80::1%x; y"}}}, "no zone"),
        ({"blocks": {"a": FIBRE | {"gateway": ["10.0.0.1", "10.0.0.2"]}}}, "at most one IPv4"),
    ],
)
def test_a_wrong_configuration_is_refused_with_its_cause(config, cause):
    with pytest.raises(ValidationError, match=cause):
        Config.model_validate({"driver": "linux"} | config)
