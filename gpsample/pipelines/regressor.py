"""`Kriging` as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, check_X_y, validate_data

from gpsample._support.checks import column_names
from gpsample.gp.kriging import Kriging
from gpsample.space.space import as_space


class KrigingRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A scikit-learn regressor. The arguments are those of `Kriging`.

    A data frame's columns are matched by name, to named `bounds` and to the columns of the fit.

    Attributes:
        model_: The fitted `Kriging`.
    """

    def __init__(
        self, kernel: Any = "auto", trend: str = "constant", noise: Any = "auto", bounds: Any = None
    ) -> None:
        self.kernel, self.trend, self.noise, self.bounds = kernel, trend, noise, bounds

    def fit(self, X: Any, y: Any, noise: Any = None) -> Self:
        """Fit to `n x d` inputs and `n` or `n x m` responses.

        `noise` holds each row's known variances, shaped as `y`. Given to scikit-learn's
        cross-validation as `params={"noise": ...}`, they follow their rows into the folds.
        """
        space = None if self.bounds is None else as_space(self.bounds)
        self._labels = column_names(X)
        if space is not None and space.reads_by_name(X):
            validate_data(self, X, y, skip_check_array=True)
            X = space.to_tensor(X)
            y = check_X_y(X.numpy(), y, multi_output=True, y_numeric=True)[1]
        else:
            X, y = validate_data(self, X, y, multi_output=True, y_numeric=True, dtype=np.float64)
        options = self.get_params(deep=False) | ({} if noise is None else {"noise": noise})
        self.model_, self._flat = Kriging(X, y, **options).fit(), y.ndim == 1
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The means at `N x d` points, shaped as `y` was; if asked, their deviations too."""
        check_is_fitted(self)
        X = self._points(X)
        mean, std = (p.numpy()[:, 0] if self._flat else p.numpy() for p in self.model_.predict(X))
        return (mean, std) if return_std else mean

    def _points(self, X: Any) -> Any:
        """`X` as the model reads it. Unlabelled columns are in the order of the fit."""
        space, labels = self.model_.space, column_names(X)
        if self.bounds is not None and space.reads_by_name(X):
            return X
        if labels and self._labels and sorted(labels) == sorted(self._labels):
            X = X[self._labels]
        fitted = dict.fromkeys(self._labels or ())
        if self.bounds is not None and space.reads_by_name(fitted):
            X = validate_data(self, X, reset=False, dtype=object)  # options may be texts
            return dict(zip(fitted, X.T, strict=True))
        return validate_data(self, X, reset=False, dtype=np.float64)
