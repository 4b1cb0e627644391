"""Kernels that are no longer fitted. Saved models hold them, and predict as they did."""

from typing import NoReturn

from torch import Tensor

from gpsample.gp.engine.features import Features
from gpsample.gp.engine.geometry import squared_distances
from gpsample.gp.kernels.family import Family, Featured
from gpsample.gp.kernels.profiles import GAUSSIAN, MATERN52
from gpsample.gp.kernels.stationary import Radial


class _Retired(Featured):
    def linearise(self, theta: Tensor, X: Tensor) -> NoReturn:
        raise NotImplementedError("this kernel is no longer fitted")


class TwoScales(_Retired):
    """A Gaussian kernel plus a `fine` one. Its log weight stands between their parameters."""

    def __init__(self, fine: Family, d: int) -> None:
        self._broad, self._fine, self._d = Radial(GAUSSIAN, d), fine, d
        self.parameters = self._broad.parameters

    def _parts(self, theta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        d = self._d
        return theta[..., :d], theta[..., d, None].exp(), theta[..., d + 1 :]

    def features(self, theta: Tensor, X: Tensor) -> Features:
        broad, _, fine = self._parts(theta)
        return *self._broad.features(broad, X), *self._fine.features(fine, X)

    def pairwise(self, theta: Tensor, a: Features, b: Features) -> Tensor:
        broad, weight, fine = self._parts(theta)
        K = self._broad.pairwise(broad, a[:1], b[:1])
        return K.addcmul(weight[..., None], self._fine.pairwise(fine, a[1:], b[1:]))

    def pointwise(self, theta: Tensor, a: Features) -> Tensor:
        _, weight, fine = self._parts(theta)
        return 1 + weight * self._fine.pointwise(fine, a[1:])


class Spot(_Retired):
    """A Matérn 5/2 kernel whose amplitude falls exponentially with the distance from a centre.

    The parameters are ten times that centre, then the log of the spot's radius.
    """

    def features(self, theta: Tensor, X: Tensor) -> Features:
        Z = (X - 0.1 * theta[..., None, :-1]) * theta[..., None, -1:].neg().exp()
        distance = (1 + Z.square().sum(-1, keepdim=True)).sqrt()
        return Z / 2, (1 - distance.clamp_max(100)).exp()

    def pairwise(self, theta: Tensor, a: Features, b: Features) -> Tensor:
        return (MATERN52.value(squared_distances(a[0], b[0])) * a[1]).mul_(b[1].mT)

    def pointwise(self, theta: Tensor, a: Features) -> Tensor:
        return a[1][..., 0].square()
