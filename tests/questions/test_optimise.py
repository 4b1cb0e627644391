"""`optimise` finds what brute force finds on the same surrogate."""

import csv
import io
from pathlib import Path

import pytest
import torch

from gpsample import Choice, Curve, Integer, Output, Real, Space, Study, problems
from gpsample.errors import InputError
from tests.cli.conftest import cli  # noqa: F401
from tests.support import close


def fitted(space, f, n=40, **options):
    study = Study(space, kernel="matern52", **options)
    X = study.space.sample(n)
    study.tell(X, f(X))
    return study


@pytest.fixture(scope="module")
def bowl():
    def f(X):
        a, b = X.T
        return torch.stack([(a - 0.7) ** 2 + (b - 0.6) ** 2, a + b, (3 * a).exp()], 1)

    outputs = {"yield": Output(), "v(out)": Output(), "rate": Output(log=True)}
    return fitted(dict.fromkeys("ab", (0, 1)), f, outputs=outputs)


def test_all_three_minima_of_branin_are_found():
    branin = problems.get("branin")
    found = fitted(branin.space, branin, 80).optimise(minimise="y", count=3)
    assert branin(found.X).max() < 0.5 and torch.pdist(found.X).min() > 4
    assert (found.objective.diff() >= 0).all()
    close(found.objective, found.mean[:, 0], 1e-6)
    close(found.objective_std, found.std[:, 0], 0.03)


@pytest.mark.parametrize("where", ["v(out) <= 1", "v(out) == 1", "a + b < 1 or a > 2"])
def test_an_active_condition_is_met_exactly(bowl, where):
    found = bowl.optimise(minimise="yield", where=where)
    close(found.X, [[0.55, 0.45]], 0.01)
    assert bowl.optimize(maximize="-yield", where=[where]).objective == -found.objective
    if "<=" in where:
        assert 1 - 1e-6 < found.mean[0, 1] <= 1 and 0.4 < found.chance < 0.6


def test_mixed_inputs_and_a_mixture_beat_random_points():
    inputs = dict.fromkeys("abc", (0.05, 0.8)) | {"load": Real(1, 1e3, log=True)}
    inputs |= {"n": Integer(1, 9), "kind": Choice(["x", "y", "z"])}
    space = Space(inputs, "a + b + c == 1 and (n < 7 or kind != 'y')")

    def f(X):
        a, b, c, load, n, kind = X.T
        return torch.stack([(5 * a * b).sin() * n - (load.log() - 3 - kind) ** 2 / 9, c * n], 1)

    study = fitted(space, f, 60, outputs=["gain", "cost"])
    found = study.optimise("gain - a", where=["cost >= 2", "kind != 'z'"])
    X = space.sample(20_000, seed=5)
    gain, cost = study.predict(X)[0].T
    assert found.objective[0] >= (gain - X[:, 0])[(cost >= 2) & (X[:, 5] != 2)].max()
    assert space.contains(found.X).all() and (found.X[:, :3].sum(1) - 1).abs().max() < 1e-9
    assert (found.mean[:, 1] >= 2).all() and (found.X[:, 5] != 2).all()


def test_a_curve_enters_by_its_extremes_and_values():
    times = torch.linspace(0, 1, 21)
    study = fitted({"a": (0, 3)}, lambda X: X * times * (1 - times), 10, outputs={"u": Curve(21)})
    close(study.optimise("a", where="u <= 0.5").X, [[2.0]], 1e-3)
    close(study.optimise(minimise="abs(max(u) + u[10] - mean(u) * 0 - 0.5)").X[:1], [[1.0]], 1e-3)
    with pytest.raises(InputError, match="must be one number"):
        study.optimise("u")


def test_a_pool_gives_its_own_rows():
    pool = torch.linspace(0, 1, 11, dtype=torch.float64)[:, None]
    study = Study(pool=pool, kernel="matern52")
    study.tell(pool, (pool - 0.42) ** 2)
    assert study.optimise(minimise="y").X[0] == pool[4]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give one objective"),
        ({"maximise": "__import__('os').getcwd()"}, "not allowed"),
        ({"maximise": "lift"}, "'lift' is none of the inputs and outputs"),
        ({"maximise": "a > b"}, "must be one number"),
        ({"maximise": "a", "where": "rate"}, "must be a comparison"),
        ({"maximise": "a", "where": "rate < 0"}, "no point was found where the surrogate meets"),
        ({"maximise": "sqrt(-rate)"}, "gives the objective a value"),
    ],
)
def test_bad_aims_are_named(bowl, arguments, message):
    with pytest.raises(InputError, match=message):
        bowl.optimise(**arguments)


def test_the_table_goes_back_to_tell_only_with_results(cli):  # noqa: F811
    fitted({"a": (0, 7)}, torch.sin, 15, outputs=["lift"], path="s.db")
    table = cli("optimize s.db --maximize lift --where a>0.1").stdout
    rows = list(csv.DictReader(io.StringIO(table)))
    assert [round(float(row["a"]), 1) for row in rows] == [1.6, 7.0]
    Path("best.csv").write_text(table)
    assert "lacks the column 'lift'" in cli("tell s.db best.csv", code=1).output
    lines = zip(table.splitlines(), ["lift", "1.0", "0.657"], strict=True)
    Path("best.csv").write_text("".join(f"{line},{value}\n" for line, value in lines))
    assert "recorded 2 runs" in cli("tell s.db best.csv").output
