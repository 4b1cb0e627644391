import numpy as np
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from gpsample import KrigingRegressor
from tests.support import uniform, wavy


@parametrize_with_checks([KrigingRegressor()])
def test_scikit_learns_checks(estimator, check):
    is_repeat = check.keywords.get("readonly_memmap") or "not_an_array" in check.func.__name__
    if is_repeat:  # of a large fit, with its data in another container
        estimator = KrigingRegressor("stationary")
    check(estimator)


def test_it_predicts_and_gives_deviations():
    X = uniform(60, 2)
    X, y = X.numpy(), wavy(X).numpy()
    assert cross_val_score(KrigingRegressor("gaussian"), X, y, cv=3).min() > 0.99
    mean, std = KrigingRegressor("matern52").fit(X, y).predict(X, return_std=True)
    assert np.abs(mean - y).max() < 1e-4 and std.shape == (60,) and std.max() < 1e-3
