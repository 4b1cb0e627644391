"""A kernel that sees only some of the inputs."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from torch import Tensor

from gpsample._support.constants import Constant
from gpsample.gp.engine.features import Features
from gpsample.gp.kernels.family import Family, Featured, Pullback


class Restricted(Featured):
    """`inner`, on these `inputs` of the `d`."""

    def __init__(self, inner: Family, inputs: Sequence[int], d: int) -> None:
        self._inner, self._inputs, self._d = inner, Constant(np.array(inputs)), d
        self.parameters = inner.parameters

    def _seen(self, X: Tensor) -> Tensor:
        return X.index_select(-1, self._inputs.beside(X))

    def features(self, theta: Tensor, X: Tensor) -> Features:
        return self._inner.features(theta, self._seen(X))

    def pairwise(self, theta: Tensor, a: Features, b: Features) -> Tensor:
        return self._inner.pairwise(theta, a, b)

    def pointwise(self, theta: Tensor, a: Features) -> Tensor:
        return self._inner.pointwise(theta, a)

    def linearise(self, theta: Tensor, X: Tensor) -> tuple[Tensor, Pullback]:
        return self._inner.linearise(theta, self._seen(X))

    def for_prediction(self, theta: Tensor, X: Tensor) -> Tensor:
        return self._inner.for_prediction(theta, self._seen(X))

    def with_gap(
        self, theta: Tensor, X: Tensor, alpha: Callable[[], Tensor], variance: float
    ) -> Tensor:
        return self._inner.with_gap(theta, self._seen(X), alpha, variance)

    def gap_variance(self, theta: Tensor, A: Tensor) -> Tensor:
        return self._inner.gap_variance(theta, self._seen(A))

    def lengths(self, theta: Tensor) -> Tensor:
        """Infinite for the inputs that it does not see."""
        own = self._inner.lengths(theta)
        return own.new_full((self._d,), math.inf).index_copy(0, self._inputs.beside(own), own)
