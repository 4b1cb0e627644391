"""The default on what real solvers give: fronts, wrong values, noise, and unseen regions."""

import json
from dataclasses import asdict

import numpy as np
import pytest
import torch
from sklearn.model_selection import cross_validate as folds

from gpsample import Kriging, KrigingRegressor, Study, cross_validate
from gpsample.analysis import write_report
from gpsample.cli.status import as_text, of
from gpsample.designs import sobol
from gpsample.errors import DataWarning, InputError
from gpsample.gp.engine.mixture import sites_of
from gpsample.gp.fitting.averaging import shares
from gpsample.gp.fitting.outlook import Outlook
from gpsample.stopping import ErrorGoal
from tests.support import box, close, rmse, uniform

Z = uniform(1000, 2, 1)


def smooth(X):
    return (3 * X[:, 0]).cos() + X[:, -1] ** 3


def side(X):
    return X[:, 0] + 0.6 * X[:, 1] ** 2 - 0.7


def jump(X):
    return smooth(X) + 2 * (side(X) > 0)


def kink(X):
    return smooth(X) + 3 * side(X).abs()


def normal(n, seed=0):
    return torch.from_numpy(np.random.default_rng(seed).normal(size=n))


def coverage(model, X, y):
    mean, std = model.predict(X)
    return float(((mean[:, 0] - y).abs() <= 1.96 * std[:, 0]).double().mean())


@pytest.mark.parametrize("f", [jump, kink])
def test_a_front_leaves_the_rest_smooth_and_is_not_taken_for_noise(f):
    X, away = sobol(60, 2), Z[side(Z).abs() > 0.15]
    model, plain = (Kriging(X, f(X), bounds=box(2), kernel=k) for k in ("auto", "stationary"))
    assert rmse(model, away, f(away)) < 0.3 * rmse(plain, away, f(away))
    assert rmse(model, X, f(X)) < 0.01 and not model.suspects.any()
    assert coverage(model, Z, f(Z)) > 0.88


def test_a_second_front_sharpens_the_smooth_sides_of_a_jump():
    X, away = sobol(60, 2), Z[side(Z).abs() > 0.15]
    model, without = (Kriging(X, jump(X), bounds=box(2)) for _ in range(2))
    del without.specification.families["smooth_front"]
    assert rmse(model, away, jump(away)) < 0.7 * rmse(without, away, jump(away))
    assert len(model.hyperparameters[0]["shares"]) > 1


def test_a_run_that_contradicts_one_member_brings_a_new_fit():
    study, X = Study(box(2), refit=1), sobol(40, 2)
    study.tell(X, kink(X))
    before = study.model
    process = before.processes[0]
    sites = sites_of(process, Z)
    row = (sites.std / torch.stack([own.std for own in sites.members]).amin(0)).argmax()
    mean, std = before.predict(Z[row][None])
    study.tell(Z[row][None], mean + 4 * std)  # no surprise to the mixture
    assert study.model.estimates != before.estimates


def test_the_interval_is_wide_where_a_jump_may_lie():
    x = torch.linspace(0, 1, 21).double()[:, None]
    model = Kriging(x, (3 * x).cos() + 2 * (x > 0.51))
    (_, near), (_, far) = (model.predict([[at]]) for at in (0.525, 0.225))
    assert near > 0.3 and far < 0.02


def test_little_of_the_domain_is_surely_on_the_wrong_side_of_a_jump():
    def f(X):
        return smooth(X) + 2 * (X.sum(1) > 1.1)

    points, parts = sobol(4096, 2, seed=99), []
    for X in (sobol(40, 2, seed=seed) for seed in range(6)):
        mean, std = Kriging(X, f(X), bounds=box(2)).predict(points)
        error = (mean[:, 0] - f(points)).abs()
        parts.append(((error > 1) & (error > 10 * std[:, 0])).double().mean())
    assert sum(parts) / len(parts) < 0.002


@pytest.mark.parametrize("f", [smooth, lambda X: X.prod(1), lambda X: (3 * X).sin().sum(1)])
def test_no_room_is_left_for_a_jump_that_no_run_has_shown(f):
    for X in (sobol(40, 2, seed=seed) for seed in range(4)):
        model = Kriging(X, f(X), bounds=box(2))
        assert model.estimated_rmse() < 20 * rmse(model, Z, f(Z))


def test_no_family_stands_alone():
    sure, plain = (Outlook(np.zeros(3), v, 1.0, cost, 0.0) for v, cost in [(1e-9, -900), (0.1, 0)])
    found = shares({"front": sure, "matern32": plain}, "matern32", 60)
    assert list(found) == ["front", "matern32"] and found["matern32"] > 0.05


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("errors", [{4: 3.0}, {9: -40.0, 30: 1e5}])
def test_wrong_values_are_named_and_do_no_harm(noise, errors):
    X = sobol(45, 2)
    y = smooth(X) + noise * normal(45)
    y[list(errors)] += y.new_tensor(list(errors.values()))
    model = Kriging(X, y, bounds=box(2))
    assert model.suspects[:, 0].nonzero()[:, 0].tolist() == list(errors)
    assert rmse(model, Z, smooth(Z)) < 0.002 + noise


