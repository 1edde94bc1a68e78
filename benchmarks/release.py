"""Install a released commit from git history, to run beside today's code."""

import subprocess
import sys
from pathlib import Path

from slicewise.errors import UsageError

FORMAT_1_RELEASE, FORMAT_2_RELEASE = "72aaaa4", "d74588a"
_ROOT = Path(__file__).parent.parent


def install(commit: str, folder: Path) -> dict[str, str]:
    """Return the variables under which `python -m slicewise` is that release.

    It shares today's dependencies, so that a comparison is of the two versions of Slicewise.
    """
    source, target = folder / "source", folder / "installed"
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", str(target)]
    for command in (
        ["git", "clone", "--quiet", "--no-checkout", str(_ROOT), str(source)],
        ["git", "-C", str(source), "checkout", "--quiet", commit, "--"],
        [*pip, str(source)],
    ):
        if (run := subprocess.run(command, capture_output=True, text=True)).returncode:
            raise UsageError(f"Cannot install {commit} from git history: {run.stderr.strip()}")
    return {"PYTHONPATH": str(target)}
