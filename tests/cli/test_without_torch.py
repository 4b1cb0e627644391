"""The commands that keep records load no torch, and `status` says how old its estimate is."""

import dataclasses
import inspect
import json
import math
import shutil
import subprocess
import sys
from pathlib import Path

from gpsample import Study
from gpsample.criteria.registry import BY_NAME
from gpsample.gp.engine.trend import DEGREES
from gpsample.gp.kernels.catalogue import FAMILIES
from gpsample.record.definition import NAMES, BaseSettings

LIGHT = """
import sys
from gpsample.cli import main

for line in sys.argv[1:]:
    main(line.split(), standalone_mode=False)
assert not {"torch", "scipy"} & set(sys.modules)
"""


def test_they_import_neither_torch_nor_scipy(cli):
    study = Study({"a": (0, 1)}, outputs=["y"], kernel="gaussian", path="s.db")
    asked = study.run(lambda a: math.sin(9 * a), 30).ask().item()
    Path("r.csv").write_text(f"a,y\n{asked:.5f},{math.sin(9 * asked)}\n")
    lines = [
        "init t.db --input a=0:1 --input k=x,z --output y --criterion mepe --constraint a*a<0.5",
        *("status t.db", "tell s.db r.csv", "status s.db", "export s.db -", "retract s.db 3"),
    ]
    result = subprocess.run([sys.executable, "-c", LIGHT, *lines], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "1 asked for" in result.stdout and "before the last run" in result.stdout
    assert len(Study.open("s.db").X) == 30 and Study.open("t.db").ask(3).shape == (3, 2)


def test_an_estimate_is_renewed_on_request_after_a_change_and_when_a_fit_is_due(cli):
    def age(option=""):
        return json.loads(cli(f"status s.db --json {option}").stdout)["runs_since_estimate"]

    study = Study({"a": (0, 1)}, kernel="matern52", path="s.db")
    X = study.space.sample(50)
    study.tell(X[:40], X[:40].sin())
    first = cli("status s.db").stdout
    assert cli("status s.db").stdout == first and "as of" not in first
    study.tell(X[40:42], X[40:42].sin())
    assert (age(), age("--refresh"), age()) == (2, 0, 0)
    study.tell(X[42:43], X[42:43].sin()), study.retract(1)
    assert age() == 0
    study.tell(X[43:], X[43:].sin())
    assert age() == 0
    study.tell([0.123], 900)
    assert age() == 0


def test_status_needs_no_model_to_say_again_that_an_output_has_no_value(cli):
    study = Study({"a": (0, 1)}, outputs=["y", "z"], kernel="gaussian", path="s.db")
    X = study.space.sample(8)
    study.tell(X, [[x, math.nan] for x in X[:, 0].tolist()])
    first = cli("status s.db").stdout
    again = subprocess.run([sys.executable, "-c", LIGHT, "status s.db"], capture_output=True)
    assert again.returncode == 0 and again.stdout.decode() == first
    study.tell([0.123], [[0.123, 1.0]])
    assert json.loads(cli("status s.db --json").stdout)["estimated_rmse"]


def test_export_names_the_format_where_the_suffix_does_not(cli):
    Study({"a": (0, 1)}, path="s.db").tell([0.5], 1.0)
    assert "as CSV" in cli("export s.db runs.parquet").output
    assert "as CSV" not in cli("export s.db runs.xlsx").output


def test_tell_names_rows_that_it_skips_as_retracted_or_takes_for_a_distant_point(cli):
    asked = Study({"a": (0, 1)}, outputs=["y"], initial=[[0.32]], path="s.db").ask()
    Path("r.csv").write_text("a,y\n0.3,1.5\n")
    assert f"pending run 1, which was at {asked[0].tolist()}" in cli("tell s.db r.csv").output
    cli("retract s.db 1")
    assert "the retracted run 1" in cli("tell s.db r.csv").output


def test_status_leaves_a_file_of_the_first_version_as_it_is(cli):
    old = Path(__file__).parents[1] / "data/study-v1.db"
    shutil.copy(old, "s.db")
    assert json.loads(cli("status s.db --json").stdout)["estimated_rmse"]
    assert Path("s.db").read_bytes() == old.read_bytes()


def test_a_definition_has_the_names_and_defaults_of_a_study():
    assert NAMES["criterion"] == list(BY_NAME) and NAMES["trend"] == list(DEGREES)
    assert NAMES["kernel"] == ["auto", "stationary", *FAMILIES]
    defaults = inspect.signature(Study).parameters
    for field in dataclasses.fields(BaseSettings)[1:-1]:
        assert field.default == defaults[field.name].default
