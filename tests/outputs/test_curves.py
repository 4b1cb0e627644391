"""Curves, and many undeclared columns, in a learnt basis."""

import math
import sqlite3
from contextlib import closing

import numpy as np
import pandas
import pytest
import torch
from sklearn.decomposition import PCA

from gpsample import Curve, Kriging, Output, Study, cross_validate
from gpsample.analysis import plots, sobol_indices, write_report
from gpsample.criteria import EI, IMSE
from gpsample.errors import InputError, StoreError
from gpsample.outputs import basis
from tests.support import box, close, uniform

TIMES = torch.linspace(0, 1, 300, dtype=torch.float64)
X, TEST = uniform(30, 2), uniform(100, 2, seed=1)
OUTPUTS = {"trace": Curve(TIMES), "peak": Output(log=True)}


def trace(X):
    return (-(1 + 2 * X[:, :1]) * TIMES).exp() * ((4 + 4 * X[:, 1:]) * TIMES).sin()


def both(X):
    return torch.cat([trace(X), trace(X).amax(1, keepdim=True)], dim=1)


def simulate(x):
    values = both(torch.tensor(x)[None])[0].numpy()
    return values[:-1], values[-1]


@pytest.fixture(scope="module")
def model():
    return Kriging(X, both(X), bounds=box(2), outputs=OUTPUTS, kernel="matern52").fit()


def test_the_basis_is_that_of_scikit_learn():
    learnt, theirs = basis.learn(trace(X), 5, by_column=False), PCA(5).fit(trace(X))
    expected = theirs.inverse_transform(theirs.transform(trace(TEST)))
    close(learnt(learnt.encode(trace(TEST))), expected)


def test_curves_are_predicted_within_their_bands(model):
    mean, std = model.predict(TEST)
    error = (mean - both(TEST))[:, :-1]
    apart = Kriging(X, trace(X)[:, 5::10], bounds=box(2), kernel="matern52").predict(TEST)[0]
    assert error[:, 5::10].norm() < 1.3 * (apart - trace(TEST)[:, 5::10]).norm()
    assert (error.abs() <= 2 * std[:, :-1]).double().mean() > 0.85
    assert 0.3 < model.estimated_rmse()[0] / error.square().mean().sqrt() < 5
    close(model.surrogate()(TEST), mean, 1e-7)
    close(model.posterior(TEST).variance, std.square())
    assert len(model.hyperparameters) == 2 and cross_validate(model).error.shape == (30, 301)


def test_bands_hold_what_the_basis_leaves_out():
    def rippled(X):  # no few shapes hold these
        return trace(X) + 0.02 * (500 * TIMES * (1 + X[:, :1])).sin()

    mean, std = Kriging(X, rippled(X), outputs={"t": Curve(300)}, kernel="matern52").predict(TEST)
    assert ((mean - rippled(TEST)).abs() <= 1.96 * std).double().mean() > 0.9


@pytest.mark.parametrize("early_ends", [False, True])
def test_runs_with_gaps_still_count_and_bands_allow_for_them(early_ends):
    Y = trace(X).masked_fill((0.6 + 0.45 * X[:, :1] < TIMES) & early_ends, math.nan)
    Y[::2, 100:130], Y[1, 40:], Y[3] = math.nan, math.nan, math.nan
    model = Kriging(X, Y, outputs={"t": Curve(300)}, kernel="matern52")
    mean, std = model.predict(TEST)
    assert ((mean - trace(TEST)).abs() <= 1.96 * std).double().mean() > 0.85
    if not early_ends:
        whole = Y.isfinite().all(1)
        alone = Kriging(X[whole], Y[whole], outputs={"t": Curve(300)}, kernel="matern52")
        assert (mean - trace(TEST)).norm() < 0.5 * (alone.predict(TEST)[0] - trace(TEST)).norm()


def test_a_model_of_curves_grows_shrinks_splits_and_saves(model, tmp_path):
    grown = model.condition_on_observations(TEST[:3], both(TEST[:3]))
    close(grown.predict(TEST[:3])[0], both(TEST[:3]), 1e-4)
    close(grown.drop_observations([30, 31, 32]).predict(TEST)[0], model.predict(TEST)[0], 1e-6)
    grown.save(tmp_path / "m.json")
    close(Kriging.load(tmp_path / "m.json").predict(TEST)[0], grown.predict(TEST)[0], 1e-6)
    close(model.subset_output([300]).predict(TEST)[0], model.predict(TEST)[0][:, 300:])
    close(model.subset_output([50, 60]).predict(TEST)[0], trace(TEST)[:, [50, 60]], 0.03)


