"""Gradient-enhanced kriging, against autograd and a dense solve, and in a study."""

import math
from pathlib import Path

import numpy as np
import pytest
import torch

from gpsample import Choice, Curve, Kriging, Output, Real, Space, Study, cross_validate
from gpsample._support import limits
from gpsample.errors import DataWarning, InputError, SimulationError
from gpsample.gp.cokriging.lookahead import fall_with_gradient
from gpsample.gp.fitting.estimate import Estimate, GradientUse, Member
from gpsample.gp.kernels.derivatives import Derivatives, derivative_rows, value_rows
from gpsample.record import table_results
from gpsample.tables.table import Format
from tests.support import box, close, rmse, uniform, wavy

THETA = [math.log(0.25), math.log(0.3), math.log(1e-4)]


def slopes(f, X):
    X = X.clone().requires_grad_()
    return torch.autograd.grad(f(X).sum(), X)[0]


def smooth(X):
    return (3 * X[..., 0]).sin() * (1 + X[..., 1]) + X[..., -1] ** 2


def literal(name, a, b):
    square = ((a - b) / torch.tensor(THETA[:2], dtype=torch.float64).exp()).square().sum()
    if name == "gaussian":
        return (-square).exp()
    if torch.equal(a, b):  # its series, as the root has no derivative here
        return 1 - 5 * square / 6
    r = (5 * square).sqrt()
    return (1 + r + r * r / 3) * (-r).exp()


def joint(name, A, B):
    """The covariance of each point's value and two derivatives in turn, by autograd."""

    def block(a, b):
        ab = torch.cat([a, b])
        first = torch.autograd.functional.jacobian(lambda v: literal(name, v[:2], v[2:]), ab)
        second = torch.autograd.functional.hessian(lambda v: literal(name, v[:2], v[2:]), ab)
        top = torch.cat([literal(name, a, b)[None], first[2:]])
        return torch.cat([top[None], torch.cat([first[:2, None], second[:2, 2:]], 1)])

    return torch.cat([torch.cat([block(a, b) for b in B], 1) for a in A])


def dense(name, X, values, Z):
    """The mean at `Z` and the joint covariance there, given `n x 3` values with gaps."""
    seen = values.flatten().isfinite()
    K, is_value = joint(name, X, X), torch.tensor([1.0, 0, 0], dtype=torch.float64)
    F = is_value.repeat(len(X))
    K = K + (K.diagonal() * (1 - F) * 1e-4).diag()
    system = torch.zeros(int(seen.sum()) + 1, int(seen.sum()) + 1, dtype=torch.float64)
    system[:-1, :-1], system[-1, :-1], system[:-1, -1] = K[seen][:, seen], F[seen], F[seen]
    right = torch.cat([joint(name, X, Z)[seen], is_value.repeat(len(Z))[None]])
    weights = torch.linalg.solve(system, right)
    return weights[:-1].T @ values.flatten()[seen], joint(name, Z, Z) - right.T @ weights


def held(name, X, y, G):
    estimate = Estimate(0.0, 1.0, (0,), [Member(name, THETA, 1.0)], gradients=GradientUse())
    return Kriging(X, y, bounds=box(2), kernel=name, noise=0, gradients=G).adopt([estimate])


@pytest.mark.parametrize("name", ["gaussian", "matern52"])
def test_the_posterior_matches_a_dense_solve_with_some_derivatives_missing(name):
    X, Z = uniform(6, 2), uniform(4, 2, 1)
    G = slopes(wavy, X)
    G[1], G[3, 0] = math.nan, math.nan
    mean, covariance = dense(name, X, torch.cat([wavy(X)[:, None], G], 1), Z)
    model = held(name, X, wavy(X), G)
    close(model.predict(Z)[0][:, 0], mean[::3])
    close(model.posterior(Z).distribution.covariance_matrix, covariance[::3, ::3])
    close(model.surrogate()(Z)[:, 0], mean[::3])
    rest = torch.cat([wavy(X)[:, None], G], 1)[1:]
    close(cross_validate(model).mean[0], dense(name, X[1:], rest, X[:1])[0][:1])