def test_a_wrong_value_on_a_plateau_is_left_out():
    X = sobol(25, 3, seed=1)
    clean = (X.sum(1) - 2.1).clamp_min(0)
    wrong = torch.arange(25) == X.sum(1).argmin()
    model = Kriging(X, clean + 50 * wrong, bounds=box(3))
    assert model.suspects[:, 0].equal(wrong)
    assert rmse(model, X, clean) < 1e-3


def test_a_suspect_is_in_the_status_and_the_report_and_survives_saving(tmp_path):
    study, X = Study(box(2), outputs=["lift"], path=tmp_path / "s.db"), sobol(30, 2)
    study.tell(X, smooth(X) + 12 * (torch.arange(30) == 6))
    (suspect,) = json.loads(json.dumps(asdict(of(tmp_path / "s.db"))))["suspects"]
    assert suspect["run"] == 7 and suspect["expected"] == pytest.approx(
        smooth(X)[6].item(), abs=0.02
    )
    assert "run 7 suspect" in as_text(of(tmp_path / "s.db"))
    write_report(study, tmp_path / "r.html")
    assert "suspect run" in (tmp_path / "r.html").read_text()
    study.model.save(tmp_path / "m.json")
    close(torch.cat(Kriging.load(tmp_path / "m.json").predict(Z)), torch.cat(study.predict(Z)))
    study.retract(7)
    assert not study.model.suspects.any()


@pytest.mark.parametrize("seed", range(3))
def test_the_tip_of_a_heavy_tail_is_not_suspect(seed):
    X = sobol(30, 2, seed=seed)
    assert not Kriging(X, (8 * X.prod(1)).exp(), bounds=box(2)).suspects.any()


def test_a_real_narrow_peak_is_checked_and_kept():
    X = sobol(30, 2)
    top = X[(X - 0.5).norm(dim=1).argmin()]

    def f(X):
        return smooth(X) + 3 * (-(X - top).square().sum(1) / 0.04**2).exp()

    study = Study(box(2), candidates=1024)
    study.tell(X, f(X))
    study.run(f, 46, vectorized=True)
    near = top + 0.12 * (Z - 0.5)
    assert not study.model.suspects.any()
    assert study.predict(top[None])[0].item() == pytest.approx(f(top[None]).item(), abs=0.05)
    assert rmse(study, near, f(near)) < 0.6 * (f(near) - smooth(near)).square().mean().sqrt()


def test_noise_that_varies_is_learnt():
    x, ends = sobol(120, 1), torch.tensor([[0.1], [0.9]]).double()
    model = Kriging(x, smooth(x) + 0.01 * (3.5 * x[:, 0]).exp() * normal(120), bounds=box(1))
    noise = model.posterior(ends, observation_noise=True).variance - model.posterior(ends).variance
    assert (noise.sqrt() / (0.01 * (3.5 * ends).exp())).log().abs().max() < 0.5


def rippled(X):
    """Smooth, plus a ripple that no affordable design resolves, as from remeshing."""
    return smooth(X) + 0.05 * (977 * X[:, 0] + 613 * X[:, 1] ** 2).sin()


def test_intervals_allow_that_noise_may_be_the_responses_own_roughness(tmp_path):
    X = sobol(40, 2)
    model = Kriging(X, rippled(X), bounds=box(2))
    mean, std = (column[:, 0] for column in model.predict(Z))
    bare = sites_of(model.processes[0], Z).variance * model.estimates[0].scale ** 2
    assert 1.3 < std.square().mean() / bare.mean() < 2.5
    assert ((mean - rippled(Z)).abs() < 1.96 * std).double().mean() > 0.8
    noisy = model.posterior(Z, observation_noise=True).variance[:, 0]
    close(noisy - std.square(), torch.full_like(std, model.hyperparameters[0]["noise"]))
    model.save(tmp_path / "model.json")
    close(Kriging.load(tmp_path / "model.json").predict(Z)[1][:, 0], std)


@pytest.mark.parametrize("options", [{}, {"noise": 0.0025}, {"kernel": "matern52"}])
def test_noise_that_is_shown_or_known_or_under_a_named_kernel_is_left_out(options):
    X = sobol(40, 2) if options else sobol(20, 2).repeat(2, 1)
    model = Kriging(X, smooth(X) + 0.05 * normal(40), bounds=box(2), **options)
    bare = sites_of(model.processes[0], Z).variance * model.estimates[0].scale ** 2
    torch.testing.assert_close(model.predict(Z)[1][:, 0].square(), bare, rtol=1e-6, atol=0)


