"""Curves, logs, bounds and mixtures, from `init` to `export`."""

import csv
import io
import json
import math
import shutil
from pathlib import Path

import pytest
import torch

from gpsample import Curve, Output, Study

EXAMPLE = Path(__file__).parents[2] / "examples/step_response"


def test_options_and_toml_declare_the_same_study(cli):
    Path("s.toml").write_text(
        'constraint = "a + b == 1"\n[inputs]\na = [0, 1]\nb = [0, 1]\n[outputs]\n"T(x=0:1)" = {}\n'
        "rate = { log = true }\nshare = { low = 0 }\ntrace = { start = 0, stop = 1, points = 3 }\n"
    )
    cli("init s.db --config s.toml")
    outputs = "--output T(x=0:1),rate=log --output share=0: --output trace=curve:0:1:3"
    assert "found" in cli(f"init s.db --input a=0:1 --input b=0:1 {outputs}").output
    kinds = Study.open("s.db").campaign.outputs.kinds
    assert kinds == (Output(), Output(log=True), Output(low=0), Curve([0, 0.5, 1]))
    assert "COUNT" in cli("init t.db --input a=0:1 --output y=curve", code=1).output
    assert "allows none" in cli("init t.db --config s.toml --constraint a+b>2", code=1).output


def test_curves_go_out_and_come_back_in_tables(cli):
    line = "--input a=0:1 --output rate=log --output trace=curve:250 --kernel matern52"
    cli(f"init s.db {line}"), cli(f"init t.db {line}")
    study = Study.open("s.db").run(
        lambda a: [math.exp(9 * a), *(math.sin(a * i / 99) for i in range(250))], 8
    )
    study.tell([0.123], math.nan)
    cli("export s.db runs.csv")
    assert "recorded 9 runs (1 failed" in cli("tell t.db runs.csv").output
    assert "nothing new" in cli("tell t.db runs.csv").output
    assert torch.equal(Study.open("t.db").Y, study.Y)
    cli("init u.db --input a=0:1 --output rate --output trace=curve:100")
    assert "more values of 'trace'" in cli("tell u.db runs.csv", code=1).output
    Path("p.csv").write_text("a\n0.5\n")
    (row,) = csv.DictReader(io.StringIO(cli("predict t.db p.csv").stdout))
    assert float(row["trace[99]"]) == pytest.approx(math.sin(0.5), abs=0.01)
    assert 0 < float(row["rate_low"]) <= float(row["rate"]) <= float(row["rate_high"])
    status = json.loads(cli("status t.db --json").stdout)
    assert (
        list(status["estimated_rmse"]) == ["rate", "trace"]
        and status["relative_rmse"]["rate"] < 0.1
    )


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_ngspices_own_time_steps_give_the_exact_step_response(cli):
    cli(f"init f.db --config {EXAMPLE}/study.toml")
    solver = f"--template {EXAMPLE}/filter.cir.template --curve voltage=voltage.txt"
    solver += " -- ngspice --batch filter.cir"
    assert "rows of 'column 2' over 'column 1'" in cli(f"try f.db {solver}").output
    cli(f"run f.db --budget 2 {solver}")
    study = Study.open("f.db")
    R, L = study.X.T[..., None]
    t = (torch.linspace(0, 1.2e-5, 200) - 5e-9).clamp_min(0)
    decay = R / (2 * L)
    turn = (1 / (L * 20e-9) - decay**2 + 0j).sqrt()
    exact = 5 - 5 * (-decay * t).exp() * ((turn * t).cos() + decay / turn * (turn * t).sin()).real
    assert (study.Y[:, 1:] - exact).abs().max() < 0.01
