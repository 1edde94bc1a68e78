"""The systemd units, as text."""

import re

from tests.harness import ROOT


def setting(unit, name):
    return re.search(rf"^{name}=(.*)", (ROOT / "deploy" / unit).read_text(), re.M)[1]


def test_the_orchestrator_keeps_its_data_outside_the_agents_folder():
    """Both can run on a gateway, and systemd gives all in a StateDirectory to the unit's user."""
    agents = f"/var/lib/{setting('slicewise-agent.service', 'StateDirectory')}/"
    assert not f"{setting('slicewise.service', 'WorkingDirectory')}/".startswith(agents)
