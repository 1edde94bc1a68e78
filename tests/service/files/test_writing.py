"""Replacing a file whole."""

import os

from slicewise.files.writing import write_whole


def test_a_partial_file_that_a_killed_process_left_is_no_obstacle(tmp_path):
    """In a container, the next process has the same id, and so picks the same name."""
    (tmp_path / f"state.{os.getpid()}.partial").write_bytes(b"ol")
    write_whole(tmp_path / "state", b"new")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"state": b"new"}
