"""Fidelities and gradients on the command line."""

import json
import math
import sys
from pathlib import Path

import pytest

from gpsample import Study

SOLVER = """
import math, sys
a, level = float(sys.argv[1]), sys.argv[-1]
print("y =", math.sin(6 * a) * (2 if level == "fine" else 1))
print("dy/da =", 6 * math.cos(6 * a))
"""


def test_levels_reach_the_solver_and_tables(cli):
    Path("solver.py").write_text(SOLVER)
    line = "--input a=0:1 --output y --fidelity coarse=0.2 --fidelity fine=1 --kernel gaussian"
    cli(f"init s.db {line}"), cli(f"init t.db {line}")
    Path("old.csv").write_text(
        "a,y\n" + "".join(f"{a / 4},{math.sin(1.5 * a)}\n" for a in range(5))
    )
    assert "lacks the column 'fidelity'" in cli("tell s.db old.csv", code=1).output
    cli("tell s.db old.csv --fidelity coarse")
    command = [sys.executable, "-S", str(Path("solver.py").resolve()), "{a}"]
    assert "holds {fidelity}" in cli("try s.db --", *command).output
    cli("run s.db --budget 9 --", *command, "{fidelity}")
    coarse, fine = json.loads(cli("status s.db --json").stdout)["levels"]
    assert coarse["helps"] == ["y"] and 8 < coarse["cost"] + fine["cost"] <= 9 + 1e-9
    assert Study.open("s.db").predict([0.4])[0].item() == pytest.approx(2 * math.sin(2.4), abs=0.02)
    cli("export s.db runs.csv"), cli("tell t.db runs.csv")
    assert [run.x for run in Study.open("t.db").runs] == [run.x for run in Study.open("s.db").runs]
    assert cli("ask s.db").stdout.startswith("a,fidelity")


def test_derivatives_come_from_a_log_and_go_through_tables(cli):
    Path("solver.py").write_text(SOLVER)
    cli("init s.db --input a=0:1 --output y --initial 4"), cli("init t.db --input a=0:1 --output y")
    command = [sys.executable, "-S", str(Path("solver.py").resolve()), "{a}"]
    cli("run s.db --budget 5 --gradients --", *command)
    cli("export s.db runs.csv"), cli("tell t.db runs.csv")
    for run in Study.open("t.db").runs:
        assert run.gradient == pytest.approx([6 * math.cos(6 * run.x[0])])


def test_a_table_told_again_fills_in_a_new_output_and_gradients(cli):
    cli("init s.db --input a=0:1 --output y=log")
    Path("r.csv").write_text("a,y,w,dy/da,dw_da,fidelity\n0.25,1,3,5,7,x\n0.5,2,4,6,8,z\n")
    Path("first.csv").write_text("a,y\n0.25,1\n0.5,2\n")
    cli("tell s.db first.csv")
    assert "write 'y='" in cli("revise s.db --output y=plain", code=1).output
    assert "log" not in cli("revise s.db --output y= --output w").stdout
    told = cli("tell s.db r.csv").output
    assert "added values to 2 earlier" in told and "'dw_da' is" in told and "no levels" in told
    runs = Study.open("s.db").runs
    assert [(*run.y, run.gradient[0]) for run in runs] == [(1, 3, 5), (2, 4, 6)]
    assert "nothing new" in cli("tell s.db r.csv").output


def test_an_unreadable_derivative_does_not_lose_its_run(cli):
    cli("init s.db --input a=0:1 --output y")
    ran = cli("run s.db --budget 2 --gradients -- printf", "y = {a}\\ndy/da = ****\\n")
    assert "kept without dy/da" in ran.output
    assert [(run.y, run.gradient) for run in Study.open("s.db").runs] == [
        (run.x, None) for run in Study.open("s.db").runs
    ]