def test_the_criterion_counts_the_gradient_that_a_run_will_bring():
    X, Z = uniform(4, 2), uniform(4, 2, 1)
    values = torch.cat([wavy(X)[:, None], slopes(wavy, X)], 1)
    before = dense("gaussian", X, values, Z[1:])[1].diagonal()[::3]
    grown = torch.cat([X, Z[:1]]), torch.cat([values, values[:1]])
    after = dense("gaussian", *grown, Z[1:])[1].diagonal()[::3]
    process = held("gaussian", X, values[:, 0], values[:, 1:]).processes[0]
    fall = fall_with_gradient(process, Z[1:], torch.ones(3, dtype=torch.float64), 0)
    close(fall(Z[:1])[0], (before - after).mean(), 1e-7)


@pytest.mark.parametrize("name", ["gaussian", "matern52"])
def test_the_pullback_is_the_derivative(name):
    X, family = uniform(5, 2), Derivatives(name, 2)
    rows = torch.cat([value_rows(X), derivative_rows(X.repeat(2, 1), uniform(10, 2, 1) - 0.5)])
    theta, G, a = X.new_tensor([[-1.0, -0.5, -2]]), uniform(15, 15, 2), uniform(15, 1, 3)
    gradient, moves = family.linearise(theta, rows)[1]((G + G.T)[None], a[None])
    for k, step in enumerate(1e-6 * torch.eye(3, dtype=torch.float64)):
        up, down = (family.matrix(theta + sign * step, rows, rows)[0] for sign in (1, -1))
        close(gradient[0, k], ((G + G.T) * (up - down)).sum() / 2e-6, 1e-5)
        close(moves[0, :, k], ((up - down) @ a)[:, 0] / 2e-6, 1e-5)


def test_gradients_are_in_the_users_units_for_logs_and_beside_a_choice(tmp_path):
    def f(X):
        return (smooth(torch.stack([X[:, 0].log() / 7, X[:, 1] / 50], 1)) + X[:, 2]).exp()

    space = Space({"re": Real(1, 1000, log=True), "t": (0, 50), "kind": Choice(["a", "b"])})
    X, Z = space.sample(16), space.sample(200, seed=1)
    options = {"bounds": space, "outputs": {"y": Output(log=True)}}
    model = Kriging(X, f(X), gradients=slopes(f, X), **options)
    assert rmse(model, Z, f(Z)) < 0.2 * rmse(Kriging(X, f(X), **options), Z, f(Z))
    assert not model.gradient_faults
    close(slopes(model.surrogate(), X)[:, :2], slopes(f, X)[:, :2], 1e-3)
    model.save(tmp_path / "m.json")
    close(Kriging.load(tmp_path / "m.json").predict(Z)[1], model.predict(Z)[1])


@pytest.mark.parametrize(("factor", "words"), [(-1, "wrong sign"), (57.3, "about 5[678] times")])
def test_a_derivative_that_contradicts_the_values_is_named_and_left_out(factor, words):
    X, Z = uniform(20, 3), uniform(300, 3, 1)
    G = slopes(smooth, X) * X.new_tensor([1, factor, 1])
    with pytest.warns(DataWarning, match=f"dy/dx1 .*{words}"):
        model = Kriging(X, smooth(X), bounds=box(3), gradients=G).fit()
    mean, std = model.predict(Z)
    assert rmse(model, Z, smooth(Z)) < 0.01
    assert ((mean[:, 0] - smooth(Z)).abs() < 1.96 * std[:, 0]).double().mean() > 0.85


def test_one_wrong_gradient_and_a_noisy_adjoint_are_named():
    X = uniform(20, 3)
    G = slopes(smooth, X)
    with pytest.warns(DataWarning, match="noisy"):
        Kriging(X, smooth(X), gradients=G + 2 * (uniform(20, 3, 1) - 0.5)).fit()
    G[7] *= -3
    with pytest.warns(DataWarning, match="in row 7 contradicts"):
        Kriging(X, smooth(X), gradients=G).fit()


