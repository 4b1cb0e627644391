"""Levels of fidelity: the posterior against a dense solve, and a study that picks the level."""

import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import torch

from gpsample import Kriging, Study
from gpsample.analysis import write_report
from gpsample.errors import InputError, SimulationError
from gpsample.gp.fitting.estimate import Estimate, Link, Member
from tests.support import box, close, rmse, uniform, wavy

LEVELS = {"coarse": 0.1, "fine": 1}
QUICK = {"fidelities": LEVELS, "kernel": "matern52"}


def fine(X):
    return 1.5 * wavy(X) + X[..., 0]


def solver(X, fidelity):
    return fine(X) if fidelity == "fine" else wavy(X)


def matern(A, B, lengths):
    r = 5**0.5 * torch.cdist(A / A.new_tensor(lengths), B / B.new_tensor(lengths))
    return (1 + r + r * r / 3) * (-r).exp()


def kriged(K, F, y):
    """The mean and covariance of the points after the first `len(y)`."""
    n, p = len(y), F.shape[1]
    system = torch.cat(
        [torch.cat([K[:n, :n], F[:n]], 1), torch.cat([F[:n].T, F.new_zeros(p, p)], 1)]
    )
    right = torch.cat([K[:n, n:], F[n:].T])
    weights = torch.linalg.solve(system, right)
    return weights[:n].T @ y, K[n:, n:] - right.T @ weights


def test_the_posterior_matches_a_dense_solve_on_designs_that_are_not_nested():
    C, X, Z = uniform(15, 2), uniform(7, 2, 1), uniform(5, 2, 2)
    low, high = [0.2, 0.3], [0.4, 0.3, 0.8]
    options = {"bounds": box(2), "kernel": "matern52", "noise": 0}
    members = [Member("matern52", [math.log(v) for v in low], 2.0)]
    coarse = Kriging(C, wavy(C), **options).adopt([Estimate(0.0, 1.0, (0,), members)])
    members = [Member("matern52", [math.log(v) for v in high], 0.3)]
    estimate = Estimate(0.0, 1.0, (0, 3), members, link=Link(-1, 3, slope=6))
    model = Kriging(X, fine(X), coarse=coarse, **options).adopt([estimate])

    points = torch.cat([C, X, Z])
    m, error = kriged(2 * matern(points, points, low), torch.ones_like(points[:, :1]), wavy(C))
    V = torch.cat([points[15:], (m[:, None] + 1) / 4], 1)
    K = 0.3 * matern(V, V, high) + (6 / 4) ** 2 * error
    mean, covariance = kriged(K, torch.stack([torch.ones_like(m), m], 1), fine(X))
    close(model.predict(Z)[0][:, 0], mean)
    close(model.posterior(Z).distribution.covariance_matrix, covariance)
    close(model.surrogate()(Z)[:, 0], mean)


def test_a_curved_relation_is_learnt_and_survives_saving(tmp_path):
    def curved(X):
        return (wavy(X) / 2).exp() + wavy(X) ** 2

    C, X, Z = uniform(90, 2), uniform(14, 2, 1), uniform(400, 2, 2)
    model = Kriging(X, curved(X), coarse=Kriging(C, wavy(C), bounds=box(2), kernel="gaussian"))
    assert rmse(model, Z, curved(Z)) < 0.3 * rmse(Kriging(X, curved(X)), Z, curved(Z))
    model.save(tmp_path / "m.json")
    close(Kriging.load(tmp_path / "m.json").predict(Z)[0], model.predict(Z)[0], 1e-6)


def test_an_unrelated_level_is_not_used():
    C, X, Z = uniform(60, 2), uniform(20, 2, 1), uniform(50, 2, 2)
    options = {"bounds": box(2), "kernel": "matern52"}
    coarse = Kriging(C, (23 * C[:, 0] * C[:, 1]).cos(), **options)
    alone = Kriging(X, fine(X), **options)
    close(Kriging(X, fine(X), coarse=coarse, **options).predict(Z)[0], alone.predict(Z)[0])


