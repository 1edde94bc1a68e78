"""Build the Dockerfile with buildah, which needs no engine, and run commands in the image.

No image is pulled. A Debian with Python and a folder of wheels stands in for the base.
"""

import json
import sys
from pathlib import Path

from tests.harness import ROOT, command, tool

ISOLATION = ["--isolation", "chroot"]


def must(*words):
    result = command(*words, timeout=900)
    assert result.returncode == 0, (result.stdout + result.stderr)[-4000:]
    return result.stdout.strip()


class Image:
    def __init__(self, folder, host_names):
        self._buildah = [tool("buildah"), "--storage-driver", "vfs"]
        self._buildah += ["--root", folder / "storage", "--runroot", folder / "run"]
        self._make_base()
        flags = [*ISOLATION, "--pull-never", "--format", "docker", "--from", "localhost/base"]
        self.buildah("build", *flags, "--tag", "slicewise", ROOT)
        self.config = json.loads(self.buildah("inspect", "slicewise"))["Docker"]["config"]
        hosts = [f"--add-host={name}:127.0.0.1" for name in host_names]
        self._container = self.buildah("from", "--pull-never", *hosts, "slicewise")

    def buildah(self, *words):
        return must(*self._buildah, *words)

    def _make_base(self):
        base = self.buildah("from", "scratch")
        root = Path(self.buildah("mount", base))
        sources = [
            *Path("/etc/apt").glob("sources.list"),
            *Path("/etc/apt").glob("*/debian.sources"),
        ]
        flags = [
            "--variant=essential",
            "--include=python3-venv,passwd,libstdc++6",
            "--skip=check/empty",
        ]
        must(tool("mmdebstrap"), *flags, "bookworm", root, *sources[:1])
        must("chroot", root, "/usr/bin/python3", "-m", "venv", "/opt/python")
        # redis-py needs async-timeout on Debian's Python, which is older than 3.11.3.
        pip = [sys.executable, "-m", "pip", "wheel", "--quiet", "--wheel-dir", root / "wheels"]
        must(*pip, "-c", ROOT / "constraints.txt", "hatchling", "async-timeout", ROOT)
        next((root / "wheels").glob("slicewise-*")).unlink()  # the image must build its own
        variables = [
            "PATH=/opt/python/bin:/usr/sbin:/usr/bin",
            "PIP_NO_INDEX=1",
            "PIP_FIND_LINKS=/wheels",
        ]
        self.buildah("config", *(f"--env={variable}" for variable in variables), base)
        self.buildah("commit", "--rm", "--disable-compression", base, "base")

    def words(self, words, variables):
        """All commands share one container, and so its files, as services share a volume."""
        flags = [f"--env={name}={value}" for name, value in variables.items()]
        run = [*self._buildah, "run", *ISOLATION, *flags, self._container, "--", *words]
        return ["unshare", "--pid", "--mount-proc", "--kill-child", *run]  # it ends with its caller