@pytest.mark.filterwarnings("error::gpsample.errors.DataWarning")
def test_a_study_takes_them_from_autograd_or_the_simulator_and_resumes(tmp_path):
    def by_hand(a, b):
        return math.sin(3 * a) * b, {"a": 3 * math.cos(3 * a) * b, "b": math.sin(3 * a)}

    inputs, options = {"a": (0, 1), "b": (1, 2)}, {"initial": 4, "kernel": "gaussian"}
    whole = Study(inputs, **options).run(lambda a, b: (3 * a).sin() * b, 8, gradients="autograd")
    Study(inputs, path=tmp_path / "s.db", **options).run(by_hand, 6, gradients=True)
    resumed = Study.open(tmp_path / "s.db").run(by_hand, 8, gradients=True)
    close(resumed.X, whole.X)
    close([run.gradient for run in resumed.runs], [run.gradient for run in whole.runs], 1e-6)
    resumed.freeze(tmp_path / "f.py")
    exec(Path(tmp_path / "f.py").read_text(), frozen := {})
    Z = whole.space.sample(20, seed=1)
    close(frozen["predict"](Z.numpy()), resumed.predict(Z)[0], 1e-6)
    assert rmse(resumed, Z, (3 * Z[:, 0]).sin() * Z[:, 1]) < 2e-3
    resumed.revise({"c": (0, 1)}, was={"c": 0.5})
    assert resumed.ask(2).shape == (2, 3) and math.isnan(resumed.runs[0].gradient[2])


def test_a_gradient_that_was_not_announced_gets_a_hint():
    with pytest.raises(SimulationError, match="pass gradients=True"):
        Study({"a": (0, 1), "b": (0, 1)}).run(lambda a, b: (a * b, np.array([b, a])), 3)
    with pytest.raises(SimulationError) as raised:
        Study({"a": (0, 1), "b": (0, 1)}).run(lambda a, b: (a * b, np.ones(3)), 3)
    assert "gradients=True" not in str(raised.value)


def test_what_cannot_be_taken_is_refused_before_any_run():
    def never(x):
        raise AssertionError

    with pytest.raises(InputError, match=r"6,?000"):
        Study([(0, 1)] * 20).run(never, 400, gradients=True)
    with pytest.raises(InputError, match="not for curves"):
        Study([(0, 1)], outputs={"u": Curve(3)}).run(never, 9, gradients=True)
    study = Study([(0, 1)] * 2)
    with pytest.raises(InputError, match="must be 3 x 1 x 2"):
        study.tell(uniform(3, 2), [1, 2, 3], gradients=np.ones((2, 3)))
    assert not study.runs


def test_gradients_that_are_all_zero_are_left_out_with_a_named_kernel():
    X, Z = uniform(16, 2), uniform(200, 2, 1)
    options = {"bounds": box(2), "kernel": "matern52"}
    with pytest.warns(DataWarning, match="left out"):
        model = Kriging(X, smooth(X), gradients=0 * X, **options).fit()
    close(model.predict(Z)[0], Kriging(X, smooth(X), **options).predict(Z)[0], 1e-3)


def test_autograd_refuses_a_function_that_leaves_torch():
    with pytest.raises(SimulationError, match=r"use torch\.sin"):
        Study({"a": (0, 1)}).run(lambda a: math.sin(a) + a, 9, gradients="autograd")


@pytest.mark.parametrize("way", ["tell", "run", "table"])
def test_later_runs_take_the_room_of_the_latest_gradients(way, monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "DERIVATIVES", 24)
    X, study = uniform(30, 2), Study(box(2), outputs=["y"], kernel="matern52")
    study.tell(X[:8], smooth(X[:8]), gradients=slopes(smooth, X[:8])[:, None])
    assert study.model.aid.values.isfinite().sum() == 16
    with pytest.raises(InputError, match="too many values and derivatives"):
        study.tell(X[8:9], smooth(X[8:9]), gradients=slopes(smooth, X[8:9])[:, None])
    with pytest.warns(DataWarning) as caught:
        if way == "tell":
            study.tell(X[8:11], smooth(X[8:11]))
        elif way == "run":
            study.run(smooth, 11, vectorized=True)
        else:
            rows = torch.cat([X, smooth(X)[:, None]], 1)[8:11]
            np.savetxt(
                path := tmp_path / "t.csv", rows, delimiter=",", header="x0,x1,y", comments=""
            )
            campaign = study.campaign
            found = table_results.read_runs(
                path, Format(), campaign.settings, campaign.outputs, None
            )
            table_results.record(campaign, found)
    assert any("leaves out the latest gradients" in str(w.message) for w in caught)
    assert study.model.aid.values.isfinite().all(2)[:, 0].tolist() == [True] * 6 + [False] * 5
    with pytest.warns(DataWarning, match="latest gradients"):
        study.tell(X[11:], smooth(X[11:]))
    assert study.model.aid is None and rmse(study, X, smooth(X)) < 0.02
