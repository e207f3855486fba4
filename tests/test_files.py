"""A file is written whole or not at all, and every refusal is a MamiError."""

import errno
import os

import pytest

from mami import MamiError
from mami.files import write_whole


@pytest.mark.parametrize("name", ["x" * 300, "x" * 300 + "/y", "a\0b", "absent/x", "file/x", "new/", "", "\ud800"])
def test_a_path_that_cannot_be_written(tmp_path, name):
    (tmp_path / "file").write_text("kept")
    with pytest.raises(MamiError, match=r"^path"):
        write_whole(f"{tmp_path}/{name}", b"new")
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


@pytest.mark.skipif(os.name == "nt", reason="links need a privilege")
def test_links(tmp_path):
    (tmp_path / "loop").symlink_to(tmp_path / "loop")
    with pytest.raises(MamiError, match="cannot be written"):
        write_whole(tmp_path / "loop", b"new")
    (tmp_path / "link").symlink_to(tmp_path / "file")
    write_whole(tmp_path / "link", b"new")
    assert (tmp_path / "file").read_bytes() == b"new"


def test_a_read_only_file_is_kept(tmp_path):
    (tmp_path / "file").write_text("kept")
    (tmp_path / "file").chmod(0o444)
    with pytest.raises(MamiError, match="read-only"):
        write_whole(tmp_path / "file", b"new")
    assert (tmp_path / "file").read_text() == "kept"


def test_a_full_disk_leaves_the_earlier_file(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "file").write_text("kept")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(MamiError, match="No space left"):
        write_whole(tmp_path / "file", b"new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]
