import numpy as np
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from gpsample import KrigingRegressor
from tests.support import uniform, wavy


@parametrize_with_checks([KrigingRegressor()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_it_predicts_and_gives_deviations():
    X = uniform(60, 2)
    X, y = X.numpy(), wavy(X).numpy()
    assert cross_val_score(KrigingRegressor("gaussian"), X, y, cv=3).min() > 0.99
    mean, std = KrigingRegressor("matern52").fit(X, y).predict(X, return_std=True)
    assert np.abs(mean - y).max() < 1e-4 and std.shape == (60,) and std.max() < 1e-3
