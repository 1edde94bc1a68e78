"""Find the base images: the real ones where they can be had, and otherwise stand-ins.

A stand-in is a small Debian with the same program and the same user. It is kept under a name of
its own, `slicewise-stand-in/…`, so it never takes the place of an image that you have or will pull.
"""

import hashlib
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from tests.containers.docker import compose_command
from tests.harness import ROOT, command, lacking, must, tool

REAL_IMAGES = {
    "PYTHON_IMAGE": "python:3.11-slim-bookworm",
    "REDIS_IMAGE": "redis:7.4",
    "HAPROXY_IMAGE": "haproxy:2.8",
}
"""Each variable that the Dockerfile and the Compose files take, with its default."""

_PACKAGES = "python3-venv,passwd,libstdc++6,redis-server,haproxy"
_SETTINGS = {
    "PYTHON_IMAGE": [
        "ENV PATH=/opt/python/bin:/usr/sbin:/usr/bin PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels"
    ],
    "REDIS_IMAGE": ["VOLUME /data", "WORKDIR /data"],
    "HAPROXY_IMAGE": ["USER haproxy", "STOPSIGNAL SIGUSR1"],
}
_PULL_PATIENCE_S = 300


@cache
def base_images():
    """Return the image to use for each variable."""
    compose_command()
    return {
        variable: real if _is_here(real) or _pull(real) else _stand_in(variable)
        for variable, real in REAL_IMAGES.items()
    }


def _is_here(image):
    return command("docker", "image", "inspect", image).returncode == 0


def _pull(image):
    with suppress(subprocess.TimeoutExpired):
        if not os.environ.get("TEST_NO_PULL"):
            return command("docker", "pull", image, timeout=_PULL_PATIENCE_S).returncode == 0
    return False


def _stand_in(variable):
    name = _stand_in_name(variable.removesuffix("_IMAGE").lower())
    if not _is_here(name):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "Dockerfile").write_text(
                "\n".join([f"FROM {_debian()}", *_SETTINGS[variable]])
            )
            must("docker", "build", "--tag", name, folder)
    return name


def _stand_in_name(kind):
    """Name a stand-in after all that goes into it, so that a stale one is never used."""
    recipe = Path(__file__).read_bytes() + (ROOT / "constraints.txt").read_bytes()
    return f"slicewise-stand-in/{kind}:{hashlib.sha256(recipe).hexdigest()[:12]}"


def _debian():
    """Return the image that all stand-ins start from. It holds wheels, so builds need no index."""
    if _is_here(name := _stand_in_name("debian")):
        return name
    if os.geteuid() != 0:
        lacking("the base images cannot be pulled, and making stand-ins needs root")
    sources = [*Path("/etc/apt").glob("sources.list"), *Path("/etc/apt").glob("*/debian.sources")]
    with tempfile.TemporaryDirectory() as folder:
        root, archive = Path(folder, "root"), Path(folder, "root.tar")
        flags = ["--variant=essential", f"--include={_PACKAGES}"]
        must(tool("mmdebstrap"), *flags, "bookworm", root, *sources[:1])
        must("chroot", root, "/usr/bin/python3", "-m", "venv", "/opt/python")
        must("chroot", root, "/usr/bin/install", "--directory", "--owner=redis", "/data")
        # redis-py needs async-timeout on Debian's Python, which is older than 3.11.3.
        pip = [sys.executable, "-m", "pip", "wheel", "--quiet", "--wheel-dir", root / "wheels"]
        must(*pip, "-c", ROOT / "constraints.txt", "hatchling", "async-timeout", ROOT)
        next((root / "wheels").glob("slicewise-*")).unlink()  # the image must build its own
        must("tar", "--create", "--numeric-owner", "--file", archive, "--directory", root, ".")
        must("docker", "import", archive, name)
    return name
