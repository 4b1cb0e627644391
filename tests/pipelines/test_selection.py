import csv
import io
from pathlib import Path

import numpy as np
import pytest
import torch
from click.testing import CliRunner

from gpsample import Kriging, select
from gpsample.cli import main
from gpsample.errors import ExhaustedError, InputError
from tests.support import rmse, uniform


def front(X):
    return (25 * (X[:, 0] + X[:, 1] - 0.7)).tanh()


def test_without_responses_the_rows_cover_the_table(device):
    X = torch.cat([uniform(900, 2) * 0.2, uniform(100, 2, 1)]).to(device)
    rows = select(X, 40)
    assert rows.device == device and rows.dtype == torch.long and len(rows.unique()) == 40
    assert torch.cdist(X, X[rows]).amin(1).max() < 0.5 * torch.cdist(X, X[:40]).amin(1).max()


def test_with_responses_they_give_a_better_model_than_random_rows(device):
    ratios = []
    for seed in range(6):  # a single table's ratio varies from 0.35 to 0.75
        X = uniform(1000, 2, seed).to(device)
        y = front(X).where(X[:, 0] < 0.95, torch.nan)
        rows, good = select(X, 40, y), y.isfinite()
        models = (Kriging(X[r], y[r], kernel="matern32") for r in (rows, slice(40)))
        chosen, random = (rmse(model, X[good], y[good]) for model in models)
        ratios.append(chosen / random)
        assert good[rows].all()
    assert np.mean(ratios) < 0.7


def test_too_few_rows_are_named():
    with pytest.raises(InputError, match="at most the 5 usable rows"):
        select(np.eye(5), 6)
    with pytest.raises(ExhaustedError):
        select(np.eye(3).repeat(2, axis=0), 4)


@pytest.mark.parametrize(("separator", "header"), [(",", True), (";", True), (" ", False)])
def test_the_command_prints_rows_of_the_table(tmp_path, separator, header):
    X = uniform(60, 2).numpy().round(4)
    rows = [[f"={i}", "ab"[i % 2], *map(str, x)] for i, x in enumerate(X)]
    lines = [separator.join(row) for row in [["name", "kind", "u", "v"]] * header + rows]
    Path(path := tmp_path / "t.txt").write_text(
        "\n".join(lines).replace(".", ".,"[separator == ";"])
    )
    result = CliRunner().invoke(main, ["select", str(path), "-n", "6"], catch_exceptions=False)
    names, *picked = csv.reader(io.StringIO(result.stdout))
    assert names[3] == ("u" if header else "column 3") and "60 different texts" in result.stderr
    assert len({row[0] for row in picked}) == 6 and {row[2] for row in picked} == {"a", "b"}
    assert all(row[1:] == [f"'={row[0]}", *rows[int(row[0])][1:]] for row in picked)


def selected(tmp_path, content, *options):
    (path := tmp_path / "t.csv").write_bytes(content)
    return CliRunner().invoke(main, ["select", str(path), "-n", "2", *options])


@pytest.mark.parametrize("units", ["-,-", "[m],[kg]", "m/s,kg"])
def test_the_command_does_not_take_units_for_the_header(tmp_path, units):
    result = selected(tmp_path, f"u,v\n{units}\n0.1,0.2\n0.5,0.9\n0.7,0.3\n".encode())
    assert result.stdout.splitlines()[0] == "index,u,v"


def test_the_command_says_when_it_guesses_the_code_page(tmp_path):
    content = "масса,v\n0.1,0.2\n0.5,0.9\n0.7,0.3\n".encode("cp1251")
    assert "--encoding" in selected(tmp_path, content).stderr
    told = selected(tmp_path, content, "--encoding", "cp1251")
    assert "масса" in told.stdout and not told.stderr