def test_criteria_sample_for_the_whole_curve():
    def half(X):  # only the far end varies quickly, and only with the second input
        return X[:, :1] * (1 - TIMES) + TIMES**8 * (12 * X[:, 1:]).sin()

    lopsided = torch.stack([X[:, 0], 0.6 * X[:, 1]], 1)
    outputs = {"t": Curve(300)}
    model = Kriging(lopsided, half(lopsided), bounds=box(2), outputs=outputs, kernel="matern52")
    assert TEST[IMSE(model, output_weights=[1]).select(TEST), 1] > 0.7
    with pytest.raises(InputError, match="which a curve does not have"):
        EI(model)


def test_undeclared_columns_share_a_basis_in_their_own_units():
    scales = torch.logspace(-6, 6, 300, dtype=torch.float64)
    study = Study(box(2), kernel="matern52")
    study.tell(X, (1 + trace(X)) * scales)
    assert len(study.model.processes) <= 15 and study.estimated_rmse().shape == (300,)
    assert (study.predict(TEST)[0] / scales - 1 - trace(TEST)).abs().mean() < 0.002
    assert study.ask().shape == (1, 2)


def test_every_form_of_a_curve_is_told_alike():
    Y, study = both(X[:2]), Study(box(2), outputs=OUTPUTS)
    forms = [
        Y,
        {"peak": Y[:, -1], "trace": Y[:, :-1]},
        [{"trace": row[:-1].numpy(), "peak": float(row[-1])} for row in Y],
        [(row[:-1].tolist(), float(row[-1])) for row in Y],
    ]
    for form in forms:
        study.tell(X[:2], form)
    study.tell(X[:2], study.to_frame().iloc[:2])
    assert torch.equal(study.Y, Y.repeat(5, 1))
    study.tell(X[2], {"trace": math.nan, "peak": 1.0})
    assert study.Y[-1].isfinite().sum() == 1


@pytest.mark.parametrize("criterion", ["auto", "mepe"])
def test_a_resumed_study_picks_as_an_unbroken_one(tmp_path, criterion):
    options = {"outputs": OUTPUTS, "kernel": "matern52", "criterion": criterion, "candidates": 200}
    whole = Study(box(2), **options).run(simulate, 20)
    Study(box(2), path=tmp_path / "s.db", **options).run(simulate, 17)
    resumed = Study.open(tmp_path / "s.db").run(simulate, 20)
    assert torch.equal(resumed.X, whole.X) and torch.equal(resumed.Y, whole.Y)


@pytest.mark.parametrize(
    "damage", ["UPDATE arrays SET data = zeroblob(2408)", "DELETE FROM arrays"]
)
def test_damage_to_a_stored_curve_is_noticed(tmp_path, damage):
    Study(box(2), outputs=OUTPUTS, path=tmp_path / "s.db").tell(X[:2], both(X[:2]))
    with closing(sqlite3.connect(tmp_path / "s.db")) as connection, connection:
        connection.execute(damage)
    with pytest.raises(StoreError, match="values of run 1"):
        Study.open(tmp_path / "s.db")


def test_a_curve_has_one_index_for_each_input():
    Y = 2 * X[:, :1] * (2 * math.pi * TIMES).sin() + X[:, 1:] * (2 * math.pi * TIMES).cos()
    model = Kriging(X, Y, bounds=box(2), outputs={"t": Curve(300)}, kernel="gaussian")
    close(sobol_indices(model, 256).total[:, 0], [0.8, 0.2], 0.02)


def test_the_report_shows_the_worst_curves(tmp_path):
    study, Y = Study(box(2), outputs=OUTPUTS, kernel="matern52"), both(X)
    Y[11, :-1] += 0.3 * TIMES
    study.tell(X, Y)
    assert plots.worst_curves(study).lines[0].get_label() == "run 12"
    mean = plots.curve(study, at=[0.2, 0.3]).lines[-1].get_ydata()
    close(np.array(mean), study.predict([0.2, 0.3])[0][0, :-1])
    write_report(study, tmp_path / "r.html")
    assert "worst curves plot of trace" in (tmp_path / "r.html").read_text()


def test_arrays_that_say_more_than_their_numbers():
    study = Study(box(1), outputs={"c": Curve([0, 1, 2])})
    study.tell([0.1], {"c": np.ma.masked_equal([1, -999, 3], -999)})
    study.tell([0.2], {"c": pandas.Series([12, 10, 11], index=[2, 0, 1])})
    assert study.Y.nan_to_num(-1).tolist() == [[1, -1, 3], [10, 11, 12]]
    for Y, message in [
        ({"c": np.ones(3) * 1j}, "complex"),
        ({f"c[{i}]": 0 for i in range(4)}, "more values of 'c'"),
        ({"d": 1}, "lacks 'c';"),
    ]:
        with pytest.raises(InputError, match=message):
            study.tell([0.3], Y)
