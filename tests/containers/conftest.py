import pytest

from tests.containers.docker import unique_name
from tests.containers.images import base_images
from tests.harness import ROOT, command, must


@pytest.fixture(scope="package", autouse=True)
def build_cache():
    """Hold the image's layers, so that the build that each test runs finds them ready."""
    base, name = base_images()["PYTHON_IMAGE"], unique_name()
    must("docker", "build", "--build-arg", f"PYTHON_IMAGE={base}", "--tag", name, ROOT)
    yield
    command("docker", "image", "rm", name)
