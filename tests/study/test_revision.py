"""A revision keeps every run, is atomic, and reaches other processes."""

import math
import signal
import subprocess
import sys

import pytest
import torch

from gpsample import Choice, Curve, Integer, Output, Real, Study
from gpsample.errors import InputError
from tests.cli.conftest import cli  # noqa: F401

INPUTS = {"a": (0, 1), "kind": Choice(["x", "y"])}


def f(a, kind, c=0.25):
    return {"lift": math.sin(3 * a) + "xyz".index(kind) + 4 * c * a, "noise": 1 + a * a}


@pytest.fixture
def study(tmp_path):
    study = Study(
        INPUTS, outputs=["lift"], kernel="matern52", candidates=256, path=tmp_path / "s.db"
    )
    study.run(f, 16).retract(2)
    study.tell([0.5, "x"], math.nan)
    study.ask()
    return study


def test_sampling_goes_on_in_the_new_space_in_every_process(study, tmp_path):
    other, before = Study.open(tmp_path / "s.db"), study.runs
    assert other.model
    inputs = {"a": (0, 2), "kind": Choice(["z", "y", "x"]), "c": (0, 1)}
    study.revise(inputs, {"noise": Output(log=True)}, was={"c": 0.25}, seed=3)
    assert other.space.variables[1].options == ("x", "y", "z") and other.outputs == [
        "lift",
        "noise",
    ]
    for old, new in zip(before, other.runs, strict=True):
        assert (new.x, new.status, repr(new.y[:1])) == ((*old.x, 0.25), old.status, repr(old.y))
    other.run(f, 45)
    assert study.X[:, 0].max() > 1.8 and 2 in study.X[:, 1] and study.Y[:15, 1].isnan().all()
    x = {"a": 1.6, "kind": "z", "c": 0.8}
    assert study.predict(x)[0][0].tolist() == pytest.approx(list(f(**x).values()), rel=0.1)


def test_a_narrower_range_keeps_the_runs_beyond_it():
    study = Study(INPUTS, outputs=["lift"], kernel="matern52").run(f, 16)
    study.revise({"a": (0.4, 0.6)}, constraint="kind != 'y'", criterion="mepe")
    X = study.ask(3)
    assert (
        len(study.model.train_X) == 16
        and ((X[:, 0] - 0.5).abs() <= 0.1 + 1e-12).all()
        and not X[:, 1].any()
    )


def test_a_run_under_way_keeps_its_result_and_stops(study, tmp_path):
    def revising(a, kind):
        Study.open(tmp_path / "s.db").revise({"c": (0, 1)}, ["noise"], was={"c": 0.25})
        return [7.0]

    study.run(revising, 30)
    assert "were added" in study.stop_reason and study.X[-1, 2] == 0.25
    assert study.Y[-1, 0] == 7 and study.Y[-1, 1].isnan() and len(study.X) == 16


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "nothing to revise"),
        ({"inputs": {"c": (0, 1)}}, "say which value the runs so far had"),
        ({"inputs": {"c": Integer(0, 3)}, "was": {"c": 0.5}}, "cannot be a whole number"),
        ({"inputs": {"a": (0, 2)}, "was": {"a": 1}}, "not a new input"),
        ({"inputs": {"a": Integer(0, 2)}}, "cannot be a whole number"),
        ({"inputs": {"kind": Choice(["x", "z"])}}, "must keep the option 'y'"),
        ({"inputs": {"kind": Real(0, 1)}}, "between options and a range"),
        ({"outputs": {"lift": Curve(3)}}, "number of values cannot change"),
        ({"outputs": ["a"]}, "both an input and an output"),
        ({"constraint": "a > 1.5"}, "allows none"),
        ({"kernel": "rbf"}, "unknown kernel"),
        ({"pool": [[0, 0]]}, "cannot be revised"),
    ],
)
def test_a_refused_revision_changes_nothing(tmp_path, arguments, message):
    study = Study(INPUTS, outputs=["lift"], path=tmp_path / "s.db")
    study.tell([0.3, "y"], 1.0)
    before = (tmp_path / "s.db").read_bytes()
    with pytest.raises(InputError, match=message):
        study.revise(**arguments)
    assert (tmp_path / "s.db").read_bytes() == before and study.space.names == ("a", "kind")


KILLS = """
import os, shutil, signal, sys
from gpsample import Study
from gpsample.record.database import Connection

for step in range(4):
    path = shutil.copy(sys.argv[1], f"{sys.argv[1]}{step}")
    if not os.fork():
        study, calls = Study.open(path, device="cpu"), []

        def dying(method):
            def call(self, *arguments):
                self.execute("PRAGMA cache_size = 1")
                method(self, *arguments)
                if arguments or calls:  # the writing has begun
                    calls.append(method)
                if len(calls) > step:
                    os.kill(os.getpid(), signal.SIGKILL)
            return call

        Connection.execute_each = dying(Connection.execute_each)
        Connection.commit = dying(Connection.commit)
        study.revise({"c": (0, 1)}, ["noise"], was={"c": 0.25})
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork and SIGKILL")
def test_a_kill_leaves_the_old_study_or_the_new(study, tmp_path):
    codes = subprocess.check_output([sys.executable, "-c", KILLS, tmp_path / "s.db"], text=True)
    assert codes.split() == [str(-signal.SIGKILL)] * 4
    left = [Study.open(tmp_path / f"s.db{step}") for step in range(4)]
    assert [(s.X.shape[1], s.Y.shape[1]) for s in left] == [(2, 1), (2, 1), (3, 2), (3, 2)]
    for one in left:
        assert torch.equal(one.X[:, :2], study.X) and torch.equal(one.Y[:, :1], study.Y)


def test_the_command_changes_only_what_it_names(cli):  # noqa: F811
    cli("init s.db --input a=0:1 --output rate=log --kernel matern32 --constraint a<1.5")
    Study.open("s.db").tell([[0.2], [0.9]], [1.0, 2.0])
    shown = cli(
        "revise s.db --input a=0.5:2 --input m=steel,alu --was m=alu --output rate,noise"
    ).output
    assert "a, m -> rate (log), noise" in shown and "1 good runs lie outside" in shown
    study = Study.open("s.db")
    assert study.X.tolist() == [[0.2, 1], [0.9, 1]] and study.ask(8)[:, 0].max() < 1.5
    assert study.campaign.settings.kernel == "matern32"
    assert "named twice" in cli("revise s.db --output RATE", code=1).output
