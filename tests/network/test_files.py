import os
import stat
from pathlib import Path

import pytest

from peerwatt.agent.keys import generate_keys, write_keys
from peerwatt.agent.storage.files import replace_file
from peerwatt.bootstrap.folder import write_members


@pytest.fixture
def steps(monkeypatch):
    """What reached the disk, in order: each synced file's inode and size, each synced folder's inode, each rename."""
    done, rename = [], Path.replace

    def sync(descriptor):
        status = os.fstat(descriptor)
        done.append(status.st_ino if stat.S_ISDIR(status.st_mode) else (status.st_ino, status.st_size))

    monkeypatch.setattr(os, "fsync", sync)
    monkeypatch.setattr(Path, "replace", lambda *paths: done.append("rename") or rename(*paths))
    return done


def test_the_member_list_is_on_disk_before_it_takes_its_name_and_so_is_the_name(tmp_path, steps):
    write_members(tmp_path / "new", [])
    file, folder = (tmp_path / "new/members.csv").stat(), (tmp_path / "new").stat()
    assert steps == [tmp_path.stat().st_ino, (file.st_ino, file.st_size), "rename", folder.st_ino]


def test_a_key_and_its_name_are_on_disk(tmp_path, steps):
    write_keys(tmp_path / "key", generate_keys())
    file = (tmp_path / "key").stat()
    assert steps == [(file.st_ino, file.st_size), tmp_path.stat().st_ino]


def test_an_export_may_skip_the_disk_and_a_secret_is_never_open_to_others(tmp_path, steps):
    replace_file(tmp_path / "new/token", "text", durable=False, mode=0o600)
    assert (steps, stat.S_IMODE((tmp_path / "new/token").stat().st_mode)) == (["rename"], 0o600)


def test_a_write_that_fails_leaves_the_old_file_alone(tmp_path):
    replace_file(tmp_path / "file", "old")
    with pytest.raises(UnicodeError):
        replace_file(tmp_path / "file", "new \ud800")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("file", "old")]
