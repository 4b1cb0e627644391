"""Files that gpsample writes for the user are replaced whole or not at all."""

import errno
import os
import sqlite3
from contextlib import closing

import pytest

from gpsample._support.files import replace_file
from gpsample.errors import InputError


def test_a_failed_write_names_the_users_file_and_leaves_it_as_it_was(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "model.json"
    path.write_bytes(b"earlier")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space left") as caught:
        replace_file(path, b"later")
    assert caught.value.filename == str(path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == b"earlier"


def test_a_database_is_never_written_over(tmp_path):
    path = tmp_path / "wing.db"
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("CREATE TABLE runs (id)")
    held = path.read_bytes()
    with pytest.raises(InputError, match="choose another name"):
        replace_file(path, b"a report")
    assert path.read_bytes() == held
