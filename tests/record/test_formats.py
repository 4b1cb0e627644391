"""Each version of the files opens whole, and an upgrade is all or nothing."""

import json
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from gpsample import Kriging, Study
from gpsample.record.schema import FORMAT_VERSION
from gpsample.record.store import Store
from tests.support import close

DATA = Path(__file__).parents[1] / "data"
KILLED_AFTER = """
import os, pathlib, signal, sys
from array import array
from gpsample.record.database import Connection
from gpsample.record.ledger import Run
from gpsample.record.store import Store

store, execute = Store(pathlib.Path(sys.argv[1])), Connection.execute

def dying(self, statement, *rest):
    execute(self, "PRAGMA cache_size = 1")  # so that pages reach the file before the commit
    rows = execute(self, statement, *rest)
    if statement.startswith(sys.argv[2]):
        os.kill(os.getpid(), signal.SIGKILL)
    return rows

Connection.execute = dying
with store.transaction():
    store.write([Run(len(store.runs) + 1, (0.5, 1, 100, 0), "done", array("d", range(10**5)))])
"""


def version(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


@pytest.fixture
def old(tmp_path):
    return Path(shutil.copy(DATA / "study-v1.db", tmp_path))


def test_reading_changes_nothing_and_writing_upgrades(old):
    study, other = Study.open(old), Study.open(old)
    before = repr(study.runs)
    assert old.read_bytes() == (DATA / "study-v1.db").read_bytes()
    study.tell([0.5, 2, 1e3, "alu"], [2.0, 3.0])
    assert version(old) == FORMAT_VERSION
    assert repr(other.runs[:-1]) == repr(Study.open(old).runs[:-1]) == before


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize("step", ["CREATE TABLE", "PRAGMA user_version =", "REPLACE INTO arrays"])
def test_a_kill_during_the_upgrade_leaves_the_old_file(old, step):
    runs = repr(Store(old).runs)
    killed = subprocess.run([sys.executable, "-c", KILLED_AFTER, old, step], cwd=DATA.parents[1])
    assert killed.returncode == -signal.SIGKILL
    store = Store(old)
    assert repr(store.runs) == runs and version(old) == 1
    with store.transaction():
        store.write(state={"budget": 3})
    assert version(old) == FORMAT_VERSION


def test_the_version_2_files_predict_as_they_did(tmp_path):
    expected = json.loads((DATA / "v2-predictions.json").read_text())
    study = Study.open(shutil.copy(DATA / "study-v2.db", tmp_path), device="cpu")
    assert "rate (log), share (low 0, high 1), trace (210 points); 16 done" in repr(study)
    for source in (study, Kriging.load(DATA / "kriging-v2.json", device="cpu")):
        for found, key in zip(source.predict(expected["X"]), ("mean", "std"), strict=True):
            close(found, expected[key], 1e-4)
    assert abs(study.ask()[0, :2].sum() - 1) < 1e-12
