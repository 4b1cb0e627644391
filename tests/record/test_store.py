import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
import torch
from gpytorch.kernels import MaternKernel

from bench import durability
from gpsample import Choice, Integer, Real, Space, Study
from gpsample.criteria import EIGF
from gpsample.errors import InputError, StoreError
from tests.support import box, close, rough, uniform, wavy

QUICK = {"kernel": "matern52", "candidates": 256, "initial": 6}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a study #1?.db"


def sql(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


def test_everything_comes_back(path):
    inputs = {"load'; DROP TABLE runs;--": Real(1, 1e4, log=True), "n": Integer(1, 9)}
    space = Space(inputs | {"größe": Choice(["a", 2.5])}, "n > 1")
    study = Study(space, outputs=["u", "v"], path=path, seed=3, **QUICK)
    X = study.ask(12)
    Y = torch.stack([X[:, 0].log(), X[:, 1] * X[:, 2]], dim=1)
    Y[0], Y[1, 1] = torch.nan, torch.nan
    study.tell(X[:10], Y[:10])
    study.ask()
    for again in (Study.open(path), Study(space, path=path)):
        assert repr(again.runs) == repr(study.runs) and again.outputs == ["u", "v"]
        assert again.space.variables == space.variables
        assert all(map(torch.equal, again.predict(X), study.predict(X)))
    assert [entry.name for entry in path.parent.iterdir()] == [path.name]


@pytest.mark.parametrize("criterion", ["auto", "mepe", "ame", "masa"])
def test_an_interrupted_run_picks_what_an_unbroken_one_picks(path, criterion):
    calls = []

    def failing(X):
        return rough(X).where(X[:, 0] < 0.9, torch.nan)

    def interrupted(X):
        calls.append(1)
        if len(calls) in (3, 12, 17, 24):
            raise KeyboardInterrupt
        return failing(X)

    options = QUICK | {"criterion": criterion, "refit": 0.3}
    options |= {"kernel": "auto"} if criterion == "auto" else {}
    Study(box(2), path=path, **options)
    for _ in range(4):
        with pytest.raises(KeyboardInterrupt):
            Study.open(path).run(interrupted, 26, vectorized=True)
    resumed = Study.open(path).run(interrupted, 26, vectorized=True)
    unbroken = Study(box(2), **options).run(failing, 26, vectorized=True)
    assert torch.equal(resumed.X, unbroken.X) and torch.equal(resumed.failed, unbroken.failed)


def test_a_result_is_on_disk_before_any_model_work(path, monkeypatch):
    study = Study(box(2), path=path, **QUICK).run(wavy, 8, vectorized=True)
    X = study.ask()
    monkeypatch.setattr("gpsample.study.sampling.tracker.Tracker.model", None)
    study.tell(X, 0.25)
    assert sql(path, "SELECT status, y FROM runs WHERE id = 9") == [("done", "[0.25]")]


def test_a_pool_is_stored(path):
    pool = uniform(30, 2)
    Study(pool=pool, path=path, **QUICK).run(wavy, 8, vectorized=True)
    X = Study.open(path).run(wavy, 30, vectorized=True).X
    assert sorted(X.tolist()) == sorted(pool.tolist())
    with pytest.raises(StoreError, match="its pool is"):
        Study(pool=pool.flip(0), path=path)


def test_python_objects_must_be_supplied_again(path):
    objects = {
        "constraint": lambda X: X[:, 0] < 0.5,
        "criterion": lambda m: EIGF(m),
        "kernel": MaternKernel(),
    }
    space = Space(box(2), objects["constraint"])
    Study(space, criterion=objects["criterion"], kernel=objects["kernel"], initial=4, path=path)
    for key in objects:
        with pytest.raises(InputError, match=rf"custom {key}.*Study.open\(path, {key}="):
            Study.open(path, **objects | {key: None})
    assert Study.open(path, **objects).run(wavy, 6, vectorized=True).X[:, 0].max() < 0.5


def test_a_criterion_class_is_stored_by_name(path):
    Study(box(2), criterion=EIGF, path=path)
    assert "criterion eigf" in repr(Study.open(path))


def edit_bytes(change):
    return lambda path: path.write_bytes(change(path.read_bytes()))


@pytest.mark.parametrize(
    ("spoil", "arguments", "message"),
    [
        (lambda path: None, {"space": box(2, 0, 2)}, "different study: its space is"),
        (lambda path: None, {"seed": 5}, "its seed is 0, not 5"),
        (lambda path: sql(path, "PRAGMA user_version = 99"), {}, "format 99.*upgrade"),
        (lambda path: sql(path, "PRAGMA application_id = 7"), {}, "not a gpsample study"),
        (lambda path: sql(path, "DELETE FROM runs WHERE id = 2"), {}, "records are missing"),
        (lambda path: sql(path, "DROP TABLE state"), {}, "damaged"),
        (edit_bytes(lambda raw: raw[: len(raw) // 2]), {}, "damaged"),
        (edit_bytes(lambda raw: raw.replace(b"[0.125]", b"[0.925]")), {}, "fails its checksum"),
        (edit_bytes(lambda raw: b"mach,lift\n1,2\n"), {}, "not a gpsample study"),
        (edit_bytes(lambda raw: b"x"), {}, "not a gpsample study"),
    ],
)
def test_a_wrong_or_damaged_file_is_refused_untouched(path, spoil, arguments, message):
    Study(box(2), path=path).tell(uniform(3, 2), [0.125, 2, 3])
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(StoreError, match=message):
        Study(**{"space": box(2)} | arguments, path=path)
    assert path.read_bytes() == before


def test_opening_creates_nothing(path):
    with pytest.raises(StoreError, match="no study file"):
        Study.open(path)
    with pytest.raises(InputError):
        Study(box(2), kernel="nope", path=path)
    assert not path.exists()


def test_runs_can_be_retracted_and_corrected(path):
    study = Study(box(2), path=path, **QUICK).run(wavy, 12, vectorized=True)
    X, Y = study.X, study.Y
    study.retract(1)
    study.correct(X[5:6], 7.0)
    again = Study.open(path)
    assert len(again.X) == 11 and [r.status for r in again.runs].count("retracted") == 2
    assert again.runs[5].y == (Y[5].item(),)
    close(study.predict(X[5])[0], [[7.0]], 0.2)
    close(study.predict(X)[0], again.predict(X)[0])
    for runs, message in [
        (1, "already retracted"),
        (99, "does not exist"),
        ([[2, 2]], "no run at"),
    ]:
        with pytest.raises(InputError, match=message):
            study.retract(runs)


def test_the_version_1_file_opens_whole(path):
    shutil.copy(Path(__file__).parents[1] / "data" / "study-v1.db", path)
    study = Study.open(path)
    assert [run.status for run in study.runs] == ["retracted", *["done"] * 18, "failed", "pending"]
    assert study.runs[19].reason == "RuntimeError: mesh failed"
    assert study.space.variables == (
        Real(0.2, 0.8),
        Integer(1, 8),
        Real(100, 1e6, True),
        Choice(["steel", "alu"]),
    )
    mach, layers, load, material = study.X.T
    close(study.Y, torch.stack([mach * layers + material, load.log10()], dim=1))
    close(study.predict(study.X)[0], study.Y, 1e-3)
    assert study.space.allows(study.ask(2)).all()


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork and SIGKILL")
@pytest.mark.parametrize("check", ["kills", "sharing", "full_disk"])
def test_durability(check, tmp_path):
    """The benchmark's own checks, which assert, in a process that is safe to fork."""
    call = f"durability.{check}(Path({str(tmp_path)!r}), 5)"
    script = f"from pathlib import Path; from bench import durability; print({call})"
    root = Path(durability.__file__).parents[1]
    assert "'lost': 0" in subprocess.check_output(
        [sys.executable, "-c", script], cwd=root, text=True
    )
