"""`Kriging` as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from gpsample.kriging import Kriging


class KrigingRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A scikit-learn regressor. The arguments are those of `Kriging`.

    Attributes:
        model_: The fitted `Kriging`.
    """

    def __init__(
        self, kernel: Any = "auto", trend: str = "constant", noise: Any = "auto", bounds: Any = None
    ) -> None:
        self.kernel, self.trend, self.noise, self.bounds = kernel, trend, noise, bounds

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to `n x d` inputs and `n` or `n x m` responses."""
        X, y = validate_data(self, X, y, multi_output=True, y_numeric=True, dtype=np.float64)
        self.model_, self._flat = Kriging(X, y, **self.get_params(deep=False)).fit(), y.ndim == 1
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The means at `N x d` points, shaped as `y` was; if asked, their deviations too."""
        check_is_fitted(self)
        X = validate_data(self, X, reset=False, dtype=np.float64)
        mean, std = (p.numpy()[:, 0] if self._flat else p.numpy() for p in self.model_.predict(X))
        return (mean, std) if return_std else mean