def test_a_study_buys_coarse_runs_keeps_its_budget_resumes_and_freezes(tmp_path):
    Z, path = uniform(400, 2, 2), tmp_path / "s.db"
    study = Study(box(2), path=path, **QUICK).run(solver, 15, vectorized=True)
    cheap = sum(run.x[-1] == 0 for run in study.runs)
    assert 14 < len(study.X) + 0.1 * cheap <= 15 + 1e-9 and cheap > 2 * len(study.X)
    single = Study(box(2), kernel="matern52").run(fine, 15, vectorized=True)
    assert rmse(study, Z, fine(Z)) < 0.5 * rmse(single, Z, fine(Z))
    reopened = Study.open(path)
    close(reopened.predict(Z)[0], study.predict(Z)[0], 1e-6)
    reopened.freeze(tmp_path / "f.py")
    exec(Path(tmp_path / "f.py").read_text(), frozen := {})
    close(frozen["predict"](Z.numpy()), study.predict(Z)[0], 1e-6)
    write_report(reopened, tmp_path / "r.html")
    assert "coarse" in (tmp_path / "r.html").read_text()


def test_ask_and_tell_in_batches_from_a_pool_with_three_levels():
    pool = uniform(300, 2)
    study = Study(pool=pool, fidelities={"a": 1, "b": 3, "c": 20}, kernel="gaussian", initial=5)
    for _ in range(8):
        X = study.ask(8)
        assert torch.equal(study.pending, X) and (X[:, None, :2] == pool).all(2).any(1).all()
        assert {point["fidelity"] for point in study.to_dicts(X)} <= {"a", "b", "c"}
        study.tell(X, wavy(X[:, :2]) + 0.3 * X[:, 2] * X[:, 0])
    assert len({run.x for run in study.runs}) == 64
    assert {run.x[-1] for run in study.runs} == {0, 1, 2}
    assert rmse(study, pool, wavy(pool) + 0.6 * pool[:, 0]) < 0.3 * wavy(pool).std()


def test_failures_at_one_level_do_not_stop_the_other():
    def patchy(x, fidelity):
        x = torch.from_numpy(x)
        return math.nan if fidelity == "coarse" and x[0] > 0.6 else float(solver(x, fidelity))

    with ThreadPoolExecutor(2) as executor:
        study = Study(box(2), **QUICK).run(patchy, 13, executor=executor)
    assert not len(study.failed) and (study.X[:, 0] > 0.6).any()
    assert any(run.status == "failed" for run in study.runs)
    with pytest.raises(SimulationError, match="at the last level"):
        Study(box(2), **QUICK).run(lambda x, fidelity: 1 / (fidelity != "fine") * x[0], 12)


def test_a_study_gains_a_level_by_revision_and_old_coarse_runs_by_name():
    X, C, study = uniform(9, 2), uniform(60, 2, 1), Study(box(2), kernel="gaussian")
    study.tell(X, fine(X))
    before = rmse(study, C, fine(C))
    study.revise(fidelities=LEVELS)
    with pytest.raises(InputError, match="needs its level"):
        study.tell(C, wavy(C))
    study.tell(C, wavy(C), fidelity="coarse")
    assert torch.equal(study.X, X) and rmse(study, C, fine(C)) < 0.1 * before


@pytest.mark.parametrize("levels", [{"fine": 1}, {"a": 1, "b": 0.1}, {"a": 0, "b": 1}, ["a", "b"]])
def test_unsound_levels_are_refused(levels):
    with pytest.raises(InputError, match="fidelities must"):
        Study(box(2), fidelities=levels)


def test_the_estimated_error_includes_the_coarse_levels_own():
    X, Z = uniform(9, 2), uniform(300, 2, 1)
    coarse = Kriging(X, wavy(X), bounds=box(2), kernel="matern52")
    model = Kriging(X, 1.1 * wavy(X) + 0.2, coarse=coarse, kernel="matern52")
    assert 0.3 < model.estimated_rmse() / rmse(model, Z, 1.1 * wavy(Z) + 0.2) < 3


def test_outputs_that_would_share_a_basis_are_linked_one_by_one():
    X, study = uniform(3, 1), Study(box(1), fidelities=LEVELS)
    Y = torch.arange(70.0).expand(3, -1)
    study.tell(X, Y, fidelity="coarse")
    study.tell(X, Y + 1, fidelity="fine")
    close(study.predict(X)[0], Y + 1)
