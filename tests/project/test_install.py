import sys

import pytest

from tests.harness import ROOT, command, free_port


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_installs_outside_the_checkout_and_runs_the_demo(tmp_path, source):
    def run(*words):
        result = command(*words, cwd=tmp_path, timeout=900)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)
        [requirement] = tmp_path.glob("*.whl")
    run(sys.executable, "-m", "venv", "env")
    run("env/bin/pip", "install", "--quiet", "-c", ROOT / "constraints.txt", requirement)
    assert "50 slices" in run("env/bin/slicewise-sim", "demo", "--steps", 50, "--port", free_port())
