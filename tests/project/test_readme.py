import re

from tests.calls import Net
from tests.harness import ROOT, command


def follow_the_first_steps(url, folder, **variables):
    blocks = re.findall(r"<!-- tested -->\n```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.S)
    script = "\n".join(blocks).replace("http://127.0.0.1:8000", url)
    result = command("bash", "-e", "-c", script, cwd=folder, SLICEWISE_URL=url, **variables)
    assert result.returncode == 0, result.stderr
    assert '"accepted":1' in result.stdout
    assert "SLAs met: 1 of 1" in result.stdout
    assert '"code"' not in result.stdout  # curl does not fail on an error


def test_the_readmes_first_steps_work(server, tmp_path):
    follow_the_first_steps(server.url, tmp_path)
    first, promised = (Net(server.http, "lab").slice(name) for name in ("video", "robot"))
    assert first["state"] == "active"
    assert promised["p_meet"] >= promised["reliability"] == 0.95


def test_init_keeps_a_file_that_was_edited(tmp_path):
    (tmp_path / "network.yaml").write_text("mine")
    assert "Kept" in command("slicewise", "init", tmp_path).stdout
    assert (tmp_path / "network.yaml").read_text() == "mine"
    assert (tmp_path / "measurements.csv").exists()
