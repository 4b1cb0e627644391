import pytest
import torch

from gpsample import DependentKriging, Kriging, Study
from gpsample.criteria import ExtendedEntropy
from gpsample.criteria.registry import BY_NAME
from gpsample.designs import sobol
from tests.support import box, close, rough, uniform, wavy

Z = uniform(300, 2, 1)


def chained(X):
    """The second response is hard in the inputs, and easy in the first."""
    first = X[:, 0] + X[:, 1] ** 2 + X.prod(1)
    return torch.stack([first, (6 * first).sin()], dim=1)


def test_a_response_that_follows_another_is_predicted_better():
    X = sobol(40, 2)
    model = DependentKriging(X, chained(X), bounds=box(2), kernel="stationary").fit()
    joint, alone = ((m.predict(Z)[0] - chained(Z))[:, 1].norm() for m in (model, model.independent))
    assert joint < 0.5 * alone and model.solve(Z).converged.double().mean() > 0.9


def test_a_solution_is_a_fixed_point_of_separately_fitted_models():
    X, options = sobol(30, 2), {"kernel": "stationary", "noise": 0}
    Y = chained(X) + 0.1 * rough(X)[:, None]
    mean, converged = DependentKriging(
        X, Y, bounds=box(2), tolerance=1e-6, iterations=80, **options
    ).solve(Z)
    for j, other in enumerate([1, 0]):
        reach = [(float(Y[:, other].median() + s * 2 * Y[:, other].std())) for s in (-1, 1)]
        link = Kriging(
            torch.cat([X, Y[:, [other]]], 1), Y[:, j], bounds=[(0, 1), (0, 1), reach], **options
        )
        close(
            link.predict(torch.cat([Z, mean[:, [other]]], 1))[0][converged, 0],
            mean[converged, j],
            1e-4,
        )


def test_points_that_do_not_converge_keep_the_independent_mean():
    X = sobol(20, 2)
    model = DependentKriging(X, chained(X), bounds=box(2), iterations=1, tolerance=1e-9)
    mean, converged = model.solve(Z)
    assert not converged.any()
    close(mean, model.independent.predict(Z)[0], 1e-5)


def test_extended_entropy_is_the_determinants_ratio_in_the_joint_space():
    X = sobol(15, 2)
    Y = chained(X)
    model = DependentKriging(
        X, Y, bounds=box(2), kernel="matern32", noise=0, iterations=10, tolerance=0.01
    )
    samples, points = (
        torch.cat([a, b / (4 * Y.std(0))], 1) for a, b in [(X, Y), (Z[:9], model.solve(Z[:9]).mean)]
    )

    def determinant(P):
        return (-(P[:, None] - P).norm(dim=2) / 0.5).exp().det()

    expected = torch.stack([determinant(torch.cat([samples, p[None]])) for p in points])
    close(ExtendedEntropy(model.independent).score(Z[:9]), expected / determinant(samples), 1e-5)


@pytest.mark.parametrize("name", BY_NAME)
def test_several_responses_in_any_units_and_with_gaps(name):
    def study(factor):
        def f(X):
            return torch.stack([rough(X), factor * wavy(1 - X).where(X[:, 1] < 0.8, torch.nan)], 1)

        options = {
            "criterion": name,
            "kernel": "matern32",
            "candidates": 128,
            "initial": 10,
            "refit": 1,
        }
        return Study(box(2), **options).run(f, 14, batch=2, vectorized=True)

    first = study(1.0)
    assert torch.equal(first.X, study(2.0**30).X)
    assert len(first.X.unique(dim=0)) == 14 and first.Y[:, 1].isnan().any()
    close(first.predict(first.X, dependent=True)[0][:, 0], first.Y[:, 0], 1e-2)