def test_known_variances_follow_their_rows_into_folds_and_files(tmp_path):
    X, variances = sobol(24, 2), torch.logspace(-6, 0, 24).double()
    y = smooth(X) + variances.sqrt() * normal(24)
    options = {"params": {"noise": variances.numpy()}, "return_estimator": True}
    found = folds(KrigingRegressor("matern52"), X.numpy(), y.numpy(), cv=2, **options)
    close(found["estimator"][0].model_.known_noise[:, 0], variances[12:])
    study = Study(box(2), kernel="matern52", path=tmp_path / "s.db")
    study.tell(X, y, noise=variances)
    direct = Kriging(X, y, bounds=box(2), kernel="matern52", noise=variances)
    close(Study.open(tmp_path / "s.db").predict(Z)[0], direct.predict(Z)[0])
    assert (cross_validate(study.model, 3, refit=True).std[:, 0] >= variances.sqrt()).all()
    with pytest.raises(InputError, match="at least 0"):
        study.tell(X[:1], y[:1], noise=[-1.0])
    assert len(study.runs) == 24
    with pytest.warns(DataWarning, match="take the mean variance"):
        study.tell(Z[:1], [0.0])


@pytest.mark.parametrize(
    ("second", "said"),
    [
        (lambda X: 0.4 + 0 * X[:, 1], "every run has x1 = 0.4"),
        (lambda X: 1 - X[:, 0], "line or plane"),
        (lambda X: X[:, 1].round(), "wide gaps between their values of x1"),
        (lambda X: X[:, 0] ** 2, "on a curve"),
        (lambda X: 0.3 * X[:, 1], "cover x1 only from"),
    ],
)
def test_intervals_widen_where_the_runs_never_went(second, said, tmp_path):
    X = sobol(24, 2)
    X[:, 1] = second(X)
    study = Study(box(2), path=tmp_path / "s.db")
    study.tell(X, smooth(X))
    assert coverage(study, Z, smooth(Z)) > 0.85
    assert study.estimated_rmse() > 0.5 * rmse(study, Z, smooth(Z))
    assert study.predict(X)[1].max() < 0.01 and said in as_text(of(tmp_path / "s.db"))


def test_intervals_widen_beyond_the_bounds():
    def f(X):
        return (2.5 * X[:, 1]).exp() - X[:, 0]

    X, beyond = sobol(30, 2), Z[:100] * 0.4 + Z.new_tensor([0.3, 1.0])
    assert coverage(Kriging(X, f(X), bounds=box(2)), beyond, f(beyond)) > 0.9


@pytest.mark.parametrize(
    "f",
    [
        lambda X: 0 * X[:, 0],
        lambda X: (-300 * (X[:, 0] - 1.2) ** 2).exp(),
        lambda X: 5 + 1e-4 * X[:, 0] ** 2,
    ],
)
def test_a_goal_is_not_met_on_a_flat_start(f):
    study, X, goal = Study(box(1), kernel="matern52"), sobol(50, 1), ErrorGoal(0.01)
    study.tell(X[:20], f(X[:20]))
    assert study.estimated_rmse() < 0.01 and goal(study) is None
    study.tell(X[20:], f(X[20:]))
    assert "goal is met" in goal(study)


def test_on_few_runs_it_is_not_much_surer_than_a_plain_kernel():
    X, points = sobol(20, 5), sobol(300, 5, seed=1)
    y = 1 - (X[:, 0] - 0.45).abs() * (1 + X[:, 1]) + 0.3 * X[:, 2:].sum(1)
    models = (Kriging(X, y, bounds=box(5), kernel=kernel) for kernel in ("auto", "matern52"))
    automatic, plain = (model.predict(points)[1].square().mean() for model in models)
    assert automatic > 0.5 * plain


def test_intervals_hold_while_the_runs_are_few_for_the_hyperparameters():
    def response(X):
        return (X[:, 0] + X[:, 1] * X[:, 2]).exp() / (1 + X[:, 3]) + (X[:, 4] - 0.6).relu()

    points, designs = sobol(300, 5, seed=9), (sobol(40, 5, seed=seed) for seed in range(3))
    models = (Kriging(X, response(X), bounds=box(5)) for X in designs)
    assert np.mean([coverage(model, points, response(points)) for model in models]) > 0.9


def test_a_kernel_that_has_bent_to_every_run_does_not_stand_alone():
    def response(X):
        return (3 * X[:, 0] + X[:, 1]).sin() + X[:, 2] ** 2 + (X[:, 1] - 0.4).abs()

    points, covered = sobol(300, 3), []
    for seed in (1, 2, 5, 6):  # on each, flexible_gaussian's leave-one-out error is all but 0
        X = torch.from_numpy(np.random.default_rng(seed).random((24, 3)))
        model = Kriging(X, response(X), bounds=box(3))
        assert max(model.hyperparameters[0]["shares"].values()) < 0.9
        covered.append(coverage(model, points, response(points)))
    assert np.mean(covered) > 0.8
