import pytest

from slicewise.files.measurements import read_measurements
from slicewise.files.readings import ReadOptions


@pytest.fixture
def notes():
    return []


@pytest.fixture
def read(tmp_path, notes):
    """Read text or bytes as a measurement file. What the reader remarks on goes into `notes`."""

    def read_content(content, **options):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        options = ReadOptions(**{"on_note": notes.append} | options)
        return list(read_measurements(tmp_path / "file", options))

    return read_content
