"""Replacing a file whole."""

import os

import pytest

from slicewise.files.writing import write_whole


def test_a_partial_file_that_a_killed_process_left_is_no_obstacle(tmp_path):
    """In a container, the next process has the same id, and so picks the same name."""
    (tmp_path / f"state.{os.getpid()}.partial").write_bytes(b"ol")
    write_whole(tmp_path / "state", b"new")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"state": b"new"}


@pytest.mark.skipif(os.geteuid() != 0, reason="Only root can write a file for another user.")
def test_a_file_that_root_replaces_keeps_its_owner(tmp_path):
    """Otherwise `sudo slicewise token create` would lock the server out of its own tokens."""
    (path := tmp_path / "tokens.json").touch(mode=0o600)
    os.chown(path, 65534, 65533)
    write_whole(path, b"new")
    assert (path.stat().st_uid, path.stat().st_gid) == (65534, 65533)
