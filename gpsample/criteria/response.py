"""Criteria that add the predicted response to its variance."""

from torch import Tensor

from gpsample.criteria.base import Criterion, Formula
from gpsample.criteria.situation import Situation
from gpsample.kriging.sites import Sites


def _rise(x: Sites) -> Tensor:
    """The predicted mean less the nearest sample's response."""
    return x.mean - x.process.y[x.nearest]


class EIGF(Criterion):
    """Expected improvement for global fit (Lam 2008): `(mu(x) - y*)^2 + s^2(x)`.

    `y*` is the nearest sample's response. Arguments and shapes are those of `Criterion`.
    """

    def formula(self, at: Situation) -> Formula:
        return lambda x: _rise(x).square() + x.variance
