import errno
import os

import pytest

from gpu_localci.errors import InputError
from gpu_localci.io.output import check_writable, write_atomically


def test_check_leaves_nothing_behind(tmp_path):
    check_writable(tmp_path / "result.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["", "absent/result.json", "absent/"])
def test_unwritable_paths(tmp_path, name):
    with pytest.raises(InputError, match="cannot write"):
        check_writable(f"{tmp_path}/{name}")


def test_a_link_is_followed(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "target")
    write_atomically(tmp_path / "link", "new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "target").read_text() == "new"


def test_a_full_disk_keeps_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "result.json"
    write_atomically(path, "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space"):
        write_atomically(path, "new")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]
